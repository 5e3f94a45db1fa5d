/* One evaluation of a state-space model's likelihood, and what a stationary start adds to it. */
#include "core/filter/identify/identify_internal.h"

#include <float.h>
#include <string.h>

#include "core/filter/kalman.h"

enum {
    MOST_DOUBLINGS = 40 /* so a root within about 1e-10 of the unit circle counts as on it */
};

/* X = Σ Fʲ X Fʲᵀ, doubling the number of terms each time (Smith, 1968). */
lt_status lt_lyapunov_solve(const double *F, size_t n, double *X, double *work)
{
    double *power = memcpy(work, F, n * n * sizeof *F);
    double *half = work + n * n;
    for (size_t doubling = 0; doubling < MOST_DOUBLINGS; doubling++) {
        if (lt_dot(power, power, n * n) < DBL_EPSILON * DBL_EPSILON) {
            lt_symmetrize(X, n);
            return LT_OK;
        }
        lt_multiply(LT_NN, n, n, n, 1, power, X, 0, half);
        lt_multiply(LT_NT, n, n, n, 1, half, power, 1, X);
        lt_multiply(LT_NN, n, n, n, 1, power, power, 0, half);
        memcpy(power, half, n * n * sizeof *power);
    }
    return LT_NUMERIC;
}

bool lt_dynamics_are_stable(const double *F, size_t n, double *work)
{
    memset(work, 0, n * n * sizeof *work);
    return lt_lyapunov_solve(F, n, work, work + n * n) == LT_OK;
}

/* With P0 = F P0 Fᵀ + Q and Λ = Fᵀ Λ F + ∂P0:  ∂Q += Λ,  ∂F += 2 Λ F P0. */
void lt_search_score_stationary(lt_search *search)
{
    const lt_estimand *F = &search->parts[LT_PART_F];
    const lt_estimand *P0 = &search->parts[LT_PART_P0];
    size_t n = F->rows;
    double *spare = search->work;
    lt_transpose(F->values, n, n, spare);
    lt_lyapunov_solve(spare, n, P0->score, spare + n * n);
    lt_add_scaled(search->parts[LT_PART_Q].score, 1, P0->score, n * n);
    lt_multiply(LT_NN, n, n, n, 1, F->values, P0->values, 0, spare);
    lt_multiply(LT_NN, n, n, n, 2, P0->score, spare, 1, F->score);
}

lt_status lt_recordings_start(lt_runner *runner, const lt_recordings *data, double *state)
{
    LT_TRY(lt_filter_start(runner, state));
    if (data->resumed) {
        state[LT_STATE_STEP] = data->resumed[LT_STATE_STEP];
        state[LT_STATE_LAST_T] = data->resumed[LT_STATE_LAST_T];
        state[LT_STATE_CLOCK] = data->resumed[LT_STATE_CLOCK];
    }
    return LT_OK;
}

static lt_status search_filter(lt_search *search, lt_runner *runner, lt_arena *arena)
{
    const lt_recordings *data = &search->problem->data;
    const lt_observation *observation = data->observations;
    search->log_likelihood = 0;
    double *state = LT_ARRAY(arena, double, lt_state_size(runner->filter));
    for (size_t i = 0; state && i < data->count; i++) {
        LT_TRY(lt_recordings_start(runner, data, state));
        for (size_t t = 0; t < data->lengths[i]; t++) {
            LT_TRY(lt_cancelled(search->task) ? LT_CANCELLED
                                              : lt_filter_step(runner, observation++, state, NULL));
        }
        search->log_likelihood += state[LT_STATE_LOG_LIKELIHOOD];
    }
    return state ? LT_OK : LT_NO_MEMORY;
}

/* log p(the rest | the first steps) is the whole's less the first steps' own, and so is its score.
 */
static lt_status search_smooth_after_burn(lt_search *search, const lt_runner *runner,
                                          lt_arena *arena)
{
    LT_TRY(lt_search_smooth(search, runner, arena, search->problem->burn));
    double burnt = search->log_likelihood;
    const double *sums = lt_arena_copy(arena, search->sums, search->sum_count, sizeof *sums);
    LT_TRY(sums ? lt_search_smooth(search, runner, arena, SIZE_MAX) : LT_NO_MEMORY);
    search->log_likelihood -= burnt;
    for (lt_estimand *part = search->parts; part < search->parts + LT_PART_COUNT; part++) {
        lt_add_scaled(part->score, -1, sums + (part->score - search->sums),
                      part->rows * part->cols);
    }
    return LT_OK;
}

static lt_status search_evaluate_in(lt_search *search, lt_task *task, lt_arena *arena)
{
    const lt_filter *start = search->problem->start;
    size_t n = start->system.states;
    if (search->problem->stationary) {
        double *P0 = search->parts[LT_PART_P0].values;
        memcpy(P0, search->parts[LT_PART_Q].values, n * n * sizeof *P0);
        if (lt_lyapunov_solve(search->parts[LT_PART_F].values, n, P0, search->work) != LT_OK) {
            return lt_fail(task, LT_INVALID, "F",
                           "a stationary start needs an F whose eigenvalues lie inside the unit "
                           "circle; start from such an F, or give x0 and P0 instead");
        }
    }
    lt_filter filter = {search->scored ? &lt_kalman : start->method, start->settings,
                        lt_search_system(search)};
    filter.system.gate = 0;
    lt_runner runner;
    LT_TRY(lt_filter_prepare(&filter, arena, task));
    LT_TRY(lt_runner_open(&runner, &filter, arena, task));
    if (!search->scored) {
        return search_filter(search, &runner, arena);
    }
    return search->problem->burn > 0 ? search_smooth_after_burn(search, &runner, arena)
                                     : lt_search_smooth(search, &runner, arena, SIZE_MAX);
}

lt_status lt_search_evaluate(lt_search *search, lt_task *task)
{
    lt_arena arena = {0};
    lt_status status = search_evaluate_in(search, task, &arena);
    lt_arena_release(&arena);
    if (status == LT_OK && search->log_likelihood > search->best) {
        search->best = search->log_likelihood;
        memcpy(search->best_values, search->values, search->value_count * sizeof(double));
    }
    return status;
}

lt_status lt_search_return(lt_search *search)
{
    memcpy(search->values, search->best_values, search->value_count * sizeof(double));
    return lt_search_evaluate(search, &(lt_task){0});
}
