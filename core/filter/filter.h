/* Recursive filters: one description of a system, one table of methods, and one driver.
 *
 * An lt_filter never changes once it is prepared, and may be shared between threads. All that
 * changes is its state, a flat array of doubles that the caller owns: to undo, to store or to
 * forecast is to copy it. A method draws from lt_random_stream(seed, a mix of the step's number),
 * so the count of steps is the whole state of the random stream.
 *
 * The driver settles each step's time, matrices and gate, and keeps the books. A method does the
 * arithmetic on its belief, which is the part of the state after the books.
 */
#ifndef LATENT_FILTER_FILTER_H
#define LATENT_FILTER_FILTER_H

#include <math.h>
#include <stdint.h>

#include "core/filter/operator.h"
#include "core/numeric/special.h"

/* Compiled expressions, one for each state or measurement: see expression.h. */
typedef struct lt_expressions lt_expressions;

/* x' = dynamics(x) + B u + w and z = measurement(x) + v. It borrows all that it points to.
 * A method with no such model, as a hidden Markov chain, sets only the sizes and `dt`. */
typedef struct {
    size_t states;       /* n */
    size_t measurements; /* m */
    size_t controls;

    const double *x0; /* with P0, the state one step before the first observation */
    lt_operator P0;

    /* The dynamics: one of these. */
    lt_operator F;
    lt_operator A; /* dx/dt = A x + B u, with u held over the step */
    const lt_expressions *f;
    const lt_expressions *ode;
    size_t substeps; /* of RK4, for `ode` */
    lt_operator B;   /* n × controls */
    lt_operator Q;   /* added once a step */
    lt_operator Qc;  /* a spectral density: integrated along A, or else added as Qc dt */
    double dt;       /* of a step whose length nothing else gives */

    /* The measurement: one of these. */
    lt_operator H;
    const lt_expressions *h;
    lt_operator R;

    const bool *state_angles; /* which components wrap at ±π; NULL when none does */
    const bool *measurement_angles;

    double gate;           /* a chi-square probability; 0 for no gate */
    size_t max_rejections; /* in a row, after which the gate stays open until a reading fits */
    uint64_t seed;
} lt_system;

typedef struct {
    const double *z; /* m; NaN is missing, and NULL is all missing */
    const double *u; /* `controls`; NULL is zero */
    double t;        /* NaN when not given, as is dt */
    double dt;
    lt_operator F; /* for this step only; LT_ABSENT keeps the system's */
    lt_operator H;
    lt_operator Q;
    lt_operator R;
} lt_observation;

/* One step as a method sees it, with overrides and continuous dynamics resolved. A matrix that is
 * the system's own has the system's `values` pointer, so a method can reuse what it prepared. */
typedef struct {
    uint64_t number; /* from 1 */
    double t;        /* at the end of the step; without times, the sum of the steps' dt */
    double dt;       /* negative when an `ode` is run backward */
    const double *z; /* m, NaN where missing; never NULL */
    size_t observed; /* how many of z are there; with none, the step only predicts */
    const double *u; /* `controls`; never NULL */

    lt_operator F;       /* LT_ABSENT: the system's f or ode moves the state */
    const double *drift; /* B u (n), to add after that; NULL for none */
    lt_operator Q;       /* all of the step's process noise; LT_ABSENT for none */
    lt_operator H;       /* LT_ABSENT: the system's h */
    lt_operator R;
    double nis_limit; /* a reading whose nis is above it is rejected; infinite with no gate */

    double *link; /* when not NULL, link_size doubles to fill in for `smooth` */
    double *work; /* work_size doubles, holding anything */
    lt_task *task;
} lt_step;

/* What a method reports of a step. It starts as NaNs, a likelihood of 0 and not rejected. */
typedef struct {
    double *innovation;    /* m: z less its prediction */
    double nis;            /* innovationᵀ S⁻¹ innovation, over the components observed */
    double log_likelihood; /* of this reading; not counted when it is rejected */
    bool rejected;         /* nis > nis_limit, so the belief was left at the prediction */
    double extra;          /* see lt_filter_method */
} lt_outcome;

typedef struct lt_filter lt_filter;

typedef struct {
    /* Checks the settings and fills in the filter's last group of members, using `arena`. It may
     * put equal matrices of another structure in the system. */
    lt_status (*prepare)(lt_filter *filter, lt_arena *arena, lt_task *task);

    /* Writes the belief before the first step. */
    lt_status (*start)(const lt_filter *filter, double *belief, double *work, lt_task *task);

    /* Predicts, and updates unless nothing is observed or the reading is rejected. It may leave
     * anything behind when it fails, and the driver refuses a belief that is not finite. */
    lt_status (*step)(const lt_filter *filter, const lt_step *step, double *belief,
                      lt_outcome *outcome);

    /* The mean and the variances (n each), and the covariance (n × n) unless P is NULL. */
    void (*moments)(const lt_filter *filter, const double *belief, double *work, double *x,
                    double *variances, double *P);

    /* The mean and variances (`outputs` each) of a reading at the end of `step`, noise included. */
    lt_status (*measure)(const lt_filter *filter, const lt_step *step, const double *belief,
                         double *mean, double *variances);

    /* The rest may be NULL. */

    /* Turns a step's filtered belief into its smoothed one, given the link that the next step wrote
     * and that step's smoothed belief. See lt_gaussian_smooth. */
    lt_status (*smooth)(const lt_filter *filter, const double *link, const double *later,
                        double *belief, double *work);

    /* Multiplies the covariance by `factor`, so that a filter that has lost track finds it again.
     */
    void (*widen)(const lt_filter *filter, double *belief, double factor);

    /* Whether a finite belief from outside is one that the functions above can take. */
    bool (*accepts)(const lt_filter *filter, const double *belief);

    const char *extra; /* the name of lt_outcome's `extra` in an estimate, such as "ess" */
} lt_filter_method;

struct lt_filter {
    /* The caller's, before lt_filter_prepare. */
    const lt_filter_method *method;
    const void *settings; /* of the method's own type; borrowed */
    lt_system system;

    /* The driver's. */
    const struct lt_transition *transition; /* continuous dynamics over system.dt */
    double nis_limit;                       /* for a whole reading */

    /* The method's. Sizes count doubles. A belief's layout is stored, so it must never change. */
    const void *prepared;
    size_t belief_size;
    size_t work_size;
    size_t link_size;
    size_t outputs; /* of `measure`; m unless the method says otherwise */
    double cost;    /* of a step, in nanoseconds, to within a factor of three or so */
};

/* A state is these, then the last innovation (m), then the belief. NaN is "none". */
enum {
    LT_STATE_STEP,
    LT_STATE_T,      /* of the last observation */
    LT_STATE_LAST_T, /* the last that any observation gave */
    LT_STATE_CLOCK,  /* the last step's t, as the method saw it */
    LT_STATE_LOG_LIKELIHOOD,
    LT_STATE_MISFITS, /* readings in a row that lay outside the gate */
    LT_STATE_NIS,
    LT_STATE_REJECTED,
    LT_STATE_EXTRA,
    LT_STATE_INNOVATION,
};

static inline size_t lt_belief_offset(const lt_filter *filter)
{
    return LT_STATE_INNOVATION + filter->system.measurements;
}

static inline size_t lt_state_size(const lt_filter *filter)
{
    return lt_belief_offset(filter) + filter->belief_size;
}

/* An angle's equal in [-π, π]. */
static inline double lt_wrap_angle(double angle)
{
    return fabs(angle) <= LT_PI ? angle : remainder(angle, 2 * LT_PI);
}

/* Wraps the values that `angles` (may be NULL) marks. */
static inline void lt_wrap_angles(const bool *angles, double *values, size_t count)
{
    for (size_t i = 0; angles && i < count; i++) {
        values[i] = angles[i] ? lt_wrap_angle(values[i]) : values[i];
    }
}

/* Checks the system's shapes and covariances, and lets the method prepare. What it derives goes in
 * `arena`, which must last as long as the filter. */
lt_status lt_filter_prepare(lt_filter *filter, lt_arena *arena, lt_task *task);

/* A filter with scratch space and a task: what one thread needs to work on states. */
typedef struct {
    const lt_filter *filter;
    lt_task *task;
    double *work; /* the method's */
    struct lt_scratch *scratch;
} lt_runner;

/* The bytes that a runner takes, for a caller that keeps a budget. */
double lt_runner_bytes(const lt_filter *filter);

/* The runner lasts as long as `arena`, and may take more from it later. */
lt_status lt_runner_open(lt_runner *runner, const lt_filter *filter, lt_arena *arena,
                         lt_task *task);

/* Writes the state before the first observation. */
lt_status lt_filter_start(lt_runner *runner, double *state);

/* Whether a state from outside can be used. */
bool lt_filter_accepts(const lt_filter *filter, const double *state);

/* Checks an observation's overrides, which lt_filter_step then trusts. */
lt_status lt_observation_check(const lt_system *system, const lt_observation *observation,
                               lt_task *task);

/* One prediction and update. The step lasts the observation's dt, else the time since the last t,
 * else the system's dt. `link` (link_size) may be NULL. After a failure the state is spoilt. */
lt_status lt_filter_step(lt_runner *runner, const lt_observation *observation, double *state,
                         double *link);

/* The estimate: x and std (n each), and P (n × n) unless it is NULL. */
void lt_filter_estimate(lt_runner *runner, const double *state, double *x, double *std, double *P);

/* Smooths `state` in place, from the next step's link and smoothed state. Needs method->smooth. */
lt_status lt_filter_smooth(lt_runner *runner, const double *link, const double *later,
                           double *state);

typedef struct {
    size_t horizon;
    bool backward;
    bool of_state;   /* rather than of the measurement */
    const double *u; /* held throughout; NULL is zero */
    double *mean;    /* horizon × (n or `outputs`), as is std */
    double *std;
} lt_filter_outlook;

/* Moves `state` by `horizon` steps of the system's dt. Backward needs an invertible F, A or ode. */
lt_status lt_filter_forecast(lt_runner *runner, double *state, const lt_filter_outlook *outlook);

#endif
