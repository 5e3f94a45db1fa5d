/* The particle filter. */
#include <string.h>

#include "api/filter/kinds/expressions.h"

static const option particle_options[] = {
    {"particles", OPTION_COUNT, .fallback = "1000", .min = 1, .max = INFINITY,
     .help = "The number of particles"},
    /* In the order of lt_resampler. */
    {"resample", OPTION_CHOICE, .fallback = "systematic",
     .choices = "systematic|stratified|residual|multinomial", .help = "The resampling scheme"},
    {"resample_threshold", OPTION_NUMBER, .fallback = "0.5", .min = 0, .max = 1,
     .help = "Resample when the effective sample size is below this share of the particles"},
    {"jitter", OPTION_NUMBER, .fallback = "0", .min = 0, .max = INFINITY,
     .help = "Noise that parts resampled copies, as a multiple of the cloud's kernel bandwidth"},
    {"proposal", OPTION_CHOICE, .fallback = "bootstrap", .choices = "bootstrap|optimal",
     .help = "Whether the process noise is drawn blindly, or given the reading"},
    {"log_likelihood", OPTION_JSON,
     .help = "An expression in the states and z[j], in place of the Gaussian of R"},
    {0},
};

static bool measurements_are_counted(const options *options)
{
    return option_given(options, "measurements") || option_given(options, "R") ||
           option_given(options, "H") || option_given(options, "h") ||
           option_given(options, "preset");
}

/* When nothing else says how many measurements there are, the highest z[j] does. */
static bool likelihood_read(filter_draft *draft, const lt_expressions **compiled)
{
    lt_system *system = &draft->filter->system;
    bool counted = measurements_are_counted(draft->options);
    lt_expression_source source = {
        .field = "log_likelihood",
        .outputs = counted ? system->measurements : system->states,
        .measurements = counted ? system->measurements : draft->scope->limits->of[LIMIT_STATES],
    };
    if (!draft_compile(draft, source, compiled)) {
        return false;
    }
    if (counted || !*compiled) {
        return true;
    }
    size_t read = lt_expressions_shape_of(*compiled)->measurements;
    if (read <= system->measurements) {
        return true;
    }
    if (system->measurement_angles) {
        return refuse(draft->scope, HTTP_INVALID, "measurements",
                      "name the measurements, so that angles can tell which is which");
    }
    system->measurements = read;
    return draft_name(draft);
}

static bool particle_build(filter_draft *draft)
{
    const options *options = draft->options;
    lt_particle_settings settings = {
        .particles = option_count(options, "particles"),
        .resampler = (lt_resampler)option_count(options, "resample"),
        .threshold = option_number(options, "resample_threshold"),
        .jitter = option_number(options, "jitter"),
        .optimal = strcmp(option_text(options, "proposal"), "optimal") == 0,
    };
    expression_needs needs = {.measurement_derivatives = settings.optimal, .random = true};
    if (!scope_within(draft->scope, LIMIT_PARTICLES, option_number(options, "particles"),
                      "particles", NULL) ||
        !draft_read_nonlinear(draft, settings.optimal ? LIMIT_DENSE_STATES : LIMIT_STATES, needs) ||
        !likelihood_read(draft, &settings.log_likelihood)) {
        return false;
    }
    size_t rank = lt_min(draft->filter->system.measurements, settings.particles);
    return scope_within(draft->scope, LIMIT_DENSE_STATES, (double)rank, "particles",
                        "an update factors a square of the particles or of the measurements, "
                        "whichever are fewer") &&
           draft_set_method(draft, &lt_particle, &settings, sizeof settings);
}

const filter_kind particle_filter = {
    .name = "particle",
    .summary = "The particle filter, for any noise and any number of modes",
    .options = {{system_options, expression_options, particle_options}},
    .build = particle_build,
};
