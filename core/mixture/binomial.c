/* EM for binomial mixtures. A round costs O(n k). */
#include "core/mixture/binomial.h"

#include <float.h>
#include <string.h>

#include "core/mixture/mixture_internal.h"
#include "core/numeric/special.h"

/* Up to this many trials, a draw tosses each coin. */
#define FEW_TRIALS 32

/* What is summed for each component, after the log-likelihood. */
enum {
    SUM_MASS,
    SUM_SUCCESSES,
    SUM_TRIALS,
    SUM_KINDS,
};

typedef struct {
    lt_tosses data;
    const lt_binomials *model;
    const lt_binomials_options *options; /* in a fit */
    const lt_membership *membership;     /* in a prediction */
    double log_coefficients;             /* Σ log C(trials, successes), which no parameter moves */
    lt_sweep sweep;
} binomial_pass;

static double tosses_trials(const lt_tosses *data, size_t row)
{
    return data->trials[row * data->trials_stride];
}

static double tosses_log_coefficient(const lt_tosses *data, size_t row)
{
    double trials = tosses_trials(data, row);
    double successes = data->successes[row];
    return lt_log_gamma(trials + 1) - lt_log_gamma(successes + 1) -
           lt_log_gamma(trials - successes + 1);
}

static lt_status tosses_check(lt_task *task, const lt_tosses *data)
{
    for (size_t row = 0; row < data->rows; row++) {
        double successes = data->successes[row];
        double trials = tosses_trials(data, row);
        if (!(trials >= 1 && trials == floor(trials))) {
            return lt_fail(task, LT_INVALID, "trials",
                           "row %zu has %g trials; give a whole number from 1", row + 1, trials);
        }
        if (!(successes >= 0 && successes <= trials && successes == floor(successes))) {
            return lt_fail(task, LT_INVALID, "data",
                           "row %zu holds %.15g, but successes are whole numbers from 0 to trials "
                           "(%.15g)",
                           row + 1, successes, trials);
        }
    }
    return LT_OK;
}

/* Joint log probabilities less the coefficients (k × count), at the start of the slab's scratch.
 * Returns the rows' trials, which follow. Holding p off 0 and 1 makes 0 log 0 come out as 0. */
static const double *pass_log_joint(const binomial_pass *pass, const lt_span *slab)
{
    const double *successes = pass->data.successes + slab->begin;
    double *trials = slab->scratch + pass->model->count * LT_SLAB_ROWS;
    for (size_t i = 0; i < slab->size; i++) {
        trials[i] = tosses_trials(&pass->data, slab->begin + i);
    }
    for (size_t c = 0; c < pass->model->count; c++) {
        double p = pass->model->probabilities[c];
        double log_weight = log(pass->model->weights[c]);
        double log_success = log(fmax(p, DBL_MIN));
        double log_failure = p < 1 ? log1p(-p) : log(DBL_MIN);
        double *logs = slab->scratch + c * slab->size;
        for (size_t i = 0; i < slab->size; i++) {
            double failures = trials[i] - successes[i];
            logs[i] = log_weight + successes[i] * log_success + failures * log_failure;
        }
    }
    return trials;
}

static void binomial_expect_slab(const void *user, const lt_span *slab)
{
    const binomial_pass *pass = user;
    double log_sums[LT_SLAB_ROWS];
    const double *trials = pass_log_joint(pass, slab);
    slab->sum[0] += lt_columns_softmax(slab->scratch, pass->model->count, slab->size, log_sums);
    for (size_t c = 0; c < pass->model->count; c++) {
        const double *weights = slab->scratch + c * slab->size;
        double *sums = slab->sum + 1 + c * SUM_KINDS;
        sums[SUM_MASS] += lt_mixture_sum(weights, slab->size);
        sums[SUM_SUCCESSES] += lt_dot(weights, pass->data.successes + slab->begin, slab->size);
        sums[SUM_TRIALS] += lt_dot(weights, trials, slab->size);
    }
}

static lt_status binomial_expect(void *user, double *objective)
{
    const binomial_pass *pass = user;
    LT_TRY(lt_sweep_run(&pass->sweep, binomial_expect_slab, pass));
    *objective = (pass->sweep.sums[0] + pass->log_coefficients) / pass->data.rows;
    return LT_OK;
}

static lt_status binomial_maximize(void *user)
{
    const binomial_pass *pass = user;
    for (size_t c = 0; c < pass->model->count; c++) {
        const double *sums = pass->sweep.sums + 1 + c * SUM_KINDS;
        if (sums[SUM_MASS] >= LT_EMPTY_MASS) {
            pass->model->probabilities[c] = fmin(sums[SUM_SUCCESSES] / sums[SUM_TRIALS], 1);
        }
        if (!pass->options->weights) {
            pass->model->weights[c] = sums[SUM_MASS] / pass->data.rows;
        }
    }
    return LT_OK;
}

static void binomial_start_weights(const binomial_pass *pass)
{
    const double *fixed = pass->options->weights;
    for (size_t c = 0; c < pass->model->count; c++) {
        pass->model->weights[c] = fixed ? fixed[c] : 1.0 / pass->model->count;
    }
}

/* A row's share of successes, shaken so that no two starts are equal and none is 0 or 1. */
static double tosses_draw_rate(const lt_tosses *data, lt_random *random)
{
    size_t row = lt_random_below(random, data->rows);
    double shake = 0.25 + 0.5 * lt_random_uniform(random);
    return (data->successes[row] + shake) / (tosses_trials(data, row) + 1);
}

/* Each component starts at that one of a few rows' rates which is farthest from those before. */
static lt_status binomial_start(void *user, lt_random *random)
{
    const size_t tries = 4;
    const binomial_pass *pass = user;
    double *probabilities = pass->model->probabilities;
    binomial_start_weights(pass);
    for (size_t c = 0; c < pass->model->count; c++) {
        double widest = -1;
        for (size_t try = 0; try < tries; try++) {
            double rate = tosses_draw_rate(&pass->data, random);
            double gap = 1;
            for (size_t before = 0; before < c; before++) {
                gap = fmin(gap, fabs(rate - probabilities[before]));
            }
            probabilities[c] = gap > widest ? rate : probabilities[c];
            widest = fmax(widest, gap);
        }
    }
    return LT_OK;
}

static lt_status binomial_solve(lt_task *task, binomial_pass *pass, size_t *order,
                                lt_mixture_summary *summary)
{
    const lt_binomials *model = pass->model;
    const lt_binomials_options *options = pass->options;
    size_t k = model->count;
    double most_trials = 0;
    for (size_t row = 0; row < pass->data.rows; row++) {
        pass->log_coefficients += tosses_log_coefficient(&pass->data, row);
        most_trials = fmax(most_trials, tosses_trials(&pass->data, row));
    }
    if (options->probabilities) {
        binomial_start_weights(pass);
        memcpy(model->probabilities, options->probabilities, k * sizeof(double));
    }
    lt_em_problem problem = {
        .name = "the mixture",
        .size = k,
        .parameters = model->weights,
        .parameter_count = 2 * k,
        .user = pass,
        .start = options->probabilities ? NULL : binomial_start,
        .expect = binomial_expect,
        .maximize = binomial_maximize,
    };
    LT_TRY(lt_em_run(task, &problem, &options->em, &summary->em));
    if (!options->probabilities) {
        lt_rows_order(model->probabilities, k, 1, order);
        lt_rows_permute(model->probabilities, k, 1, order);
        lt_rows_permute(model->weights, k, 1, order);
    }
    summary->log_likelihood = summary->em.objective * pass->data.rows;
    summary->free_parameters = options->weights ? k : 2 * k - 1;
    summary->observations = pass->data.rows;
    if (summary->free_parameters > most_trials) {
        lt_warn(task,
                "trials = %g cannot tell %zu components apart, so other parameters fit as well; "
                "that takes %zu trials",
                most_trials, k, summary->free_parameters);
    }
    return LT_OK;
}

lt_status lt_binomials_fit(lt_task *task, lt_arena *arena, lt_tosses data,
                           const lt_binomials_options *options, lt_binomials *model,
                           lt_mixture_summary *summary)
{
    size_t k = options->n_components;
    LT_TRY(tosses_check(task, &data));
    if (k == 0 || k > data.rows) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components is %zu, but must be from 1 to the number of rows, %zu", k,
                       data.rows);
    }
    double *parameters = LT_MATRIX(arena, double, 2, k);
    if (!parameters) {
        return LT_NO_MEMORY;
    }
    *model = (lt_binomials){k, parameters, parameters + k};
    lt_arena work = {0};
    size_t *order = LT_ARRAY(&work, size_t, k);
    binomial_pass pass = {.data = data, .model = model, .options = options};
    pass.sweep = lt_sweep_plan(task, &work, data.rows, 1 + k * SUM_KINDS, k + 1);
    lt_status status = work.failed ? LT_NO_MEMORY : binomial_solve(task, &pass, order, summary);
    lt_arena_release(&work);
    return status;
}

static void binomial_predict_slab(const void *user, const lt_span *slab)
{
    const binomial_pass *pass = user;
    pass_log_joint(pass, slab);
    lt_membership_fill(pass->membership, slab, slab->scratch, pass->model->count);
    for (size_t row = slab->begin; row < slab->end; row++) {
        pass->membership->log_density[row] += tosses_log_coefficient(&pass->data, row);
    }
}

lt_status lt_binomials_predict(lt_task *task, const lt_binomials *model, lt_tosses data,
                               const lt_membership *membership)
{
    LT_TRY(tosses_check(task, &data));
    lt_arena work = {0};
    binomial_pass pass = {.data = data, .model = model, .membership = membership};
    pass.sweep = lt_sweep_plan(task, &work, data.rows, 0, model->count + 1);
    lt_status status =
        work.failed ? LT_NO_MEMORY : lt_sweep_run(&pass.sweep, binomial_predict_slab, &pass);
    lt_arena_release(&work);
    return status;
}

/* Gamma(shape), for a shape of at least 1 (Marsaglia and Tsang, 2000). */
static double gamma_draw(lt_random *random, double shape)
{
    double d = shape - 1.0 / 3;
    for (;;) {
        double x = lt_random_normal(random);
        double root = 1 + x / sqrt(9 * d);
        double v = root * root * root;
        if (v > 0 && log(lt_random_uniform(random)) < 0.5 * x * x + d * (1 - v + log(v))) {
            return d * v;
        }
    }
}

/* The count of `trials` uniforms that fall below p. Their median is a beta variate, and settles
 * half of them at a stroke (Knuth, The Art of Computer Programming, 3.4.1). */
static double binomial_draw(lt_random *random, double trials, double p)
{
    double successes = 0;
    while (trials > FEW_TRIALS) {
        double rank = floor(trials / 2) + 1;
        double below = gamma_draw(random, rank);
        double median = below / (below + gamma_draw(random, trials + 1 - rank));
        if (median < p) {
            successes += rank;
            trials -= rank;
            p = (p - median) / (1 - median);
        } else {
            trials = rank - 1;
            p /= median;
        }
    }
    for (size_t toss = 0; toss < trials; toss++) {
        successes += lt_random_uniform(random) < p;
    }
    return successes;
}

void lt_binomials_sample(const lt_binomials *model, lt_tosses plan, uint64_t seed, size_t *clusters,
                         double *successes)
{
    lt_random random = lt_random_stream(seed, 0);
    for (size_t i = 0; i < plan.rows; i++) {
        clusters[i] = lt_random_choice(&random, model->weights, model->count);
        successes[i] =
            binomial_draw(&random, tosses_trials(&plan, i), model->probabilities[clusters[i]]);
    }
}
