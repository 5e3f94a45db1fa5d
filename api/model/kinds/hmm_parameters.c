#include "api/model/kinds/hmm_parameters.h"

#include "api/model/kinds/latent.h"
#include "core/embed/vocabulary.h"

const option hmm_parameter_options[] = {
    {"emission_type", OPTION_CHOICE, .choices = "categorical|gaussian",
     .help = "What a state emits; by default symbols, unless means or fractions say otherwise"},
    {"symbols", OPTION_NAMES, .help = "The symbols, in the order of emission's columns"},
    {"start", OPTION_NUMBERS, .help = "Each state's probability at the first observation"},
    {"transition", OPTION_MATRIX, .help = "A row for each state: the probabilities of the next"},
    {"emission", OPTION_MATRIX, .help = "A row for each state: the symbols' probabilities"},
    {"means", OPTION_MATRIX, .help = "A row for each state: the mean of its gaussian emission"},
    {"covariances", OPTION_JSON, .help = "The gaussian emissions' covariances, by covariance_type"},
    COVARIANCE_TYPE_OPTION(NULL),
    {0},
};

bool hmm_options_are_gaussian(const options *options)
{
    if (option_given(options, "emission_type")) {
        return strcmp(option_text(options, "emission_type"), "gaussian") == 0;
    }
    return option_given(options, "means") || option_given(options, "covariances") ||
           option_given(options, "covariance_type");
}

static bool refuse_other_type(scope *scope, const options *options, bool gaussian)
{
    static const char *const foreign[][2] = {{"means", "covariances"}, {"emission", "symbols"}};
    for (size_t i = 0; i < 2; i++) {
        const char *name = foreign[gaussian][i];
        if (option_given(options, name)) {
            return refuse(scope, HTTP_INVALID, name, "%s emissions take %s and %s, not %s",
                          gaussian ? "gaussian" : "categorical", foreign[!gaussian][0],
                          foreign[!gaussian][1], name);
        }
    }
    return true;
}

static bool read_symbols(scope *scope, lt_arena *arena, const option_value *given,
                         hmm_parameters *parameters)
{
    size_t count = given->name_count;
    const char **names = LT_ARRAY(arena, const char *, count);
    lt_vocabulary known;
    if (!names || lt_vocabulary_of(&scope->arena, given->names, count, &known) != LT_OK) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (lt_vocabulary_find(&known, given->names[i]) != i) {
            return refuse(scope, HTTP_INVALID, "symbols", "symbols lists \"%s\" twice",
                          given->names[i]);
        }
        names[i] = lt_arena_text(arena, given->names[i], strlen(given->names[i]));
    }
    parameters->model.names = names;
    parameters->model.symbols = count;
    return !arena->failed &&
           (count > 0 || refuse(scope, HTTP_INVALID, "symbols", "symbols needs at least one name"));
}

static bool read_categorical(scope *scope, lt_arena *arena, const options *options,
                             hmm_parameters *parameters)
{
    lt_hmm *model = &parameters->model;
    model->symbols = option_get(options, "emission")->array.cols;
    return (!option_given(options, "symbols") ||
            read_symbols(scope, arena, option_get(options, "symbols"), parameters)) &&
           scope_within(scope, LIMIT_COLUMNS, model->symbols, "symbols", NULL) &&
           latent_option_shares(scope, arena, options, "emission", model->states, model->symbols,
                                &model->emission);
}

/* Without covariance_type, covariances are diagonal unless they are nested three deep. */
static lt_covariance_type covariance_type_of(const options *options)
{
    if (option_given(options, "covariance_type")) {
        return (lt_covariance_type)option_count(options, "covariance_type");
    }
    span json = option_get(options, "covariances")->json;
    size_t depth = 0;
    while (json.data && scan_type_of(json) == SCAN_LIST) {
        scan_walk first = scan_enter(json);
        json = scan_next(&first) ? first.value : (span){0};
        depth++;
    }
    return depth == 3 ? LT_COVARIANCE_FULL : LT_COVARIANCE_DIAGONAL;
}

static bool read_gaussian(scope *scope, lt_arena *arena, const options *options, lt_hmm *model)
{
    lt_gaussians *gaussians = &model->gaussians;
    gaussians->count = model->states;
    gaussians->type = covariance_type_of(options);
    if (option_given(options, "covariances") && model->states == 0) {
        return refuse(scope, HTTP_INVALID, "covariances", "give means along with covariances");
    }
    return (gaussians->type > LT_COVARIANCE_TIED ||
            scope_within(scope, LIMIT_DENSE_STATES, gaussians->dimension, "covariance_type",
                         "use covariance_type=diag")) &&
           latent_option_values(scope, arena, options, "means", model->states, gaussians->dimension,
                                &gaussians->means) &&
           gaussians_read_covariances(scope, arena, options, "covariances", gaussians);
}

bool hmm_parameters_read(scope *scope, lt_arena *arena, const options *options,
                         hmm_parameters *parameters)
{
    lt_hmm *model = &parameters->model;
    const number_array *means = &option_get(options, "means")->array;
    if (parameters->gaussian && model->gaussians.dimension == 0) {
        model->gaussians.dimension = means->rank == 2 ? means->cols : 1;
    }
    const size_t implied[] = {
        option_get(options, "start")->array.cols,
        option_get(options, "transition")->array.rows,
        option_get(options, "emission")->array.rows,
        latent_implied_count(means, model->gaussians.dimension),
    };
    for (size_t i = 0; i < LT_COUNT(implied) && model->states == 0; i++) {
        model->states = implied[i];
    }
    size_t k = model->states;
    return refuse_other_type(scope, options, parameters->gaussian) &&
           scope_within(scope, LIMIT_DENSE_STATES, k, "start", NULL) &&
           latent_option_shares(scope, arena, options, "start", 1, k, &model->start) &&
           latent_option_shares(scope, arena, options, "transition", k, k, &model->transition) &&
           (parameters->gaussian ? read_gaussian(scope, arena, options, model)
                                 : read_categorical(scope, arena, options, parameters));
}

bool hmm_parameters_need_all(scope *scope, const hmm_parameters *parameters, const char *advice)
{
    const lt_hmm *model = &parameters->model;
    const struct {
        const char *name;
        bool absent;
    } parts[] = {
        {"start", !model->start},
        {"transition", !model->transition},
        {"emission", !parameters->gaussian && !model->emission},
        {"means", parameters->gaussian && !model->gaussians.means},
        {"covariances", parameters->gaussian && !model->gaussians.covariances},
    };
    for (size_t i = 0; i < LT_COUNT(parts); i++) {
        if (parts[i].absent) {
            return refuse(scope, HTTP_INVALID, parts[i].name, "%s is missing; give it, or %s",
                          parts[i].name, advice);
        }
    }
    return true;
}

void hmm_parameters_emit(buffer *out, const hmm_parameters *parameters)
{
    const lt_hmm *model = &parameters->model;
    emit_text(out, "emission_type", parameters->gaussian ? "gaussian" : "categorical");
    emit_numbers(out, "start", model->start, model->states);
    emit_matrix(out, "transition", model->transition, model->states, model->states);
    if (parameters->gaussian) {
        gaussians_emit(out, &model->gaussians);
        return;
    }
    emit_matrix(out, "emission", model->emission, model->states, model->symbols);
    if (parameters->model.names) {
        emit_texts(out, "symbols", parameters->model.names, model->symbols);
    }
}
