/* The log-likelihood of a state-space model by the filter, and its score by the smoother.
 *
 * Fisher's identity makes the score the smoothed mean of the complete data's. Written with the
 * disturbance smoother (Durbin and Koopman, Time Series Analysis by State Space Methods, 4.5 and
 * 7.3), it inverts no Q, R or P0, so any of them may be singular. Going back from ρ = 0 and M = 0,
 * with innovation v of covariance S, gain K and filtered moments x and P:
 *
 *     u = S⁻¹ v - Kᵀ ρ    D = S⁻¹ + Kᵀ M K                         x̂ = x + P ρ
 *     r = Hᵀ u + ρ        N = Hᵀ S⁻¹ H + (I - K H)ᵀ M (I - K H)    then ρ = Fᵀ r, M = Fᵀ N F
 *
 *     ∂R = Σ (u uᵀ - D) / 2    ∂H = Σ u x̂ᵀ - Kᵀ (I - M P)
 *     ∂Q = Σ (r rᵀ - N) / 2    ∂F = Σ r x̂ᵀ - N F P, of the step before    ∂B = Σ r controlᵀ
 *     ∂P0 = (ρ ρᵀ - M) / 2     ∂x0 = ρ
 */
#include "core/filter/identify/identify_internal.h"

#include "core/filter/driver_internal.h"
#include "core/filter/gaussian_internal.h"

/* Unrolled where the sizes are constants, and otherwise a call, which keeps the code small. */
LT_INLINE void times(lt_transposition form, size_t m, size_t n, size_t k, double alpha,
                     const double *A, const double *B, double beta, double *C)
{
    if (__builtin_constant_p(m * n * k)) {
        product(form, m, n, k, alpha, A, B, beta, C);
    } else {
        lt_multiply(form, m, n, k, alpha, A, B, beta, C);
    }
}

/* A step on the tape. */
typedef struct {
    double *state; /* after it */
    double *link;  /* the predicted x and P, and F P */
    double *F;
    double *dt;
} tape_record;

size_t lt_search_record_size(const lt_system *system)
{
    size_t n = system->states;
    return LT_STATE_INNOVATION + system->measurements + 2 * n + 4 * n * n + 1;
}

size_t lt_search_work_size(const lt_system *system)
{
    size_t size = system->states + system->measurements;
    return 8 * size * (size + 1);
}

typedef struct {
    lt_search *search;
    lt_runner runner;
    const lt_system *system;
    size_t n;
    size_t m;
    bool needs_moments;
    double *rho; /* and r in its turn */
    double *M;   /* and N */
    double *mean;
    double *second; /* the smoothed state's second moment */

    /* For Qc: the sums of r rᵀ and N over the latest steps, all of one length. */
    double *pending;
    double pending_dt;
    lt_system adjoint;
    double *adjoint_room;
} smoother;

static tape_record record_at(const smoother *pass, size_t index)
{
    size_t n = pass->n;
    double *state = pass->search->tape + index * lt_search_record_size(pass->system);
    double *link = state + lt_state_size(pass->runner.filter);
    return (tape_record){state, link, link + n + 2 * n * n, link + n + 3 * n * n};
}

static const double *record_belief(const smoother *pass, const tape_record *record)
{
    return record->state + lt_belief_offset(pass->runner.filter);
}

/* As lt_filter_step, keeping the F and dt that the step came to. */
static lt_status smoother_advance(smoother *pass, const lt_observation *observation, size_t index)
{
    tape_record record = record_at(pass, index);
    lt_step step;
    memcpy(record.state, record_at(pass, index - 1).state,
           lt_state_size(pass->runner.filter) * sizeof(double));
    LT_TRY(lt_step_settle(&pass->runner, observation, record.state, &step));
    step.link = record.link;
    lt_operator_expand(&step.F, record.F);
    *record.dt = step.dt;
    if (!isnan(observation->t)) {
        record.state[LT_STATE_LAST_T] = observation->t;
    }
    return lt_step_take(&pass->runner, &step, record.state);
}

/* x̂ = x + P ρ, and its second moment P - P M P + x̂ x̂ᵀ. */
LT_INLINE void smoother_moments(size_t n, const smoother *pass, const tape_record *record)
{
    if (!pass->needs_moments) {
        return;
    }
    const double *x = record_belief(pass, record);
    const double *P = x + n;
    double *PM = pass->search->work;
    memcpy(pass->mean, x, n * sizeof *x);
    memcpy(pass->second, P, n * n * sizeof *P);
    times(LT_NN, 1, n, n, 1, pass->rho, P, 1, pass->mean);
    times(LT_NN, n, n, n, 1, P, pass->M, 0, PM);
    times(LT_NN, n, n, n, -1, PM, P, 1, pass->second);
    times(LT_NN, n, n, 1, 1, pass->mean, pass->mean, 1, pass->second);
}

/* Until the end of the evaluation, a covariance's score holds only the sum of the squares. */
LT_INLINE void noise_add(size_t size, lt_estimand *part, const double *disturbance,
                         const double *precision)
{
    times(LT_NN, size, size, 1, 1, disturbance, disturbance, 1, part->score);
    lt_add_scaled(part->weight, 1, precision, size * size);
    part->uses++;
}

/* An update's matrices, with zeros for the components that are missing. */
typedef struct {
    double *H;
    double *inverse; /* of S */
    double *gain;    /* Kᵀ */
    double *v;
} correction;

LT_INLINE correction correction_find(size_t n, size_t m, const smoother *pass,
                                     const lt_observation *observation, const tape_record *record,
                                     double **work)
{
    const double *z = observation->z;
    const lt_operator *R = observation->R.values ? &observation->R : &pass->system->R;
    correction found;
    found.H = work_take(work, m * n);
    found.inverse = work_take(work, m * m);
    found.gain = work_take(work, m * n);
    found.v = work_take(work, m);
    double *S = *work;
    lt_operator_expand(observation->H.values ? &observation->H : &pass->system->H, found.H);
    for (size_t i = 0; i < m; i++) {
        found.v[i] = isnan(z[i]) ? 0 : record->state[LT_STATE_INNOVATION + i];
        if (isnan(z[i])) {
            memset(found.H + i * n, 0, n * sizeof(double));
        }
        for (size_t j = 0; j < m; j++) {
            S[i * m + j] = isnan(z[i]) || isnan(z[j]) ? 0 : lt_operator_at(R, i, j);
        }
    }
    times(LT_NN, m, n, n, 1, found.H, record->link + n, 0, found.gain);
    times(LT_NT, m, m, n, 1, found.gain, found.H, 1, S);
    lt_semidefinite_cholesky(S, m);
    lt_identity(found.inverse, m);
    lt_semidefinite_solve(S, m, found.inverse, m);
    lt_semidefinite_solve(S, m, found.gain, n);
    return found;
}

/* Turns ρ and M into r and N, and adds the reading's part of the scores. */
LT_INLINE void smoother_undo_update(size_t n, size_t m, const smoother *pass,
                                    const lt_observation *observation, const tape_record *record)
{
    lt_estimand *H = &pass->search->parts[LT_PART_H];
    double *work = pass->search->work;
    correction update = correction_find(n, m, pass, observation, record, &work);
    double *u = work_take(&work, m);
    double *KM = work_take(&work, m * n);
    double *D = work_take(&work, m * m);
    double *J = work_take(&work, n * n);
    double *MJ = work_take(&work, n * n);
    times(LT_NT, 1, m, m, 1, update.v, update.inverse, 0, u);
    times(LT_NT, 1, m, n, -1, pass->rho, update.gain, 1, u);
    times(LT_NN, m, n, n, 1, update.gain, pass->M, 0, KM);
    if (!observation->R.values) {
        memcpy(D, update.inverse, m * m * sizeof *D);
        times(LT_NT, m, m, n, 1, KM, update.gain, 1, D);
        noise_add(m, &pass->search->parts[LT_PART_R], u, D);
    }
    if (H->free && !observation->H.values) {
        times(LT_NN, m, n, 1, 1, u, pass->mean, 1, H->score);
        lt_add_scaled(H->score, -1, update.gain, m * n);
        times(LT_NN, m, n, n, 1, KM, record_belief(pass, record) + n, 1, H->score);
        lt_add_scaled(H->weight, 1, pass->second, n * n);
        H->uses++;
    }
    times(LT_NN, 1, n, m, 1, u, update.H, 1, pass->rho);
    lt_identity(J, n);
    times(LT_TN, n, n, m, -1, update.gain, update.H, 1, J);
    times(LT_NN, n, n, n, 1, pass->M, J, 0, MJ);
    times(LT_TN, n, n, n, 1, J, MJ, 0, pass->M);
    times(LT_NN, m, n, m, 1, update.inverse, update.H, 0, KM);
    times(LT_TN, n, n, m, 1, update.H, KM, 1, pass->M);
    lt_symmetrize(pass->M, n);
}

/* A step's noise is ∫ exp(A s) Qc exp(Aᵀ s) ds, so a derivative by it comes back to Qc through the
 * same integral with Aᵀ in place of A. */
static void smoother_settle_density(smoother *pass)
{
    size_t n = pass->n;
    lt_estimand *Qc = &pass->search->parts[LT_PART_QC];
    double *const sums[] = {Qc->score, Qc->weight};
    const lt_operator none = {LT_ABSENT};
    for (size_t i = 0; i < LT_COUNT(sums) && pass->pending_dt > 0; i++) {
        lt_transition integral;
        pass->adjoint.Qc.values = pass->pending + i * n * n;
        lt_transition_find(&pass->adjoint, &none, pass->pending_dt, pass->adjoint_room,
                           pass->adjoint_room + lt_transition_size(&pass->adjoint, &none),
                           &integral);
        lt_operator_add(&integral.Q, 1, sums[i]);
    }
    memset(pass->pending, 0, 2 * n * n * sizeof(double));
}

static void smoother_add_density(smoother *pass, double dt)
{
    size_t n = pass->n;
    if (dt != pass->pending_dt) {
        smoother_settle_density(pass);
        pass->pending_dt = dt;
    }
    lt_multiply(LT_NN, n, n, 1, 1, pass->rho, pass->rho, 1, pass->pending);
    lt_add_scaled(pass->pending + n * n, 1, pass->M, n * n);
    pass->search->parts[LT_PART_QC].uses++;
}

/* Turns r and N into the ρ and M of the step before, and adds the dynamics' part of the scores. */
LT_INLINE void smoother_undo_prediction(size_t n, smoother *pass, const lt_observation *observation,
                                        size_t index)
{
    lt_estimand *parts = pass->search->parts;
    lt_estimand *F = &parts[LT_PART_F];
    lt_estimand *B = &parts[LT_PART_B];
    tape_record record = record_at(pass, index);
    tape_record before = record_at(pass, index - 1);
    bool own_dynamics = F->free && !observation->F.values;
    if (!observation->Q.values) {
        noise_add(n, &parts[LT_PART_Q], pass->rho, pass->M);
    }
    if (parts[LT_PART_QC].free) {
        smoother_add_density(pass, *record.dt);
    }
    if (B->free && observation->u) {
        times(LT_NN, n, B->cols, 1, 1, pass->rho, observation->u, 1, B->score);
        times(LT_NN, B->cols, B->cols, 1, 1, observation->u, observation->u, 1, B->weight);
        B->uses++;
    }
    if (own_dynamics) {
        times(LT_NN, n, n, n, -1, pass->M, record.link + n + n * n, 1, F->score);
    }
    double *NF = pass->search->work;
    double *r = memcpy(NF + n * n, pass->rho, n * sizeof *r);
    times(LT_NN, 1, n, n, 1, r, record.F, 0, pass->rho);
    times(LT_NN, n, n, n, 1, pass->M, record.F, 0, NF);
    times(LT_TN, n, n, n, 1, record.F, NF, 0, pass->M);
    smoother_moments(n, pass, &before);
    if (own_dynamics) {
        times(LT_NN, n, n, 1, 1, r, pass->mean, 1, F->score);
        lt_add_scaled(F->weight, 1, pass->second, n * n);
        F->uses++;
    }
}

LT_INLINE void smoother_retreat_at(size_t n, size_t m, smoother *pass,
                                   const lt_observation *observation, size_t index)
{
    tape_record record = record_at(pass, index);
    if (!isnan(record.state[LT_STATE_NIS])) {
        smoother_undo_update(n, m, pass, observation, &record);
    }
    smoother_undo_prediction(n, pass, observation, index);
}

/* A level, and a point on a line or in a plane, are compiled on their own. */
static void smoother_retreat(smoother *pass, const lt_observation *observation, size_t index)
{
    if (pass->n == 1 && pass->m == 1) {
        smoother_retreat_at(1, 1, pass, observation, index);
    } else if (pass->n == 2 && pass->m == 1) {
        smoother_retreat_at(2, 1, pass, observation, index);
    } else if (pass->n == 4 && pass->m == 2) {
        smoother_retreat_at(4, 2, pass, observation, index);
    } else {
        smoother_retreat_at(pass->n, pass->m, pass, observation, index);
    }
}

static lt_status smoother_run(smoother *pass, const lt_observation *observations, size_t length)
{
    lt_search *search = pass->search;
    size_t n = pass->n;
    LT_TRY(lt_recordings_start(&pass->runner, &search->problem->data, record_at(pass, 0).state));
    for (size_t t = 1; t <= length; t++) {
        LT_TRY(lt_cancelled(search->task) ? LT_CANCELLED
                                          : smoother_advance(pass, &observations[t - 1], t));
    }
    tape_record last = record_at(pass, length);
    search->log_likelihood += last.state[LT_STATE_LOG_LIKELIHOOD];
    memset(pass->rho, 0, n * sizeof(double));
    memset(pass->M, 0, n * n * sizeof(double));
    smoother_moments(n, pass, &last);
    for (size_t t = length; t > 0 && !lt_cancelled(search->task); t--) {
        smoother_retreat(pass, &observations[t - 1], t);
    }
    lt_estimand *x0 = &search->parts[LT_PART_X0];
    noise_add(n, &search->parts[LT_PART_P0], pass->rho, pass->M);
    lt_add_scaled(x0->score, 1, pass->rho, n);
    x0->weight[0] = ++x0->uses;
    return lt_cancelled(search->task) ? LT_CANCELLED : LT_OK;
}

static void smoother_open_density(smoother *pass, lt_arena *arena)
{
    size_t n = pass->n;
    const lt_operator none = {LT_ABSENT};
    pass->pending = LT_MATRIX(arena, double, 2, n *n);
    pass->adjoint = (lt_system){.states = n, .A = pass->system->A, .Qc = {LT_DENSE, NULL, n, n}};
    double *transposed = LT_MATRIX(arena, double, n, n);
    if (transposed && pass->adjoint.A.structure == LT_DENSE) {
        lt_transpose(pass->adjoint.A.values, n, n, transposed);
        pass->adjoint.A.values = transposed;
    }
    pass->adjoint_room = LT_ARRAY(arena, double,
                                  lt_transition_size(&pass->adjoint, &none) +
                                      lt_transition_work_size(&pass->adjoint, &none));
}

lt_status lt_search_smooth(lt_search *search, const lt_runner *runner, lt_arena *arena, size_t most)
{
    const lt_system *system = &runner->filter->system;
    const lt_recordings *data = &search->problem->data;
    size_t n = system->states;
    smoother pass = {search, *runner, system, n, system->measurements};
    pass.needs_moments = search->parts[LT_PART_F].free || search->parts[LT_PART_H].free;
    pass.rho = LT_ARRAY(arena, double, n);
    pass.M = LT_MATRIX(arena, double, n, n);
    pass.mean = LT_ARRAY(arena, double, n);
    pass.second = LT_MATRIX(arena, double, n, n);
    smoother_open_density(&pass, arena);
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    search->log_likelihood = 0;
    memset(search->sums, 0, search->sum_count * sizeof(double));
    for (size_t p = 0; p < LT_PART_COUNT; p++) {
        search->parts[p].uses = 0;
    }
    const lt_observation *observations = data->observations;
    for (size_t i = 0; i < data->count; observations += data->lengths[i++]) {
        LT_TRY(smoother_run(&pass, observations, lt_min(most, data->lengths[i])));
    }
    smoother_settle_density(&pass);
    for (size_t p = LT_PART_Q; p < LT_PART_COUNT; p++) {
        lt_estimand *part = &search->parts[p];
        for (size_t i = 0; i < part->rows * part->cols; i++) {
            part->score[i] = 0.5 * (part->score[i] - part->weight[i]);
        }
    }
    return LT_OK;
}
