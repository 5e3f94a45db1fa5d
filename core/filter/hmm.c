/* The belief is kept in logarithms, so a state that has long been unlikely can still come back.
 * A step costs O(k²). */
#include "core/filter/hmm.h"

#include <string.h>

#define NEVER (-1e300)

/* A predicted probability under this may have lost terms to underflow. */
#define LEAST_TRUSTED 1e-250

/* `prepared` is the transposed transition matrix, in logarithms. */
static lt_status hmm_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    (void)task;
    const lt_hmm *model = filter->settings;
    size_t k = model->states;
    double *log_into = LT_MATRIX(arena, double, k, k);
    if (!log_into) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < k * k; i++) {
        log_into[i] = log(model->transition[i % k * k + i / k]);
    }
    size_t marginal = lt_gaussians_marginal_scratch(&model->gaussians);
    filter->prepared = log_into;
    filter->belief_size = k;
    filter->link_size = k;
    filter->work_size = 2 * k + lt_max(model->symbols, marginal);
    filter->outputs = model->symbols > 0 ? model->symbols : model->gaussians.dimension;
    filter->cost =
        200 + k * (60.0 + k + model->symbols + marginal * (10.0 + filter->outputs / 6.0));
    return LT_OK;
}

static lt_status hmm_start(const lt_filter *filter, double *belief, double *work, lt_task *task)
{
    (void)work;
    (void)task;
    const lt_hmm *model = filter->settings;
    for (size_t i = 0; i < model->states; i++) {
        belief[i] = fmax(log(model->start[i]), NEVER);
    }
    return LT_OK;
}

static void exponentiate(const double *logs, size_t count, double *values)
{
    for (size_t i = 0; i < count; i++) {
        values[i] = exp(logs[i]);
    }
}

static void hmm_predict(const lt_filter *filter, double *belief, double *work)
{
    const lt_hmm *model = filter->settings;
    const double *log_into = filter->prepared;
    size_t k = model->states;
    double *next = work + k;
    exponentiate(belief, k, work);
    lt_multiply(LT_NN, 1, k, k, 1, work, model->transition, 0, next);
    for (size_t j = 0; j < k; j++) {
        next[j] = next[j] > LEAST_TRUSTED ? log(next[j]) : lt_log_dot(belief, log_into + j * k, k);
    }
    for (size_t j = 0; j < k; j++) {
        belief[j] = fmax(next[j], NEVER);
    }
}

/* The mean of a reading, or the symbols' probabilities, given the states' probabilities. */
static void hmm_expect(const lt_filter *filter, const double *probabilities, double *mean)
{
    const lt_hmm *model = filter->settings;
    const double *by_state = model->symbols > 0 ? model->emission : model->gaussians.means;
    lt_multiply(LT_NN, 1, filter->outputs, model->states, 1, probabilities, by_state, 0, mean);
}

/* These two write each state's log likelihood of the reading, given the `expected` one. */

static lt_status weigh_symbol(const lt_hmm *model, const lt_step *step, const double *expected,
                              double *logs, lt_outcome *outcome)
{
    double z = step->z[0];
    if (!(z >= 0 && z < model->symbols && z == floor(z))) {
        return lt_fail(step->task, LT_INVALID, "z",
                       "%.15g is an unknown symbol; the symbols are 0 to %zu", z,
                       model->symbols - 1);
    }
    size_t symbol = (size_t)z;
    double tail = 0;
    for (size_t other = 0; other < model->symbols; other++) {
        tail += expected[other] <= expected[symbol] ? expected[other] : 0;
    }
    double deviate = lt_normal_quantile(fmin(fmax(tail, LEAST_TRUSTED), 1) / 2);
    outcome->nis = deviate * deviate;
    for (size_t i = 0; i < model->states; i++) {
        logs[i] = log(model->emission[i * model->symbols + symbol]);
    }
    return LT_OK;
}

static void weigh_point(const lt_hmm *model, const lt_step *step, const double *belief,
                        double *expected, double *logs, lt_outcome *outcome)
{
    for (size_t j = 0; j < model->gaussians.dimension; j++) {
        outcome->innovation[j] = step->z[j] - expected[j];
    }
    outcome->nis = INFINITY;
    for (size_t i = 0; i < model->states; i++) {
        lt_marginal fit = lt_gaussians_marginal(&model->gaussians, i, step->z, expected);
        logs[i] = fit.log_density;
        outcome->nis = belief[i] > NEVER ? fmin(outcome->nis, fit.distance) : outcome->nis;
    }
}

static lt_status hmm_update(const lt_filter *filter, const lt_step *step, double *belief,
                            lt_outcome *outcome)
{
    const lt_hmm *model = filter->settings;
    size_t k = model->states;
    double *logs = step->work + k;
    double *expected = logs + k;
    exponentiate(belief, k, step->work);
    hmm_expect(filter, step->work, expected);
    if (model->symbols > 0) {
        LT_TRY(weigh_symbol(model, step, expected, logs, outcome));
    } else {
        weigh_point(model, step, belief, expected, logs, outcome);
    }
    outcome->rejected = outcome->nis > step->nis_limit;
    if (outcome->rejected) {
        return LT_OK;
    }
    outcome->log_likelihood = lt_log_dot(belief, logs, k);
    if (!(outcome->log_likelihood > NEVER)) {
        return lt_hmm_refuse(step->task, "z", model, step->z[0], "the sequence", step->number);
    }
    for (size_t i = 0; i < k; i++) {
        double updated = fmin(belief[i] + (logs[i] - outcome->log_likelihood), 0);
        belief[i] = belief[i] > NEVER ? fmax(updated, NEVER) : NEVER;
    }
    return LT_OK;
}

static lt_status hmm_step(const lt_filter *filter, const lt_step *step, double *belief,
                          lt_outcome *outcome)
{
    const lt_operator *overrides[] = {&step->F, &step->H, &step->Q, &step->R};
    for (size_t i = 0; i < LT_COUNT(overrides); i++) {
        if (overrides[i]->structure != LT_ABSENT) {
            return lt_fail(step->task, LT_INVALID, NULL,
                           "an hmm filter has no F, H, Q or R for an observation to override");
        }
    }
    if (step->number > 1) {
        hmm_predict(filter, belief, step->work);
    }
    if (step->link) {
        memcpy(step->link, belief, filter->link_size * sizeof(double));
    }
    return step->observed > 0 ? hmm_update(filter, step, belief, outcome) : LT_OK;
}

/* The moments of the state written as a vector of one 1 and zeros. */
static void hmm_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                        double *variances, double *P)
{
    (void)work;
    size_t k = filter->belief_size;
    exponentiate(belief, k, x);
    for (size_t i = 0; i < k; i++) {
        variances[i] = x[i] * (1 - x[i]);
    }
    for (size_t i = 0; P && i < k; i++) {
        for (size_t j = 0; j < k; j++) {
            P[i * k + j] = i == j ? variances[i] : 0 - x[i] * x[j];
        }
    }
}

static lt_status hmm_measure(const lt_filter *filter, const lt_step *step, const double *belief,
                             double *mean, double *variances)
{
    const lt_hmm *model = filter->settings;
    double *probabilities = step->work;
    exponentiate(belief, model->states, probabilities);
    hmm_expect(filter, probabilities, mean);
    for (size_t j = 0; j < filter->outputs; j++) {
        variances[j] = model->symbols > 0 ? mean[j] * (1 - mean[j]) : 0;
        for (size_t i = 0; i < model->gaussians.count; i++) {
            double gap = model->gaussians.means[i * filter->outputs + j] - mean[j];
            double own = lt_gaussians_covariance(&model->gaussians, i, j, j);
            variances[j] += probabilities[i] * (own + gap * gap);
        }
    }
    return LT_OK;
}

/* smoothed(i) = filtered(i) Σ_j A_ij later(j) / predicted(j), where the link is the prediction. */
static lt_status hmm_smooth(const lt_filter *filter, const double *link, const double *later,
                            double *belief, double *work)
{
    const double *log_into = filter->prepared;
    size_t k = filter->belief_size;
    double *ratios = work;
    double *log_from = work + k;
    for (size_t j = 0; j < k; j++) {
        ratios[j] = later[j] > NEVER ? later[j] - link[j] : -INFINITY;
    }
    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < k; j++) {
            log_from[j] = log_into[j * k + i];
        }
        belief[i] = fmin(fmax(belief[i] + lt_log_dot(log_from, ratios, k), NEVER), 0);
    }
    return LT_OK;
}

static bool hmm_accepts(const lt_filter *filter, const double *belief)
{
    const double tolerance = 1e-3;
    double sum = 0;
    for (size_t i = 0; i < filter->belief_size; i++) {
        sum += exp(belief[i]);
    }
    return fabs(sum - 1) < tolerance;
}

const lt_filter_method lt_hmm_filter = {
    .prepare = hmm_prepare,
    .start = hmm_start,
    .step = hmm_step,
    .moments = hmm_moments,
    .measure = hmm_measure,
    .smooth = hmm_smooth,
    .accepts = hmm_accepts,
};
