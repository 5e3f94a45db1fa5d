/* What the driver's steps and forecasts share. */
#ifndef LATENT_FILTER_DRIVER_INTERNAL_H
#define LATENT_FILTER_DRIVER_INTERNAL_H

#include "core/filter/continuous.h"

typedef struct lt_scratch {
    lt_arena *arena;
    double *missing; /* m NaNs */
    double *zeros;   /* `controls` of them */
    double *drift;   /* n */

    /* The last transition found, which serves while dt repeats. */
    lt_transition transition;
    double *room;
    size_t room_size;
} lt_scratch;

/* Settles all that a method needs for this observation, and changes nothing of the state. */
lt_status lt_step_settle(lt_runner *runner, const lt_observation *observation, const double *state,
                         lt_step *step);

/* Has the method take the step, and keeps the books. */
lt_status lt_step_take(lt_runner *runner, const lt_step *step, double *state);

#endif
