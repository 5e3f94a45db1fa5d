/* Filters the first years of the Nile's flow with liblatent:
 *
 *     cc nile.c $(pkg-config --cflags --libs latent) -o nile && ./nile
 */
#include <stdio.h>

#include "core/filter/kalman.h"

static lt_operator scalar(const double *value)
{
    return (lt_operator){LT_SCALAR, value, 1, 1};
}

static lt_status filter_flows(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    static const double flows[] = {1120, 1160, 963, 1210, 1160};
    lt_runner runner;
    LT_TRY(lt_filter_prepare(filter, arena, task));
    LT_TRY(lt_runner_open(&runner, filter, arena, task));
    double *state = LT_ARRAY(arena, double, lt_state_size(filter));
    if (!state) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_filter_start(&runner, state));
    for (size_t i = 0; i < LT_COUNT(flows); i++) {
        lt_observation observation = {.z = &flows[i], .t = NAN, .dt = NAN};
        double level = 0;
        double std = 0;
        LT_TRY(lt_filter_step(&runner, &observation, state, NULL));
        lt_filter_estimate(&runner, state, &level, &std, NULL);
        printf("%.3f %.3f\n", level, std);
    }
    return LT_OK;
}

int main(void)
{
    lt_filter filter = {
        .method = &lt_kalman,
        .system = {.states = 1,
                   .measurements = 1,
                   .dt = 1,
                   .x0 = &(double){0},
                   .P0 = scalar(&(double){1e7}),
                   .F = scalar(&(double){1}),
                   .H = scalar(&(double){1}),
                   .Q = scalar(&(double){1469}),
                   .R = scalar(&(double){15099})},
    };
    lt_arena arena = {0};
    lt_task task = {0};
    lt_status status = filter_flows(&filter, &arena, &task);
    if (status != LT_OK) {
        fprintf(stderr, "%s\n", lt_explain(&task, status));
    }
    lt_arena_release(&arena);
    return status != LT_OK;
}
