#include "core/numeric/em.h"

#include <math.h>
#include <string.h>

#include "core/numeric/arena.h"

static lt_status em_expect(lt_task *task, const lt_em_problem *problem, double *objective)
{
    LT_TRY(problem->expect(problem->user, objective));
    if (!isfinite(*objective)) {
        return lt_fail(task, LT_NUMERIC, NULL,
                       "the arithmetic overflowed while fitting %s; rescale the data",
                       problem->name);
    }
    return LT_OK;
}

/* Run number `run` of `runs`. */
static lt_status em_climb(lt_task *task, const lt_em_problem *problem, const lt_em_options *options,
                          size_t run, size_t runs, lt_em_outcome *outcome)
{
    *outcome = (lt_em_outcome){0};
    LT_TRY(lt_progress(task, problem->name, (double)run / runs));
    if (problem->start) {
        lt_random random = lt_random_stream(options->seed, run);
        LT_TRY(problem->start(problem->user, &random));
    }
    double previous = -INFINITY;
    LT_TRY(em_expect(task, problem, &outcome->objective));
    while (!outcome->converged && outcome->rounds < options->max_iter) {
        double done = (double)outcome->rounds / options->max_iter;
        LT_TRY(lt_progress(task, problem->name, (run + done) / runs));
        LT_TRY(problem->maximize(problem->user));
        outcome->rounds++;
        outcome->converged = problem->has_settled
                                 ? problem->has_settled(problem->user)
                                 : fabs(outcome->objective - previous) < options->tol;
        previous = outcome->objective;
        LT_TRY(em_expect(task, problem, &outcome->objective));
    }
    outcome->spurious = problem->is_spurious && problem->is_spurious(problem->user);
    return LT_OK;
}

static bool outcome_beats(const lt_em_outcome *a, const lt_em_outcome *b)
{
    return a->spurious == b->spurious ? a->objective > b->objective : b->spurious;
}

static lt_status em_restart(lt_task *task, const lt_em_problem *problem,
                            const lt_em_options *options, double *kept, lt_em_outcome *best)
{
    size_t bytes = problem->parameter_count * sizeof(double);
    size_t runs = problem->start ? lt_max(options->n_init, 1) : 1;
    bool found = false;
    for (size_t run = 0; run < runs; run++) {
        lt_em_outcome outcome;
        lt_status status = em_climb(task, problem, options, run, runs, &outcome);
        if (status != LT_OK && status != LT_NUMERIC) {
            return status;
        }
        if (status == LT_OK && (!found || outcome_beats(&outcome, best))) {
            memcpy(kept, problem->parameters, bytes);
            *best = outcome;
            found = true;
        }
    }
    if (!found) {
        return LT_NUMERIC;
    }
    task->field = NULL;
    task->message[0] = '\0';
    memcpy(problem->parameters, kept, bytes);
    return LT_OK;
}

lt_status lt_em_run(lt_task *task, const lt_em_problem *problem, const lt_em_options *options,
                    lt_em_outcome *outcome)
{
    lt_arena arena = {0};
    double *kept = LT_ARRAY(&arena, double, problem->parameter_count);
    lt_status status = kept ? em_restart(task, problem, options, kept, outcome) : LT_NO_MEMORY;
    lt_arena_release(&arena);
    if (status == LT_OK && !outcome->converged && problem->size > 0) {
        lt_warn(task,
                "%s of size %zu did not converge within max_iter = %zu; raise max_iter or tol",
                problem->name, problem->size, options->max_iter);
    }
    return status;
}
