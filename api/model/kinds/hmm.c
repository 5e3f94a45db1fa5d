/* The model kind `hmm`: a hidden Markov model, fitted to sequences or given whole. */
#include "api/model/kinds/hmm_data.h"
#include "api/model/kinds/latent.h"
#include "core/mixture/kmeans.h"

static const option hmm_options[] = {
    SIZE_OPTION("n_states", "2", "hidden states"),
    LENGTHS_OPTION,
    REG_COVAR_OPTION,
    EM_OPTIONS("4", "200", "1e-2", "the log-likelihood"),
    {0},
};

static const option predict_options[] = {LENGTHS_OPTION, {0}};

typedef struct {
    lt_sequences data;
    lt_hmm_options options;
} hmm_order;

static lt_status hmm_fit_size(const void *user, lt_task *task, lt_arena *arena, size_t size,
                              void *model, lt_mixture_summary *summary)
{
    const hmm_order *order = user;
    lt_hmm_options options = order->options;
    options.initial.states = size;
    return lt_hmm_fit(task, arena, order->data, &options, model, summary);
}

/* Reserves the lattice of steps × states, and the copies of the parameters. */
static bool hmm_admit(model_call *call, const lt_hmm *model, size_t states, size_t steps)
{
    const double copies = 24;
    const double padding = 3;
    double starting = model->symbols > 0 ? 0 : lt_kmeans_memory(steps, model->gaussians.dimension);
    double lattice = steps * 2 * (states + padding);
    double parameters = copies * (states + padding) * (states + model->symbols);
    return scope_within(call->scope, LIMIT_DENSE_STATES, states, "n_states", NULL) &&
           scope_reserve(call->scope, (lattice + parameters) * sizeof(double) + starting +
                                          gaussians_bytes(call, states, model->gaussians.dimension,
                                                          model->gaussians.type));
}

static bool hmm_learn(model_call *call, hmm_parameters *parameters)
{
    scope *scope = call->scope;
    hmm_order order = {.options = {.reg_covar = option_number(call->options, "reg_covar"),
                                   .em = latent_em_options(call->options)}};
    lt_sequences *data = &order.data;
    lt_hmm *model = &parameters->model;
    if (parameters->gaussian && !hmm_data_points(call, &data->steps)) {
        return false;
    }
    model->gaussians.dimension = data->steps.cols;
    latent_sizes sizes;
    if (!hmm_parameters_read(scope, &scope->arena, call->options, parameters) ||
        (!parameters->gaussian && !hmm_data_symbols(call, parameters, &data->steps)) ||
        !latent_lengths(call, data->steps.rows, &data->lengths, &data->count) ||
        !latent_sizes_read(call, "n_states", model->states, &sizes) ||
        !hmm_admit(call, model, sizes.largest, data->steps.rows)) {
        return false;
    }
    order.options.initial = *model;
    return latent_choose(call, &sizes, hmm_fit_size, &order, model, sizeof *model);
}

static bool hmm_adopt(model_call *call, hmm_parameters *parameters)
{
    scope *scope = call->scope;
    latent_sizes sizes;
    if (!hmm_parameters_read(scope, &scope->arena, call->options, parameters) ||
        !hmm_parameters_need_all(scope, parameters, "send data to fit the model to") ||
        !latent_sizes_read(call, "n_states", parameters->model.states, &sizes)) {
        return false;
    }
    emit_count(&call->out, "n_states", parameters->model.states);
    return true;
}

static bool hmm_store(model_call *call, const hmm_parameters *parameters)
{
    scope *scope = call->scope;
    const lt_hmm *model = &parameters->model;
    size_t k = model->states;
    model_put_matrix(call, "start", model->start, 1, k);
    model_put_matrix(call, "transition", model->transition, k, k);
    if (parameters->gaussian) {
        gaussians_store(call, &model->gaussians);
    } else {
        model_put_matrix(call, "emission", model->emission, k, model->symbols);
    }
    if (parameters->model.names) {
        record_put(scope, &call->state, "symbols", RECORD_TEXTS, parameters->model.names, 1,
                   model->symbols);
    }
    buffer definition = {0};
    emit_object(&definition, NULL);
    emit_text(&definition, "kind", "hmm");
    hmm_parameters_emit(&definition, parameters);
    return latent_offer_filter(call, &definition);
}

static bool hmm_fit(model_call *call)
{
    hmm_parameters parameters = {0};
    if (!hmm_data_is_gaussian(call, &parameters.gaussian) ||
        !(call->data ? hmm_learn : hmm_adopt)(call, &parameters)) {
        return false;
    }
    hmm_parameters_emit(&call->out, &parameters);
    return hmm_store(call, &parameters);
}

static bool hmm_load_symbols(model_call *call, hmm_parameters *parameters)
{
    if (!record_find(&call->model->state, "symbols")) {
        return true;
    }
    const record_item *names = model_load_texts(call, "symbols", parameters->model.symbols);
    parameters->model.names = names ? names->texts : NULL;
    return names != NULL;
}

static bool hmm_load(model_call *call, hmm_parameters *parameters)
{
    lt_hmm *model = &parameters->model;
    *parameters = (hmm_parameters){
        .model.states = RECORD_ANY,
        .gaussian = !record_find(&call->model->state, "emission"),
    };
    size_t *k = &model->states;
    model->start = latent_load_shares(call, "start", &(size_t){1}, k);
    model->transition = model->start ? latent_load_shares(call, "transition", k, k) : NULL;
    if (!model->transition) {
        return false;
    }
    if (parameters->gaussian) {
        return gaussians_load(call, *k, &model->gaussians);
    }
    model->symbols = RECORD_ANY;
    model->emission = latent_load_shares(call, "emission", k, &model->symbols);
    return model->emission && hmm_load_symbols(call, parameters);
}

static bool hmm_read_sequences(model_call *call, hmm_parameters *parameters, lt_sequences *data)
{
    size_t wanted = lt_hmm_step_size(&parameters->model);
    return (parameters->gaussian ? hmm_data_points(call, &data->steps)
                                 : hmm_data_symbols(call, parameters, &data->steps)) &&
           (data->steps.cols == wanted ||
            refuse(call->scope, HTTP_INVALID, "data",
                   "the model takes rows of %zu numbers, and these have %zu", wanted,
                   data->steps.cols)) &&
           latent_lengths(call, data->steps.rows, &data->lengths, &data->count);
}

static bool hmm_predict(model_call *call)
{
    scope *scope = call->scope;
    hmm_parameters parameters;
    const lt_hmm *model = &parameters.model;
    lt_sequences data;
    lt_membership room;
    if (!hmm_load(call, &parameters) || !hmm_read_sequences(call, &parameters, &data) ||
        !hmm_admit(call, model, model->states, data.steps.rows) ||
        !membership_open(call, data.steps.rows, model->states, &room)) {
        return false;
    }
    lt_hmm_decoding decoding = {room.clusters, room.probabilities};
    if (!scope_check(scope, lt_hmm_decode(&scope->task, model, data, &decoding))) {
        return false;
    }
    emit_number(&call->out, "log_likelihood", decoding.log_likelihood);
    emit_number(&call->out, "path_log_probability", decoding.path_log_probability);
    emit_counts(&call->out, "path", decoding.path, data.steps.rows);
    emit_matrix(&call->out, "probabilities", decoding.probabilities, data.steps.rows,
                model->states);
    return latent_add_counts(call, "state", decoding.path) &&
           latent_add_probabilities(call, decoding.probabilities, model->states);
}

static bool hmm_answer_names(model_call *call, const char *const *symbols,
                             const latent_draws *draws)
{
    call->matrix = (lt_matrix){0};
    call->rows.row_count = draws->n;
    const char **names = table_add_texts(call->scope, &call->rows, "symbol");
    if (!names) {
        return false;
    }
    for (size_t t = 0; t < draws->n; t++) {
        names[t] = symbols[(size_t)draws->values[t]];
    }
    emit_texts(&call->out, "data", names, draws->n);
    return true;
}

static bool hmm_sample(model_call *call)
{
    scope *scope = call->scope;
    hmm_parameters parameters;
    const lt_hmm *model = &parameters.model;
    latent_draws draws;
    if (!hmm_load(call, &parameters) || !draws_open(call, lt_hmm_step_size(model), &draws) ||
        !scope_check(scope, lt_hmm_sample(&scope->task, model, draws.n, draws.seed, draws.classes,
                                          draws.values))) {
        return false;
    }
    emit_counts(&call->out, "states", draws.classes, draws.n);
    if (parameters.gaussian) {
        return !record_find(&call->model->state, ".columns") || model_name_features(call);
    }
    return model->names ? hmm_answer_names(call, model->names, &draws)
                        : draws_flatten(call, &draws, "symbol");
}

const model_kind hmm_model = {
    .name = "hmm",
    .summary = "A hidden Markov model that emits symbols or normal measurements",
    .options = {{hmm_options, hmm_parameter_options}},
    .data_optional = true,
    .fit = hmm_fit,
    .actions = {[ACTION_PREDICT] = {hmm_predict, predict_options}, [ACTION_SAMPLE] = {hmm_sample}},
};
