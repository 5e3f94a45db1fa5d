/* The particle filter. The belief is the N particles, stored by component (n × N), then their
 * weights, which add up to 1, and then the weights' logarithms. Those are the record, since they do
 * not underflow; keeping the weights too saves two of a step's three passes of exp.
 *
 * Resampling only adds noise to an estimate, so it waits for the start of the next step.
 */
#include <string.h>

#include "core/filter/ensemble/particle_internal.h"
#include "core/filter/gaussian.h"
#include "core/numeric/linalg.h"
#include "core/numeric/simd.h"
#include "core/numeric/vector_math_internal.h"

/* A weight below e to this power counts as zero, which keeps arithmetic clear of subnormal numbers.
 */
static const double NEGLIGIBLE = -300;

/* Stands for the logarithm of zero in a belief, which must be finite. */
static const double IMPOSSIBLE = -1e300;

/* How far stored weights may be from consistent. */
static const double WEIGHT_SLACK = 1e-6;

/* Collapse is an effective size below this share of the particles, within these bounds. */
static const double COLLAPSE_SHARE = 0.01;
static const double COLLAPSE_FROM = 1.5;
static const double COLLAPSE_UP_TO = 20;

/* One place in SCOUT_EVERY is jittered this much further. A Gaussian kernel's tails are too thin to
 * keep any particle on the unlikely side of a fork, and a filter that then needs one is lost. */
static const double SCOUT_REACH = 4;

enum {
    SCOUT_EVERY = 32,
    MOST_CORRELATED_STATES = 128, /* beyond which jitter takes only the variances */
};

/* Σ exp(logs - shift), with the terms left in `weights`. */
LT_VECTORIZED static double exponentiate(const double *logs, double shift, size_t count,
                                         double *weights)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < count; k++) {
        double power = logs[k] - shift;
        double weight = exp(power > NEGLIGIBLE ? power : NEGLIGIBLE);
        weights[k] = power > NEGLIGIBLE ? weight : 0;
        sum += weights[k];
    }
    return sum;
}

/* logs += scores. Returns the largest. */
LT_VECTORIZED static double add_scores(double *logs, const double *scores, size_t count)
{
    double most = IMPOSSIBLE;
#pragma omp simd reduction(max : most)
    for (size_t k = 0; k < count; k++) {
        double sum = logs[k] + scores[k];
        logs[k] = sum > IMPOSSIBLE ? sum : IMPOSSIBLE;
        most = most > logs[k] ? most : logs[k];
    }
    return most;
}

/* The shift and the sum are taken off in turn, since a distant reading's shift would swallow the
 * sum's logarithm. */
LT_VECTORIZED static void normalize(double *weights, double *logs, size_t count, double shift,
                                    double sum)
{
    double log_sum = log(sum);
    double share = 1 / sum;
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        weights[k] *= share;
        logs[k] = (logs[k] - shift) - log_sum;
    }
}

static double *weights_of(const lt_cloud *particles)
{
    return lt_cloud_row(particles, particles->rows);
}

static double *log_weights_of(const lt_cloud *particles)
{
    return lt_cloud_row(particles, particles->rows + 1);
}

static lt_cloud particles_of(const lt_filter *filter, const double *belief)
{
    const lt_particle_settings *settings = filter->settings;
    size_t n = filter->system.states;
    return (lt_cloud){(double *)belief, n, settings->particles, belief + n * settings->particles};
}

static double effective_size(const lt_cloud *particles)
{
    return fmin(1 / lt_dot(particles->weights, particles->weights, particles->count),
                particles->count);
}

static double collapse_size(size_t count)
{
    return fmin(fmax(COLLAPSE_SHARE * count, COLLAPSE_FROM), COLLAPSE_UP_TO);
}

LT_VECTORIZED static void equalize(const lt_cloud *particles)
{
    size_t count = particles->count;
    double *weights = weights_of(particles);
    double *logs = log_weights_of(particles);
    double log_weight = -log(count);
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        weights[k] = 1.0 / count;
        logs[k] = log_weight;
    }
}

static lt_status particle_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    const lt_system *system = &filter->system;
    const lt_particle_settings *settings = filter->settings;
    size_t N = settings->particles;
    bool measured = system->h || system->H.structure != LT_ABSENT;
    if (N == 0 || N > UINT32_MAX) {
        return lt_fail(task, LT_INVALID, "particles", "particles must be from 1 to %u", UINT32_MAX);
    }
    if (settings->log_likelihood && settings->optimal) {
        return lt_fail(task, LT_INVALID, "proposal",
                       "the optimal proposal needs Gaussian noise: give H or h with R, and no "
                       "log_likelihood");
    }
    if (!measured && system->gate > 0) {
        return lt_fail(
            task, LT_INVALID, "gate",
            "a gate needs a predicted reading: give H or h, and R, beside log_likelihood");
    }
    lt_cloud_roots *roots = LT_ARRAY(arena, lt_cloud_roots, 1);
    if (!roots) {
        return LT_NO_MEMORY;
    }
    size_t rows = lt_proposal_work_rows(filter);
    size_t scoring =
        settings->log_likelihood ? lt_expressions_shape_of(settings->log_likelihood)->work : 0;
    filter->prepared = roots;
    filter->belief_size = (system->states + 2) * N;
    filter->work_size = (1 + rows) * N;
    filter->cost = 2000 + N * (10 + 4.0 * rows + 0.3 * (lt_dynamics_operations(system) + scoring));
    return lt_cloud_roots_find(system, arena, roots);
}

static lt_status particle_start(const lt_filter *filter, double *belief, double *work,
                                lt_task *task)
{
    const lt_particle_settings *settings = filter->settings;
    size_t N = settings->particles;
    lt_cloud particles = {belief, filter->system.states, N};
    LT_TRY(lt_cloud_start(&filter->system, filter->prepared, &particles, work, task));
    /* A weighted covariance divides by N, where the sample's divides by N - 1. */
    lt_cloud_inflate(&particles, N > 1 ? N / (N - 1.0) : 1);
    equalize(&particles);
    return LT_OK;
}

/* The root of the jitter's covariance: the particles' own, times the square of Scott's bandwidth
 * N^(-1 / (n + 4)) and of the setting (Musso, Oudjane and Le Gland, 2001). Weights that have
 * collapsed say nothing of the spread, so they are then left out. */
static lt_status jitter_root_find(const lt_proposal *p, lt_operator *root)
{
    const lt_particle_settings *settings = p->filter->settings;
    lt_cloud cloud = p->particles;
    size_t n = cloud.rows;
    double size = effective_size(&cloud);
    double scale = settings->jitter * pow(cloud.count, -1 / (n + 4.0));
    if (size < collapse_size(cloud.count)) {
        cloud.weights = NULL;
    } else {
        scale *= sqrt(size / (size - 1));
    }
    bool dense = n <= MOST_CORRELATED_STATES;
    lt_cloud factor = {LT_MATRIX(p->arena, double, n, dense ? n : 1), n, dense ? n : 1};
    if (!factor.values) {
        return LT_NO_MEMORY;
    }
    if (dense) {
        lt_cloud_covariance(&cloud, factor.values, p->work);
        lt_semidefinite_cholesky(factor.values, n);
    }
    for (size_t i = 0; !dense && i < n; i++) {
        factor.values[i] = sqrt(lt_cloud_variance(&cloud, i, lt_cloud_mean(&cloud, i)));
    }
    lt_cloud_shift(&factor, scale, NULL);
    *root = (lt_operator){dense ? LT_DENSE : LT_DIAGONAL, factor.values, n, n};
    return LT_OK;
}

/* Only particles with a twin move: the others are apart already. */
static void jitter(const lt_proposal *p, const lt_operator *root, const uint32_t *parents)
{
    size_t N = p->particles.count;
    lt_cloud draws = {p->work, p->particles.rows, N};
    lt_cloud_draw(p->step->task->pool,
                  lt_draw_seed(&p->filter->system, p->step->number, LT_DRAW_JITTER), &draws);
    for (size_t k = 0; k < N; k++) {
        bool twin =
            (k > 0 && parents[k - 1] == parents[k]) || (k + 1 < N && parents[k + 1] == parents[k]);
        double reach = k % SCOUT_EVERY == SCOUT_EVERY - 1 ? SCOUT_REACH : 1;
        for (size_t i = 0; i < draws.rows; i++) {
            draws.values[i * N + k] *= twin ? reach : 0;
        }
    }
    lt_cloud_add(&p->particles, root, draws.values);
}

static lt_status resample(const lt_proposal *p)
{
    const lt_particle_settings *settings = p->filter->settings;
    const lt_cloud *particles = &p->particles;
    size_t N = particles->count;
    lt_operator root = {0};
    if (settings->jitter > 0) {
        LT_TRY(jitter_root_find(p, &root));
    }
    uint32_t *parents = LT_ARRAY(p->arena, uint32_t, N);
    if (!parents) {
        return LT_NO_MEMORY;
    }
    lt_random random =
        lt_random_stream(lt_draw_seed(&p->filter->system, p->step->number, LT_DRAW_PARENTS), 0);
    lt_resample(settings->resampler, &random, weights_of(particles), N, parents, p->work);
    for (size_t i = 0; i < particles->rows; i++) {
        double *row = lt_cloud_row(particles, i);
        const double *old = memcpy(p->work, row, N * sizeof *row);
        for (size_t k = 0; k < N; k++) {
            row[k] = old[parents[k]];
        }
    }
    if (settings->jitter > 0) {
        jitter(p, &root, parents);
    }
    equalize(particles);
    return LT_OK;
}

/* Multiplies in the scores. The sum that normalises the weights is the reading's likelihood. */
static lt_status reweigh(const lt_proposal *p, lt_outcome *outcome)
{
    size_t N = p->particles.count;
    double *logs = log_weights_of(&p->particles);
    double most = add_scores(logs, p->scores, N);
    if (most <= IMPOSSIBLE / 2) {
        return lt_fail(p->step->task, LT_NUMERIC, "z",
                       "this reading is impossible for every particle; check it, or widen the "
                       "likelihood");
    }
    double sum = exponentiate(logs, most, N, weights_of(&p->particles));
    normalize(weights_of(&p->particles), logs, N, most, sum);
    outcome->log_likelihood = most + log(sum);
    outcome->extra = effective_size(&p->particles);
    double collapse = collapse_size(N);
    if (outcome->extra < collapse) {
        lt_warn(p->step->task,
                "the particles collapsed: the effective sample size (ess) fell below %g, so the "
                "estimate and its spread may be wrong; use more particles, jitter, the optimal "
                "proposal or a gate",
                collapse);
    }
    return LT_OK;
}

static lt_status advance(const lt_proposal *p, lt_outcome *outcome)
{
    const lt_system *system = &p->filter->system;
    const lt_particle_settings *settings = p->filter->settings;
    const lt_cloud *particles = &p->particles;
    outcome->extra = effective_size(particles);
    /* Half a particle's grace keeps rounding from resampling weights that are equal. */
    if (outcome->extra < fmin(settings->threshold * particles->count, particles->count - 0.5)) {
        LT_TRY(resample(p));
        outcome->extra = (double)particles->count;
    }
    LT_TRY(lt_cloud_move(system, p->step, particles));
    LT_TRY(lt_propose(p, outcome));
    if (p->step->observed > 0 && !outcome->rejected) {
        LT_TRY(reweigh(p, outcome));
    }
    lt_cloud_align(particles, system->state_angles);
    return LT_OK;
}

static lt_status particle_step(const lt_filter *filter, const lt_step *step, double *belief,
                               lt_outcome *outcome)
{
    lt_arena arena = {0};
    lt_cloud particles = particles_of(filter, belief);
    lt_proposal proposal = {filter, step, particles, step->work, step->work + particles.count,
                            &arena};
    lt_status status = advance(&proposal, outcome);
    lt_arena_release(&arena);
    return status;
}

static void particle_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                             double *variances, double *P)
{
    lt_cloud particles = particles_of(filter, belief);
    lt_cloud_moments(&particles, filter->system.state_angles, x, variances);
    if (P) {
        lt_cloud_covariance(&particles, P, work);
    }
}

static lt_status particle_measure(const lt_filter *filter, const lt_step *step,
                                  const double *belief, double *mean, double *variances)
{
    if (!lt_step_has_measurement(&filter->system, step)) {
        return lt_fail(step->task, LT_INVALID, "of",
                       "log_likelihood alone does not predict a reading: ask for of=state, or "
                       "define H or h as well");
    }
    lt_cloud particles = particles_of(filter, belief);
    return lt_cloud_measure(&filter->system, step, &particles, mean, variances, step->work);
}

/* A filter that has lost track has put its weight on a particle or two at the cloud's edge, so it
 * is the unweighted cloud that is widened. */
static void particle_widen(const lt_filter *filter, double *belief, double factor)
{
    const lt_particle_settings *settings = filter->settings;
    lt_cloud particles = {belief, filter->system.states, settings->particles};
    lt_cloud_inflate(&particles, factor);
    equalize(&particles);
}

static bool particle_accepts(const lt_filter *filter, const double *belief)
{
    lt_cloud particles = particles_of(filter, belief);
    double sum = 0;
    for (size_t k = 0; k < particles.count; k++) {
        if (fabs(particles.weights[k] - exp(log_weights_of(&particles)[k])) > WEIGHT_SLACK ||
            particles.weights[k] < 0) {
            return false;
        }
        sum += particles.weights[k];
    }
    return fabs(sum - 1) < WEIGHT_SLACK;
}

const lt_filter_method lt_particle = {
    .prepare = particle_prepare,
    .start = particle_start,
    .step = particle_step,
    .moments = particle_moments,
    .measure = particle_measure,
    .widen = particle_widen,
    .accepts = particle_accepts,
    .extra = "ess",
};
