/* Baum-Welch: EM for a hidden Markov model, over any number of sequences. */
#include "core/mixture/hmm_internal.h"

#include <string.h>

typedef struct {
    lt_hmm *model;
    const lt_hmm_options *options;
    lt_lattice lattice;
    lt_sweep counting;   /* the emissions' sums: symbols × width counts, or the Gaussians' */
    lt_matrix complete;  /* the steps that are not missing */
    double *frequencies; /* of the symbols */
} welch;

static void count_symbols(const void *user, const lt_span *slab)
{
    const lt_lattice *lattice = user;
    size_t width = lattice->width;
    for (size_t t = slab->begin; t < slab->end; t++) {
        double symbol = lattice->data.steps.values[t];
        if (isnan(symbol)) {
            continue;
        }
        double *restrict counts = slab->sum + (int64_t)symbol * width;
        const double *restrict posterior = lattice->posteriors + t * width;
        for (size_t j = 0; j < width; j += LT_QUAD) {
            *(lt_quad *)(counts + j) += *(const lt_quad *)(posterior + j);
        }
    }
}

/* A missing point counts as the first mean, with no weight. */
static void count_points(const void *user, const lt_span *slab)
{
    const lt_lattice *lattice = user;
    const lt_gaussians *gaussians = &lattice->model->gaussians;
    size_t d = gaussians->dimension;
    size_t count = slab->size;
    double *weights = slab->scratch;
    double *columns = weights + gaussians->count * LT_SLAB_ROWS;
    lt_transpose(lattice->data.steps.values + slab->begin * d, count, d, columns);
    for (size_t i = 0; i < count; i++) {
        const double *posterior = lattice->posteriors + (slab->begin + i) * lattice->width;
        bool missing = isnan(columns[i]);
        for (size_t c = 0; c < gaussians->count; c++) {
            weights[c * count + i] = missing ? 0 : posterior[c];
        }
        for (size_t j = 0; j < d && missing; j++) {
            columns[j * count + i] = gaussians->means[j];
        }
    }
    lt_gaussians_accumulate(gaussians, columns, weights, count, columns + d * LT_SLAB_ROWS,
                            slab->sum);
}

static lt_status welch_expect(void *user, double *objective)
{
    welch *fit = user;
    LT_TRY(lt_lattice_smooth(&fit->lattice));
    *objective = fit->lattice.tallies->log_likelihood;
    lt_slab_body *count = fit->model->symbols > 0 ? count_symbols : count_points;
    return lt_sweep_run(&fit->counting, count, &fit->lattice);
}

/* Sets `row` in proportion to counts[i * stride], unless nothing was counted. */
static void row_estimate(double *row, const double *counts, size_t stride, size_t length)
{
    double sum = 0;
    for (size_t i = 0; i < length; i++) {
        sum += counts[i * stride];
    }
    for (size_t i = 0; i < length && sum >= LT_EMPTY_MASS; i++) {
        row[i] = counts[i * stride] / sum;
    }
}

static lt_status welch_maximize(void *user)
{
    const welch *fit = user;
    const lt_hmm *model = fit->model;
    const lt_lattice *lattice = &fit->lattice;
    size_t k = model->states;
    size_t width = lattice->width;
    memset(model->start, 0, k * sizeof(double));
    for (size_t i = 0; i < lattice->data.count; i++) {
        lt_add_scaled(model->start, 1, lattice->posteriors + lattice->bounds[i] * width, k);
    }
    row_estimate(model->start, model->start, 1, k);
    for (size_t i = 0; i < k; i++) {
        row_estimate(model->transition + i * k, lattice->tallies->moves + i * width, 1, k);
    }
    if (model->symbols == 0) {
        lt_gaussians_update(&model->gaussians, fit->counting.sums, fit->options->reg_covar);
        return LT_OK;
    }
    for (size_t i = 0; i < k; i++) {
        row_estimate(model->emission + i * model->symbols, fit->counting.sums + i, width,
                     model->symbols);
    }
    return LT_OK;
}

static double exponential_draw(lt_random *random)
{
    return -log1p(-lt_random_uniform(random));
}

static void copy_given(double *to, const double *given, size_t count)
{
    if (given) {
        memcpy(to, given, count * sizeof(double));
    }
}

static bool options_fix_emissions(const lt_hmm_options *options)
{
    return options->initial.emission || options->initial.gaussians.means;
}

static lt_status welch_start_emissions(const welch *fit, lt_random *random)
{
    const lt_hmm *model = fit->model;
    const lt_hmm *given = &fit->options->initial;
    size_t k = model->states;
    if (model->symbols > 0) {
        for (size_t i = 0; i < k; i++) {
            double *row = model->emission + i * model->symbols;
            for (size_t symbol = 0; symbol < model->symbols; symbol++) {
                row[symbol] = fit->frequencies[symbol] * (0.1 + exponential_draw(random));
            }
            row_estimate(row, row, 1, model->symbols);
        }
        copy_given(model->emission, given->emission, k * model->symbols);
        return LT_OK;
    }
    const lt_gaussians *gaussians = &model->gaussians;
    if (!given->gaussians.means || !given->gaussians.covariances) {
        LT_TRY(lt_gaussians_start(fit->lattice.task, gaussians, fit->complete,
                                  given->gaussians.means, fit->options->reg_covar, random,
                                  model->start));
    }
    copy_given(gaussians->means, given->gaussians.means, k * gaussians->dimension);
    copy_given(gaussians->covariances, given->gaussians.covariances,
               lt_gaussians_covariance_size(gaussians));
    return LT_OK;
}

/* With uniform transitions the steps would be independent, which for symbols is a saddle. So half
 * of each row is spread, at random unless the emissions are given, and half is for staying. */
static lt_status welch_start(void *user, lt_random *random)
{
    const welch *fit = user;
    const lt_hmm *model = fit->model;
    size_t k = model->states;
    bool shaken = !options_fix_emissions(fit->options);
    LT_TRY(welch_start_emissions(fit, random));
    for (size_t i = 0; i < k; i++) {
        double *row = model->transition + i * k;
        for (size_t j = 0; j < k; j++) {
            row[j] = shaken ? 0.1 + exponential_draw(random) : 1;
        }
        row[i] += lt_mixture_sum(row, k) * (shaken ? 2 * lt_random_uniform(random) : 1);
        row_estimate(row, row, 1, k);
        model->start[i] = 1.0 / k;
    }
    copy_given(model->start, fit->options->initial.start, k);
    copy_given(model->transition, fit->options->initial.transition, k * k);
    return LT_OK;
}

static bool welch_is_spurious(const void *user)
{
    const welch *fit = user;
    return fit->model->symbols == 0 &&
           lt_gaussians_any_starved(&fit->model->gaussians, fit->counting.sums);
}

/* Counts the steps that are there, and the symbols among them. */
static lt_status welch_survey(welch *fit, lt_task *task, lt_matrix steps)
{
    fit->complete = (lt_matrix){steps.values, 0, steps.cols};
    for (size_t t = 0; t < steps.rows; t++) {
        size_t missing = 0;
        for (size_t j = 0; j < steps.cols; j++) {
            missing += isnan(steps.values[t * steps.cols + j]) != 0;
        }
        if (missing > 0 && missing < steps.cols) {
            return lt_fail(task, LT_INVALID, "data",
                           "row %zu is partly missing; a fit takes rows that are whole or wholly "
                           "missing, so fill it in or blank it",
                           t + 1);
        }
        if (missing == 0 && fit->model->symbols > 0) {
            fit->frequencies[(size_t)steps.values[t]]++;
        }
        fit->complete.rows += missing == 0;
    }
    if (fit->complete.rows == 0) {
        return lt_fail(task, LT_INVALID, "data", "every step is missing; send some observations");
    }
    return LT_OK;
}

/* Gathers the complete points, for k-means to start from. */
static lt_status welch_gather(welch *fit, lt_task *task, lt_arena *work, lt_matrix steps)
{
    if (fit->complete.rows < steps.rows) {
        double *to = LT_MATRIX(work, double, fit->complete.rows, steps.cols);
        if (!to) {
            return LT_NO_MEMORY;
        }
        fit->complete.values = to;
        for (size_t t = 0; t < steps.rows; t++) {
            if (!isnan(steps.values[t * steps.cols])) {
                memcpy(to, steps.values + t * steps.cols, steps.cols * sizeof(double));
                to += steps.cols;
            }
        }
    }
    if (options_fix_emissions(fit->options)) {
        return LT_OK;
    }
    return lt_rows_check_distinct(task, fit->complete, fit->model->states, "n_states");
}

static void hmm_sort(const lt_hmm *model, size_t *order)
{
    size_t k = model->states;
    if (model->symbols > 0) {
        lt_rows_order(model->emission, k, model->symbols, order);
        lt_rows_permute(model->emission, k, model->symbols, order);
    } else {
        lt_gaussians_sort(&model->gaussians, order);
    }
    lt_rows_permute(model->start, k, 1, order);
    lt_rows_permute(model->transition, k, k, order);
    for (size_t i = 0; i < k; i++) {
        lt_rows_permute(model->transition + i * k, k, 1, order);
    }
}

static size_t hmm_parameter_count(const lt_hmm *model)
{
    size_t k = model->states;
    const lt_gaussians *gaussians = &model->gaussians;
    size_t emissions = model->symbols > 0
                           ? k * model->symbols
                           : k * gaussians->dimension + lt_gaussians_covariance_size(gaussians);
    return k + k * k + emissions;
}

static lt_status welch_conclude(const welch *fit, size_t *order, lt_mixture_summary *summary)
{
    const lt_hmm *model = fit->model;
    const lt_hmm *given = &fit->options->initial;
    size_t k = model->states;
    if (!options_fix_emissions(fit->options) && !given->start && !given->transition) {
        hmm_sort(model, order);
    }
    summary->log_likelihood = summary->em.objective;
    summary->observations = fit->complete.rows;
    summary->free_parameters = k * k - 1;
    if (model->symbols > 0) {
        summary->free_parameters += k * (model->symbols - 1);
        return LT_OK;
    }
    summary->free_parameters += lt_gaussians_free_parameters(&model->gaussians);
    return lt_densities_warn_of_collapse(fit->lattice.task, &fit->lattice.densities,
                                         fit->options->reg_covar, "state");
}

static lt_status welch_solve(welch *fit, lt_task *task, lt_arena *work, lt_sequences data,
                             lt_mixture_summary *summary)
{
    const lt_hmm *model = fit->model;
    LT_TRY(lt_lattice_open(&fit->lattice, task, work, model, data));
    size_t sum_count = model->symbols > 0 ? model->symbols * fit->lattice.width
                                          : lt_gaussians_sum_count(&model->gaussians);
    size_t *order = LT_ARRAY(work, size_t, model->states);
    fit->frequencies = LT_ARRAY(work, double, model->symbols);
    fit->counting =
        lt_sweep_plan(task, work, data.steps.rows, sum_count, 3 * data.steps.cols + model->states);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(welch_survey(fit, task, data.steps));
    if (model->symbols == 0) {
        LT_TRY(welch_gather(fit, task, work, data.steps));
    }
    lt_em_problem problem = {
        .name = "the hidden Markov model",
        .size = model->states,
        .parameters = model->start,
        .parameter_count = hmm_parameter_count(model),
        .user = fit,
        .start = welch_start,
        .expect = welch_expect,
        .maximize = welch_maximize,
        .is_spurious = welch_is_spurious,
    };
    lt_em_options em = fit->options->em;
    em.n_init = options_fix_emissions(fit->options) ? 1 : em.n_init;
    LT_TRY(lt_em_run(task, &problem, &em, &summary->em));
    return welch_conclude(fit, order, summary);
}

lt_status lt_hmm_fit(lt_task *task, lt_arena *arena, lt_sequences data,
                     const lt_hmm_options *options, lt_hmm *model, lt_mixture_summary *summary)
{
    size_t k = options->initial.states;
    if (k == 0 || data.steps.rows == 0) {
        return lt_fail(task, LT_INVALID, "n_states", "a fit needs at least one state and one step");
    }
    *model =
        (lt_hmm){.states = k, .symbols = options->initial.symbols, .names = options->initial.names};
    if (model->symbols == 0) {
        model->gaussians = (lt_gaussians){k, data.steps.cols, options->initial.gaussians.type};
    }
    model->start = LT_ARRAY(arena, double, hmm_parameter_count(model));
    if (!model->start) {
        return LT_NO_MEMORY;
    }
    model->transition = model->start + k;
    if (model->symbols > 0) {
        model->emission = model->transition + k * k;
    } else {
        model->gaussians.means = model->transition + k * k;
        model->gaussians.covariances = model->gaussians.means + k * data.steps.cols;
    }
    lt_arena work = {0};
    welch fit = {.model = model, .options = options};
    lt_status status = welch_solve(&fit, task, &work, data, summary);
    lt_arena_release(&work);
    return status;
}
