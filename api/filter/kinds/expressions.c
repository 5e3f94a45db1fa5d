/* Reads expressions and their parameters out of the options, and has them compiled. */
#include "api/filter/kinds/expressions.h"

const option expression_options[] = {
    {"f", OPTION_JSON,
     .help = "The next state: an expression for each state, or {\"each\": ...} for every index i"},
    {"ode", OPTION_JSON, .help = "The state's derivative, written like f and advanced by RK4"},
    {"substeps", OPTION_COUNT, .fallback = "1", .min = 1, .max = 100000,
     .help = "RK4 steps in each dt"},
    {"h", OPTION_JSON, .help = "The reading: an expression for each measurement, written like f"},
    {"params", OPTION_JSON, .help = "Named numbers, or lists of them, for the expressions"},
    {0},
};

static bool parameter_read(scope *scope, const scan_walk *member, lt_parameter *parameter)
{
    const char *name = scan_text(scope, member->key);
    number_array array;
    if (!name) {
        return false;
    }
    scan_type type = scan_type_of(member->value);
    bool numeric = type == SCAN_NUMBER || type == SCAN_LIST;
    if (numeric && !scan_array(scope, member->value, "params", false, &array)) {
        return false;
    }
    if (!numeric || array.rank > 1 || array.cols == 0) {
        return refuse(scope, HTTP_INVALID, "params",
                      "\"%s\" in params must be a number or a flat list of numbers", name);
    }
    *parameter = (lt_parameter){name, array.values, array.cols};
    return true;
}

static bool parameters_read(filter_draft *draft, lt_expression_source *source)
{
    const option_value *params = option_get(draft->options, "params");
    if (!params->given) {
        return true;
    }
    if (scan_type_of(params->json) != SCAN_OBJECT) {
        return refuse(draft->scope, HTTP_INVALID, "params",
                      "params must be an object of numbers, such as {\"k\": 0.5}");
    }
    lt_parameter *parameters =
        LT_ARRAY(&draft->scope->arena, lt_parameter, scan_count(params->json));
    source->parameters = parameters;
    for (scan_walk at = scan_enter(params->json); parameters && scan_next(&at);) {
        if (!parameter_read(draft->scope, &at, &parameters[source->parameter_count++])) {
            return false;
        }
    }
    return parameters != NULL;
}

/* A bare number is an expression too. */
static bool text_read(scope *scope, span value, const char *field, const char **text)
{
    scan_type type = value.data ? scan_type_of(value) : SCAN_NULL;
    if (type != SCAN_TEXT && type != SCAN_NUMBER) {
        return refuse(scope, HTTP_INVALID, field,
                      "%s must be a list of expressions, such as [\"x[0] + dt * x[1]\", \"x[1]\"], "
                      "or {\"each\": \"...\"} with one for every index i",
                      field);
    }
    *text = type == SCAN_TEXT ? scan_text(scope, value)
                              : lt_arena_text(&scope->arena, value.data, value.size);
    return *text != NULL;
}

static bool texts_read(scope *scope, span json, lt_expression_source *source)
{
    scan_type type = scan_type_of(json);
    size_t count = type == SCAN_LIST ? scan_count(json) : 1;
    if (!scope_within(scope, LIMIT_STATES, (double)count, source->field, NULL)) {
        return false;
    }
    const char **texts = LT_ARRAY(&scope->arena, const char *, count);
    if (!texts) {
        return false;
    }
    source->texts = texts;
    if (type == SCAN_OBJECT) {
        source->indexed = true;
        span each = scan_count(json) == 1 ? scan_member(json, "each") : (span){0};
        return text_read(scope, each, source->field, texts);
    }
    source->outputs = count;
    if (type != SCAN_LIST) {
        return text_read(scope, json, source->field, texts);
    }
    for (scan_walk at = scan_enter(json); scan_next(&at);) {
        if (!text_read(scope, at.value, source->field, texts++)) {
            return false;
        }
    }
    return true;
}

bool draft_compile(filter_draft *draft, lt_expression_source source,
                   const lt_expressions **compiled)
{
    scope *scope = draft->scope;
    lt_system *system = &draft->filter->system;
    const option_value *value = option_get(draft->options, source.field);
    if (!value->given) {
        return true;
    }
    source.states = system->states;
    source.state_names = draft->states;
    if (!parameters_read(draft, &source) || !texts_read(scope, value->json, &source) ||
        !scope_check(scope,
                     lt_expressions_compile(&scope->task, draft->arena, &source, compiled))) {
        return false;
    }
    system->controls = lt_max(system->controls, lt_expressions_shape_of(*compiled)->controls);
    return true;
}

/* As draft_compile, for an option with one expression for each of the source's `outputs`. */
static bool compile_exactly(filter_draft *draft, lt_expression_source source, const char *component,
                            const lt_expressions **compiled)
{
    if (!draft_compile(draft, source, compiled)) {
        return false;
    }
    size_t found = *compiled ? lt_expressions_shape_of(*compiled)->outputs : source.outputs;
    if (found != source.outputs) {
        return refuse(draft->scope, HTTP_INVALID, source.field,
                      "%s needs one expression for each %s: %zu, not %zu", source.field, component,
                      source.outputs, found);
    }
    return true;
}

bool draft_read_nonlinear(filter_draft *draft, limit_id limit, expression_needs needs)
{
    if (!draft_read_system(draft, limit)) {
        return false;
    }
    lt_system *system = &draft->filter->system;
    size_t n = system->states;
    size_t m = system->measurements;
    system->substeps = option_count(draft->options, "substeps");
    lt_expression_source f = {"f", .outputs = n, .differentiate = needs.dynamics_derivatives,
                              .allow_random = needs.random};
    lt_expression_source ode = {"ode", .outputs = n, .differentiate = needs.dynamics_derivatives};
    lt_expression_source h = {"h", .outputs = m, .differentiate = needs.measurement_derivatives};
    return compile_exactly(draft, f, "state", &system->f) &&
           compile_exactly(draft, ode, "state", &system->ode) &&
           compile_exactly(draft, h, "measurement", &system->h);
}

bool draft_set_method(filter_draft *draft, const lt_filter_method *method, const void *settings,
                      size_t size)
{
    draft->filter->method = method;
    draft->filter->settings = lt_arena_copy(draft->arena, settings, 1, size);
    return draft->filter->settings != NULL;
}
