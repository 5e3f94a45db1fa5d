/* The ensemble Kalman filters. The belief is the N members, stored by component (n × N). They share
 * everything but the analysis, and none forms a square of the states. */
#include <string.h>

#include "core/filter/ensemble/analysis_internal.h"

/* An exact sensor is given this share of its prediction's variance, which is small enough to pin
 * the estimate and large enough to leave the other sensors six digits. */
static const double EXACTNESS = 1e-10;

typedef struct {
    lt_cloud_roots roots;
    lt_site_index sites;
} prepared;

/* What an analysis starts from. */
typedef struct {
    const lt_filter *filter;
    const lt_step *step;
    lt_arena *arena;
    lt_cloud members;
    double *spare; /* max(n, m) × N */
    lt_evidence gathered;
    lt_evidence white;
    double *factor;
} update;

typedef struct {
    lt_status (*analyse)(const update *u);
    bool local;
} scheme;

static lt_cloud members_of(const lt_filter *filter, const double *belief)
{
    const lt_ensemble_settings *settings = filter->settings;
    return (lt_cloud){(double *)belief, filter->system.states, settings->members};
}

static lt_status ensemble_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    const lt_system *system = &filter->system;
    const lt_ensemble_settings *settings = filter->settings;
    size_t n = system->states;
    size_t m = system->measurements;
    size_t N = settings->members;
    if (N < 2) {
        return lt_fail(task, LT_INVALID, "members", "an ensemble needs at least 2 members");
    }
    prepared *derived = LT_ARRAY(arena, prepared, 1);
    if (!derived) {
        return LT_NO_MEMORY;
    }
    filter->prepared = derived;
    filter->belief_size = n * N;
    filter->work_size = (m + lt_max(n, m)) * N + n;
    double rank = lt_min(settings->rotate ? lt_max(n, m) : m, N);
    filter->cost =
        2000 + (N + 20.0) * (0.3 * lt_dynamics_operations(system) + (n + m) * (5 + 0.2 * rank)) +
        100 * rank * rank;
    if (settings->localization.radius > 0) {
        LT_TRY(lt_site_index_build(system, &settings->localization, arena, &derived->sites));
        filter->cost += (double)n * N * (100 + 10.0 * derived->sites.most);
    }
    return lt_cloud_roots_find(system, arena, &derived->roots);
}

static lt_status ensemble_start(const lt_filter *filter, double *belief, double *work,
                                lt_task *task)
{
    const prepared *derived = filter->prepared;
    lt_cloud members = members_of(filter, belief);
    return lt_cloud_start(&filter->system, &derived->roots, &members, work, task);
}

static lt_status analyse_by_gain(const update *u)
{
    const lt_ensemble_settings *settings = u->filter->settings;
    lt_cloud noise = {u->spare, u->step->observed, u->members.count};
    if (settings->perturb) {
        uint64_t seed = lt_draw_seed(&u->filter->system, u->step->number, LT_DRAW_READING);
        lt_cloud_draw(u->step->task->pool, seed, &noise);
        lt_cloud_center(&noise, NULL);
    } else {
        memset(noise.values, 0, noise.rows * noise.count * sizeof *noise.values);
    }
    return lt_analysis_gain(&u->members, &u->white, u->factor, noise.values, u->arena);
}

static lt_status analyse_by_transform(const update *u)
{
    return lt_analysis_transform(&u->members, &u->white, u->arena);
}

static lt_status analyse_locally(const update *u)
{
    const prepared *derived = u->filter->prepared;
    const lt_evidence *evidence = u->step->R.structure == LT_DENSE ? &u->gathered : &u->white;
    return lt_analysis_local(&u->members, evidence, u->step, &derived->sites, u->arena);
}

/* A local filter with more readings than members cannot see their correlations, which is why it is
 * local, so it judges them as independent. */
static lt_status weigh_reading(update *u, bool local, lt_outcome *outcome)
{
    const lt_system *system = &u->filter->system;
    const lt_step *step = u->step;
    size_t p = step->observed;
    size_t N = u->members.count;
    lt_whitener whitener;
    LT_TRY(lt_evidence_gather(system, step, &u->members, EXACTNESS, step->work, u->arena,
                              &u->gathered, outcome));
    LT_TRY(lt_whitener_find(&step->R, &u->gathered, u->arena, &whitener));
    u->white = u->gathered;
    if (local && step->R.structure == LT_DENSE) {
        u->white.anomalies.values = lt_arena_copy(u->arena, step->work, p * N, sizeof(double));
        u->white.innovation = lt_arena_copy(u->arena, u->gathered.innovation, p, sizeof(double));
    }
    if (u->arena->failed) {
        return LT_NO_MEMORY;
    }
    lt_evidence_whiten(&u->white, &whitener);
    if (!local || p < N) {
        LT_TRY(lt_evidence_factor(&u->white, u->arena, &u->factor));
    }
    lt_evidence_judge(&u->white, &whitener, u->factor, step, u->spare, outcome);
    return LT_OK;
}

static lt_status assimilate(update *u, const scheme *scheme, lt_outcome *outcome)
{
    const lt_system *system = &u->filter->system;
    const lt_ensemble_settings *settings = u->filter->settings;
    const lt_cloud *members = &u->members;
    double *means = u->step->work + u->filter->work_size - system->states;
    LT_TRY(weigh_reading(u, scheme->local, outcome));
    if (outcome->rejected) {
        return LT_OK;
    }
    lt_cloud_center(members, means);
    LT_TRY(scheme->analyse(u));
    lt_cloud_shift(members, 1, means);

    lt_cloud_center(members, means);
    if (settings->rotate) {
        uint64_t seed = lt_draw_seed(system, u->step->number, LT_DRAW_ROTATION);
        LT_TRY(lt_analysis_rotate(members, seed, u->spare, u->arena));
    }
    lt_wrap_angles(system->state_angles, means, system->states);
    lt_cloud_shift(members, sqrt(settings->inflation), means);
    return LT_OK;
}

static lt_status ensemble_step(const lt_filter *filter, const scheme *scheme, const lt_step *step,
                               double *belief, lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    const prepared *derived = filter->prepared;
    lt_cloud members = members_of(filter, belief);
    LT_TRY(lt_cloud_move(system, step, &members));
    LT_TRY(lt_cloud_diffuse(system, &derived->roots, step, &members, true, step->work));
    lt_cloud_align(&members, system->state_angles);
    if (step->observed == 0) {
        return LT_OK;
    }
    lt_arena arena = {0};
    update u = {filter, step, &arena, members, step->work + system->measurements * members.count};
    lt_status status = assimilate(&u, scheme, outcome);
    lt_arena_release(&arena);
    return status;
}

static lt_status enkf_step(const lt_filter *filter, const lt_step *step, double *belief,
                           lt_outcome *outcome)
{
    return ensemble_step(filter, &(scheme){analyse_by_gain}, step, belief, outcome);
}

static lt_status etkf_step(const lt_filter *filter, const lt_step *step, double *belief,
                           lt_outcome *outcome)
{
    return ensemble_step(filter, &(scheme){analyse_by_transform}, step, belief, outcome);
}

static lt_status letkf_step(const lt_filter *filter, const lt_step *step, double *belief,
                            lt_outcome *outcome)
{
    const lt_ensemble_settings *settings = filter->settings;
    if (settings->localization.radius == 0) {
        return etkf_step(filter, step, belief, outcome);
    }
    return ensemble_step(filter, &(scheme){analyse_locally, .local = true}, step, belief, outcome);
}

static void ensemble_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                             double *variances, double *P)
{
    lt_cloud members = members_of(filter, belief);
    lt_cloud_moments(&members, filter->system.state_angles, x, variances);
    if (P) {
        lt_cloud_covariance(&members, P, work);
    }
}

static lt_status ensemble_measure(const lt_filter *filter, const lt_step *step,
                                  const double *belief, double *mean, double *variances)
{
    lt_cloud members = members_of(filter, belief);
    return lt_cloud_measure(&filter->system, step, &members, mean, variances, step->work);
}

static void ensemble_widen(const lt_filter *filter, double *belief, double factor)
{
    lt_cloud members = members_of(filter, belief);
    lt_cloud_inflate(&members, factor);
}

#define ENSEMBLE_METHOD(step_function)                                                     \
    {                                                                                      \
        .prepare = ensemble_prepare, .start = ensemble_start, .step = (step_function),     \
        .moments = ensemble_moments, .measure = ensemble_measure, .widen = ensemble_widen, \
    }

const lt_filter_method lt_enkf = ENSEMBLE_METHOD(enkf_step);
const lt_filter_method lt_etkf = ENSEMBLE_METHOD(etkf_step);
const lt_filter_method lt_letkf = ENSEMBLE_METHOD(letkf_step);
