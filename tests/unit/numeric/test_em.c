#include "core/numeric/em.h"
#include "tests/unit/unit.h"

/* Each start picks a peak; a round halves the way to it, and the objective is peak - distance. */
typedef struct {
    double parameters[2]; /* the peak, and the distance */
    size_t starts;
    size_t warnings;
    double spurious_peak;
    double failing_peak;
} hills;

static lt_status hills_start(void *user, lt_random *random)
{
    (void)random;
    static const double peaks[] = {1, 5, 3, 2};
    hills *land = user;
    land->parameters[0] = peaks[land->starts++ % LT_COUNT(peaks)];
    land->parameters[1] = 1;
    return LT_OK;
}

static lt_status hills_expect(void *user, double *objective)
{
    const hills *land = user;
    double peak = land->parameters[0];
    *objective = peak == land->failing_peak ? NAN : peak - land->parameters[1];
    return LT_OK;
}

static lt_status hills_maximize(void *user)
{
    ((hills *)user)->parameters[1] /= 2;
    return LT_OK;
}

static bool hills_are_spurious(const void *user)
{
    const hills *land = user;
    return land->parameters[0] == land->spurious_peak;
}

static void count_warning(void *user, const char *text)
{
    (void)text;
    ((hills *)user)->warnings++;
}

static lt_status climb(hills *land, lt_em_options options, bool cancelled, lt_em_outcome *outcome)
{
    atomic_bool cancel = cancelled;
    lt_task task = {.cancel = &cancel, .on_warning = count_warning, .user = land};
    lt_em_problem problem = {
        "hills",        1,    land->parameters,  2, land, hills_start, hills_expect,
        hills_maximize, NULL, hills_are_spurious};
    return lt_em_run(&task, &problem, &options, outcome);
}

START_TEST(the_best_start_is_kept)
{
    hills land = {0};
    lt_em_outcome outcome;
    assert_ok(climb(&land, (lt_em_options){4, 100, 0.1}, false, &outcome));
    ck_assert(outcome.converged && land.warnings == 0);
    /* The fourth round gains 1/16, which the fifth round's E step finds. */
    ck_assert_uint_eq(outcome.rounds, 5);
    ck_assert(land.parameters[0] == 5 && outcome.objective == 5 - 1.0 / 32);
}
END_TEST

START_TEST(no_tolerance_runs_every_round_and_warns_once)
{
    hills land = {0};
    lt_em_outcome outcome;
    assert_ok(climb(&land, (lt_em_options){3, 200, 0}, false, &outcome));
    ck_assert(!outcome.converged && outcome.rounds == 200 && land.warnings == 1);
}
END_TEST

START_TEST(spurious_and_failed_runs_lose)
{
    hills land = {.spurious_peak = 5, .failing_peak = 3};
    lt_em_outcome outcome;
    assert_ok(climb(&land, (lt_em_options){4, 100, 0.1}, false, &outcome));
    ck_assert(land.parameters[0] == 2 && !outcome.spurious);
    land = (hills){.failing_peak = 1};
    ck_assert_int_eq(climb(&land, (lt_em_options){1, 100, 0.1}, false, &outcome), LT_NUMERIC);
}
END_TEST

START_TEST(a_cancel_stops_it)
{
    hills land = {0};
    lt_em_outcome outcome;
    ck_assert_int_eq(climb(&land, (lt_em_options){4, 100, 0}, true, &outcome), LT_CANCELLED);
}
END_TEST

UNIT_TESTS(the_best_start_is_kept, no_tolerance_runs_every_round_and_warns_once,
           spurious_and_failed_runs_lose, a_cancel_stops_it)
