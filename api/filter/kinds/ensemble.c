/* The ensemble Kalman filters: enkf, etkf and letkf. */
#include "api/filter/kinds/expressions.h"

enum {
    MOST_DIMENSIONS = 4
};

static const option ensemble_options[] = {
    {"members", OPTION_COUNT, .fallback = "50", .min = 2, .max = INFINITY,
     .help = "The size of the ensemble"},
    {"inflation", OPTION_NUMBER, .fallback = "1", .min = 0, .above_min = true, .max = INFINITY,
     .help = "Multiplies the covariance after each update"},
    {"rotate", OPTION_FLAG, .fallback = "false",
     .help = "Mix the members at random after each update, keeping their mean and covariance"},
    {0},
};

static const option enkf_options[] = {
    {"perturb", OPTION_FLAG, .fallback = "true",
     .help = "Give each member its own noisy copy of the reading"},
    {0},
};

static const option letkf_options[] = {
    {"radius", OPTION_NUMBER, .min = 0, .above_min = true, .max = INFINITY,
     .help = "The Gaspari-Cohn half-width; without it nothing is localised"},
    {"state_positions", OPTION_MATRIX,
     .help = "Where each state lies: a number or a row of coordinates (default 0, 1, ...)"},
    {"measurement_positions", OPTION_MATRIX, .help = "Likewise for each measurement"},
    {"domain_length", OPTION_NUMBERS, .min = 0, .max = INFINITY,
     .help = "The period of a cyclic domain, or one for each coordinate; 0 is not cyclic"},
    {0},
};

static bool settings_read(filter_draft *draft, lt_ensemble_settings *settings)
{
    *settings = (lt_ensemble_settings){
        .members = option_count(draft->options, "members"),
        .inflation = option_number(draft->options, "inflation"),
        .rotate = option_flag(draft->options, "rotate"),
        .perturb = option_flag(draft->options, "perturb"),
    };
    if (!scope_within(draft->scope, LIMIT_PARTICLES, option_number(draft->options, "members"),
                      "members", NULL) ||
        !draft_read_nonlinear(draft, LIMIT_STATES, (expression_needs){.random = true})) {
        return false;
    }
    const lt_system *system = &draft->filter->system;
    size_t rows = lt_max(system->measurements, settings->rotate ? system->states : 0);
    return scope_within(draft->scope, LIMIT_DENSE_STATES, (double)lt_min(rows, settings->members),
                        "members",
                        "an update factors a square of the members or of the measurements, "
                        "whichever are fewer");
}

static size_t dimensions_of(const option_value *positions)
{
    return positions->array.rank == 2 ? positions->array.cols : 1;
}

static bool positions_read(filter_draft *draft, const char *field, size_t count, size_t dimensions,
                           const double **positions)
{
    const option_value *value = option_get(draft->options, field);
    bool fits = !value->given || value->array.rows * value->array.cols == count * dimensions;
    if (!fits || dimensions_of(value) != dimensions) {
        return refuse(draft->scope, HTTP_INVALID, field, "%s must be %zu %s", field, count,
                      dimensions == 1 ? "numbers" : "rows of coordinates, as long as the states'");
    }
    double *kept = LT_MATRIX(draft->arena, double, count, dimensions);
    for (size_t i = 0; kept && i < count * dimensions; i++) {
        kept[i] = value->given ? value->array.values[i] : (double)i;
    }
    *positions = kept;
    return kept != NULL;
}

static bool localization_read(filter_draft *draft, lt_localization *where)
{
    const lt_system *system = &draft->filter->system;
    const number_array *lengths = &option_get(draft->options, "domain_length")->array;
    size_t dimensions = dimensions_of(option_get(draft->options, "state_positions"));
    if (dimensions == 0 || dimensions > MOST_DIMENSIONS) {
        return refuse(draft->scope, HTTP_INVALID, "state_positions",
                      "a position has from 1 to %d coordinates", MOST_DIMENSIONS);
    }
    if (lengths->cols > 1 && lengths->cols != dimensions) {
        return refuse(draft->scope, HTTP_INVALID, "domain_length",
                      "domain_length must be one number, or one for each coordinate (%zu)",
                      dimensions);
    }
    double *periods = LT_ARRAY(draft->arena, double, dimensions);
    for (size_t k = 0; periods && lengths->cols > 0 && k < dimensions; k++) {
        periods[k] = lengths->values[k % lengths->cols];
    }
    *where =
        (lt_localization){option_number(draft->options, "radius"), dimensions, .periods = periods};
    return periods &&
           positions_read(draft, "state_positions", system->states, dimensions,
                          &where->state_positions) &&
           positions_read(draft, "measurement_positions", system->measurements, dimensions,
                          &where->measurement_positions);
}

static bool global_build(filter_draft *draft, const lt_filter_method *method)
{
    lt_ensemble_settings settings;
    return settings_read(draft, &settings) &&
           draft_set_method(draft, method, &settings, sizeof settings);
}

static bool enkf_build(filter_draft *draft)
{
    return global_build(draft, &lt_enkf);
}

static bool etkf_build(filter_draft *draft)
{
    return global_build(draft, &lt_etkf);
}

static bool letkf_build(filter_draft *draft)
{
    lt_ensemble_settings settings;
    return settings_read(draft, &settings) && localization_read(draft, &settings.localization) &&
           draft_set_method(draft, &lt_letkf, &settings, sizeof settings);
}

const filter_kind enkf_filter = {
    .name = "enkf",
    .summary = "The ensemble Kalman filter",
    .options = {{system_options, expression_options, ensemble_options, enkf_options}},
    .build = enkf_build,
};

const filter_kind etkf_filter = {
    .name = "etkf",
    .summary = "The ensemble transform Kalman filter",
    .options = {{system_options, expression_options, ensemble_options}},
    .build = etkf_build,
};

const filter_kind letkf_filter = {
    .name = "letkf",
    .summary = "The local ensemble transform Kalman filter, for large grids",
    .options = {{system_options, expression_options, ensemble_options, letkf_options}},
    .build = letkf_build,
};
