/* The nonlinear kinds that keep a mean and a covariance: ekf, 3dvar and ukf. */
#include "api/filter/kinds/expressions.h"

static const option inflation_options[] = {
    {"inflation", OPTION_NUMBER, .fallback = "1", .min = 0, .above_min = true, .max = INFINITY,
     .help = "Multiplies the propagated covariance at each step, before Q is added"},
    {0},
};

static const option sigma_options[] = {
    {"alpha", OPTION_NUMBER, .fallback = "1", .min = 0, .above_min = true, .max = INFINITY,
     .help = "The spread of the sigma points"},
    {"beta", OPTION_NUMBER, .fallback = "2",
     .help = "The central point's extra weight in a covariance; 2 suits a Gaussian"},
    {"kappa", OPTION_NUMBER, .fallback = "0",
     .help = "Added to the number of states in the sigma points' spread"},
    {0},
};

static bool extended_build(filter_draft *draft, const lt_filter_method *method,
                           expression_needs needs)
{
    lt_extended_settings settings = {option_number(draft->options, "inflation")};
    return draft_read_nonlinear(draft, LIMIT_DENSE_STATES, needs) &&
           draft_set_method(draft, method, &settings, sizeof settings);
}

static bool ekf_build(filter_draft *draft)
{
    expression_needs needs = {.dynamics_derivatives = true, .measurement_derivatives = true};
    return extended_build(draft, &lt_extended, needs);
}

static bool var3d_build(filter_draft *draft)
{
    return extended_build(draft, &lt_var3d, (expression_needs){.measurement_derivatives = true});
}

static bool ukf_build(filter_draft *draft)
{
    lt_unscented_settings settings = {
        .inflation = option_number(draft->options, "inflation"),
        .alpha = option_number(draft->options, "alpha"),
        .beta = option_number(draft->options, "beta"),
        .kappa = option_number(draft->options, "kappa"),
    };
    return draft_read_nonlinear(draft, LIMIT_DENSE_STATES, (expression_needs){0}) &&
           draft_set_method(draft, &lt_unscented, &settings, sizeof settings);
}

const filter_kind ekf_filter = {
    .name = "ekf",
    .summary = "The extended Kalman filter, with Jacobians derived from the expressions",
    .options = {{system_options, expression_options, inflation_options}},
    .build = ekf_build,
};

const filter_kind var3d_filter = {
    .name = "3dvar",
    .summary = "3DVAR: the predicted covariance is held at P0",
    .options = {{system_options, expression_options, inflation_options}},
    .build = var3d_build,
};

const filter_kind ukf_filter = {
    .name = "ukf",
    .summary = "The unscented Kalman filter",
    .options = {{system_options, expression_options, inflation_options, sigma_options}},
    .build = ukf_build,
};
