/* Times the Kalman filter's step in core/, with 4 states and 2 measurements.
 * Reads pairs of doubles from standard input, and prints the least nanoseconds a step over several
 * passes and the log-likelihood. */
#include <stdio.h>
#include <time.h>

#include "core/filter/kalman.h"

enum {
    MOST_STEPS = 1000000,
    PASSES = 10,
};

static const double F[] = {1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 0, 0, 1};
static const double H[] = {1, 0, 0, 0, 0, 1, 0, 0};
static const double x0[] = {0, 0, 0, 0};
static const double Q = 0.01;
static const double R = 1;
static const double P0 = 10;

static double nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

static lt_status passes_time(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    lt_runner runner;
    LT_TRY(lt_filter_prepare(filter, arena, task));
    LT_TRY(lt_runner_open(&runner, filter, arena, task));
    double *state = LT_ARRAY(arena, double, lt_state_size(filter));
    double *z = LT_MATRIX(arena, double, MOST_STEPS, 2);
    if (!state || !z) {
        return LT_NO_MEMORY;
    }
    size_t steps = fread(z, 2 * sizeof *z, MOST_STEPS, stdin);
    lt_observation observation = {.t = NAN, .dt = NAN};
    double least = INFINITY;
    for (int pass = 0; pass < PASSES; pass++) {
        LT_TRY(lt_filter_start(&runner, state));
        double start = nanoseconds();
        for (size_t i = 0; i < steps; i++) {
            observation.z = z + 2 * i;
            LT_TRY(lt_filter_step(&runner, &observation, state, NULL));
        }
        least = fmin(least, (nanoseconds() - start) / steps);
    }
    printf("%.1f %.17g\n", least, state[LT_STATE_LOG_LIKELIHOOD]);
    return LT_OK;
}

int main(void)
{
    lt_filter filter = {
        .method = &lt_kalman,
        .system = {.states = 4,
                   .measurements = 2,
                   .x0 = x0,
                   .P0 = {LT_SCALAR, &P0, 4, 4},
                   .F = {LT_DENSE, F, 4, 4},
                   .Q = {LT_SCALAR, &Q, 4, 4},
                   .H = {LT_DENSE, H, 2, 4},
                   .R = {LT_SCALAR, &R, 2, 2},
                   .dt = 1},
    };
    lt_arena arena = {0};
    lt_task task = {0};
    lt_status status = passes_time(&filter, &arena, &task);
    if (status != LT_OK) {
        fprintf(stderr, "%s\n", lt_explain(&task, status));
    }
    lt_arena_release(&arena);
    return status != LT_OK;
}
