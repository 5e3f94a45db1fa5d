/* How particles are placed and scored for a reading (Doucet, Godsill and Andrieu, 2000). */
#include <string.h>

#include "core/filter/ensemble/particle_internal.h"
#include "core/filter/gaussian.h"
#include "core/numeric/linalg.h"
#include "core/numeric/simd.h"

/* No particle meets an exact sensor, so one is given this share of its prediction's variance. About
 * one particle in seventy then counts. */
static const double EXACTNESS = 1e-4;

size_t lt_proposal_work_rows(const lt_filter *filter)
{
    const lt_particle_settings *settings = filter->settings;
    size_t n = filter->system.states;
    size_t m = filter->system.measurements;
    if (settings->optimal) {
        return 3 * m + 2 * n;
    }
    size_t terms =
        settings->log_likelihood ? lt_expressions_shape_of(settings->log_likelihood)->outputs : 0;
    return lt_max(lt_max(n, 2 * m), terms);
}

static lt_status diffuse(const lt_proposal *proposal, const lt_cloud *cloud, double *work)
{
    const lt_filter *filter = proposal->filter;
    return lt_cloud_diffuse(&filter->system, filter->prepared, proposal->step, cloud, false, work);
}

/* Each particle's reading less its prediction (p × N), from evidence as gathered. */
LT_VECTORIZED static void residuals_find(const lt_system *system, const lt_evidence *evidence,
                                         double *residuals)
{
    size_t N = evidence->anomalies.count;
    for (size_t i = 0; i < evidence->anomalies.rows; i++) {
        const double *anomalies = lt_cloud_row(&evidence->anomalies, i);
        double *row = residuals + i * N;
        double innovation = evidence->innovation[i];
        bool is_angle =
            system->measurement_angles && system->measurement_angles[evidence->components[i]];
        double turn = is_angle ? 2 * LT_PI : 0;
#pragma omp simd
        for (size_t k = 0; k < N; k++) {
            double residual = innovation - anomalies[k];
            row[k] = residual - turn * rint(residual * (1 / (2 * LT_PI)));
        }
    }
}

/* scores += sign × log N(residuals; 0, the whitener's noise). Destroys the residuals. */
LT_VECTORIZED static void score_gaussian(const lt_whitener *whitener, double sign,
                                         double *residuals, size_t N, double *scores)
{
    if (whitener->factor) {
        lt_whitener_apply(whitener, residuals, N);
    }
    for (size_t i = 0; i < whitener->size; i++) {
        const double *row = residuals + i * N;
        double scale = whitener->factor ? 1 : whitener->inverses[i];
        double constant = i == 0 ? whitener->log_normal : 0;
#pragma omp simd
        for (size_t k = 0; k < N; k++) {
            double white = scale * row[k];
            scores[k] += sign * (constant - 0.5 * white * white);
        }
    }
}

/* A reading as the particles see it. It takes the first 2 m rows of the work. */
typedef struct {
    lt_evidence evidence;
    lt_whitener whitener;
    double *residuals;
} sighting;

static lt_status sight(const lt_proposal *proposal, const lt_operator *noise, sighting *seen,
                       lt_outcome *outcome)
{
    const lt_system *system = &proposal->filter->system;
    LT_TRY(lt_evidence_gather(system, proposal->step, &proposal->particles, EXACTNESS,
                              proposal->work, proposal->arena, &seen->evidence, outcome));
    seen->residuals = proposal->work + system->measurements * proposal->particles.count;
    residuals_find(system, &seen->evidence, seen->residuals);
    return lt_whitener_find(noise, &seen->evidence, proposal->arena, &seen->whitener);
}

/* The nis and the gate come from the Gaussian with the particles' mean and covariance. */
static lt_status judge(const lt_proposal *proposal, const sighting *seen, lt_outcome *outcome)
{
    double *factor;
    lt_evidence_whiten(&seen->evidence, &seen->whitener);
    LT_TRY(lt_evidence_factor(&seen->evidence, proposal->arena, &factor));
    lt_evidence_judge(&seen->evidence, &seen->whitener, factor, proposal->step, proposal->scores,
                      outcome);
    memset(proposal->scores, 0, proposal->particles.count * sizeof *proposal->scores);
    return LT_OK;
}

static lt_status score_by_expression(const lt_proposal *proposal, const lt_expressions *terms)
{
    size_t N = proposal->particles.count;
    lt_expression_inputs inputs = lt_step_inputs(proposal->step);
    lt_expressions_evaluate(terms, &inputs, proposal->particles.values, N, proposal->work);
    memcpy(proposal->scores, proposal->work, N * sizeof *proposal->scores);
    for (size_t i = 1; i < lt_expressions_shape_of(terms)->outputs; i++) {
        lt_add_scaled(proposal->scores, 1, proposal->work + i * N, N);
    }
    for (size_t k = 0; k < N; k++) {
        if (!(proposal->scores[k] < INFINITY)) {
            return lt_fail(proposal->step->task, LT_NUMERIC, "log_likelihood",
                           "log_likelihood is not a number for some particle: look for a logarithm "
                           "or root of a negative number, and write log(0) for what cannot happen");
        }
    }
    return LT_OK;
}

/* The particles follow the dynamics blindly, and are scored by the reading's likelihood. */
static lt_status propose_bootstrap(const lt_proposal *proposal, lt_outcome *outcome)
{
    const lt_particle_settings *settings = proposal->filter->settings;
    const lt_step *step = proposal->step;
    LT_TRY(diffuse(proposal, &proposal->particles, proposal->work));
    if (step->observed == 0) {
        return LT_OK;
    }
    if (lt_step_has_measurement(&proposal->filter->system, step)) {
        sighting seen;
        LT_TRY(sight(proposal, &step->R, &seen, outcome));
        LT_TRY(judge(proposal, &seen, outcome));
        if (!settings->log_likelihood) {
            score_gaussian(&seen.whitener, 1, seen.residuals, proposal->particles.count,
                           proposal->scores);
        }
    }
    if (settings->log_likelihood && !outcome->rejected) {
        return score_by_expression(proposal, settings->log_likelihood);
    }
    return LT_OK;
}

/* The measurement's tangent at the particles' mean. Rows that are not observed are zero. */
typedef struct {
    double *H;  /* m × n */
    double *HQ; /* m × n */
    double *S;  /* m × m: H Q Hᵀ + R */
} tangent;

static lt_status tangent_find(const lt_proposal *proposal, tangent *t)
{
    const lt_system *system = &proposal->filter->system;
    const lt_step *step = proposal->step;
    size_t n = system->states;
    size_t m = system->measurements;
    lt_arena *arena = proposal->arena;
    *t = (tangent){LT_MATRIX(arena, double, m, n), LT_MATRIX(arena, double, m, n),
                   LT_MATRIX(arena, double, m, m)};
    double *Q = LT_MATRIX(arena, double, n, n);
    double *mean = LT_ARRAY(arena, double, n + m + lt_dynamics_reading_work(system));
    if (!t->H || !t->HQ || !t->S || !Q || !mean) {
        return LT_NO_MEMORY;
    }
    lt_cloud_align(&proposal->particles, system->state_angles);
    for (size_t i = 0; i < n; i++) {
        mean[i] = lt_cloud_mean(&proposal->particles, i);
    }
    LT_TRY(lt_dynamics_linearize_reading(system, step, mean, mean + n, t->H, mean + n + m));
    for (size_t j = 0; j < m; j++) {
        if (isnan(step->z[j])) {
            memset(t->H + j * n, 0, n * sizeof *t->H);
        }
    }
    lt_operator_add(&step->Q, 1, Q);
    lt_multiply(LT_NN, m, n, n, 1, t->H, Q, 0, t->HQ);
    lt_multiply(LT_NT, m, m, n, 1, t->HQ, t->H, 0, t->S);
    lt_operator_add(&step->R, 1, t->S);
    return LT_OK;
}

/* Leaves only the observed rows in the tangent's H and HQ, and the observed block in R (p × p). */
static void keep_observed(const lt_proposal *proposal, const lt_evidence *evidence,
                          const tangent *t, double *R)
{
    size_t n = proposal->particles.rows;
    size_t p = evidence->anomalies.rows;
    for (size_t i = 0; i < p; i++) {
        size_t from = evidence->components[i];
        memmove(t->H + i * n, t->H + from * n, n * sizeof *t->H);
        memmove(t->HQ + i * n, t->HQ + from * n, n * sizeof *t->HQ);
        for (size_t j = 0; j < p; j++) {
            R[i * p + j] = lt_operator_at(&proposal->step->R, from, evidence->components[j]);
        }
    }
}

/* A draw of the process noise given the reading is q + Q Hᵀ S⁻¹ (residual - H q - r), for free
 * draws q and r of the two noises. Fills `moves` (n × N), and spoils the n + p rows after it and
 * t->S. */
static lt_status draw_moves(const lt_proposal *proposal, const sighting *seen, const tangent *t,
                            const lt_cloud *moves)
{
    const lt_step *step = proposal->step;
    size_t n = moves->rows;
    size_t N = moves->count;
    size_t p = step->observed;
    double *R = t->S;
    lt_cloud surprise = {lt_cloud_row(moves, 2 * n), p, N};
    lt_cloud draws = {proposal->work, p, N};
    keep_observed(proposal, &seen->evidence, t, R);
    lt_semidefinite_cholesky(R, p);
    memset(moves->values, 0, n * N * sizeof *moves->values);
    LT_TRY(diffuse(proposal, moves, lt_cloud_row(moves, n)));
    lt_cloud_draw(step->task->pool,
                  lt_draw_seed(&proposal->filter->system, step->number, LT_DRAW_READING), &draws);

    memcpy(surprise.values, seen->residuals, p * N * sizeof *surprise.values);
    lt_multiply(LT_NN, p, N, n, -1, t->H, moves->values, 1, surprise.values);
    lt_multiply(LT_NN, p, N, p, -1, R, draws.values, 1, surprise.values);
    lt_whitener_apply(&seen->whitener, surprise.values, N);
    lt_whitener_apply(&seen->whitener, t->HQ, n);
    lt_multiply(LT_TN, n, N, p, 1, t->HQ, surprise.values, 1, moves->values);
    return LT_OK;
}

/* Where h is curved, the scores gain the ratio of the true likelihood to the tangent's, whose
 * residuals are `linear`. The filter then stays exact, though the proposal is no longer optimal. */
static lt_status correct_scores(const lt_proposal *proposal, double *linear, lt_outcome *outcome)
{
    size_t N = proposal->particles.count;
    size_t m = proposal->filter->system.measurements;
    lt_outcome afterwards = {
        lt_arena_copy(proposal->arena, outcome->innovation, m, sizeof(double))};
    if (!afterwards.innovation) {
        return LT_NO_MEMORY;
    }
    sighting seen;
    LT_TRY(sight(proposal, &proposal->step->R, &seen, &afterwards));
    score_gaussian(&seen.whitener, 1, seen.residuals, N, proposal->scores);
    score_gaussian(&seen.whitener, -1, linear, N, proposal->scores);
    return LT_OK;
}

/* Each particle is drawn from p(x | its last place, z), and scored by N(z; h(f), H Q Hᵀ + R). */
static lt_status propose_optimal(const lt_proposal *proposal, lt_outcome *outcome)
{
    const lt_cloud *particles = &proposal->particles;
    size_t n = particles->rows;
    size_t N = particles->count;
    size_t m = proposal->filter->system.measurements;
    size_t p = proposal->step->observed;
    tangent t;
    sighting seen;
    LT_TRY(tangent_find(proposal, &t));
    LT_TRY(sight(proposal, &(lt_operator){LT_DENSE, t.S, m, m}, &seen, outcome));
    LT_TRY(judge(proposal, &seen, outcome));
    if (outcome->rejected) {
        return diffuse(proposal, particles, proposal->work);
    }
    lt_cloud moves = {proposal->work + 2 * m * N, n, N};
    LT_TRY(draw_moves(proposal, &seen, &t, &moves));
    lt_add_scaled(particles->values, 1, moves.values, n * N);

    double *linear = memcpy(lt_cloud_row(&moves, 2 * n), seen.residuals, p * N * sizeof *linear);
    score_gaussian(&seen.whitener, 1, seen.residuals, N, proposal->scores);
    if (proposal->step->H.structure != LT_ABSENT) {
        return LT_OK;
    }
    lt_multiply(LT_NN, p, N, n, -1, t.H, moves.values, 1, linear);
    return correct_scores(proposal, linear, outcome);
}

lt_status lt_propose(const lt_proposal *proposal, lt_outcome *outcome)
{
    const lt_particle_settings *settings = proposal->filter->settings;
    if (settings->optimal && proposal->step->observed > 0) {
        return propose_optimal(proposal, outcome);
    }
    return propose_bootstrap(proposal, outcome);
}
