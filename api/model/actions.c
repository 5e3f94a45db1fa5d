/* The routes that use a model: its embedding, a kind's actions, and the fits that store nothing. */
#include "api/base/forecast.h"
#include "api/engine/answer.h"
#include "api/model/fit.h"
#include "api/model/stored.h"

enum {
    TEXT_BYTES_PER_NUMBER = 24
};

const option sample_options[] = {
    {"n", OPTION_COUNT, .fallback = "1", .min = 1, .max = INFINITY, .help = "How many to draw"},
    {"seed", OPTION_COUNT, .fallback = "0", .help = "One seed gives one answer"},
    {0},
};

/* Answers */

static bool answer_matrix_as_file(request *request, const model_call *call, const char *key)
{
    scope *scope = &request->scope;
    const lt_matrix *matrix = &call->matrix;
    table rows = {.row_count = matrix->rows, .named = true};
    for (size_t c = 0; c < matrix->cols; c++) {
        const char *name =
            call->matrix_names ? call->matrix_names[c] : scope_format(scope, "%s_%zu", key, c);
        column added = {name, COLUMN_NUMBER, .numbers = matrix->values + c, .stride = matrix->cols};
        if (!name || !table_add(scope, &rows, added)) {
            return false;
        }
    }
    for (size_t c = 0; c < call->labels.column_count; c++) {
        column label = call->labels.columns[c];
        label.label = true;
        if (!table_add(scope, &rows, label)) {
            return false;
        }
    }
    return answer_table(request, call->options, &rows, span_of(""), NULL);
}

/* The matrix as the member `key` with its labels, then the call's own members. */
static bool answer_document(request *request, const model_call *call, const char *key)
{
    scope *scope = &request->scope;
    const lt_matrix *matrix = &call->matrix;
    if (call->labels.column_count > 0 && matrix->values && call->labels.row_count != matrix->rows) {
        return record_damaged(scope, ".labels");
    }
    bool json = answer_format_of(request, call->options) == ANSWER_JSON;
    if (!json && matrix->values) {
        return answer_matrix_as_file(request, call, key);
    }
    if (!json && call->rows.column_count > 0) {
        return answer_table(request, call->options, &call->rows, span_of(""), NULL);
    }
    if (!json && option_given(call->options, "format")) {
        return refuse(scope, HTTP_INVALID, "format", "this answer is not a table; use format=json");
    }
    if (!scope_reserve(scope, (double)matrix->rows * matrix->cols * TEXT_BYTES_PER_NUMBER)) {
        return false;
    }
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    if (matrix->values) {
        emit_matrix(out, key, matrix->values, matrix->rows, matrix->cols);
        table_emit_columns(out, "labels", &call->labels);
    }
    emit_json(out, NULL, buffer_span(&call->out));
    emit_warnings(out, scope);
    emit_object_end(out);
    return true;
}

static bool answer_embedding(request *request, const model_call *call)
{
    return answer_document(request, call, "embedding");
}

static bool answer_data(request *request, const model_call *call)
{
    return answer_document(request, call, "data");
}

static bool answer_rows(request *request, const model_call *call)
{
    return answer_table(request, call->options, &call->rows, buffer_span(&call->out), NULL);
}

static bool answer_history(request *request, const model_call *call)
{
    return answer_window(request, call->options, &call->rows, buffer_span(&call->out));
}

static const struct {
    const char *name;
    bool (*answer)(request *request, const model_call *call);
} actions[ACTION_COUNT] = {
    [ACTION_TRANSFORM] = {"transform", answer_embedding},
    [ACTION_INVERSE_TRANSFORM] = {"inverse_transform", answer_data},
    [ACTION_PREDICT] = {"predict", answer_data},
    [ACTION_SAMPLE] = {"sample", answer_data},
    [ACTION_FORECAST] = {"forecast", answer_rows},
    [ACTION_HISTORY] = {"history", answer_history},
    [ACTION_BACKTEST] = {"backtest", answer_rows},
    [ACTION_APPEND] = {"observations"},
};

const char *model_action_name(model_action_id id)
{
    return actions[id].name;
}

/* Actions */

static bool refuse_action(scope *scope, const model_kind *kind, const char *wanted)
{
    buffer offered = {0};
    for (size_t id = 0; id < ACTION_COUNT; id++) {
        if (kind->actions[id].run) {
            buffer_printf(&offered, "%s%s", offered.size ? ", " : "; it has ", actions[id].name);
        }
    }
    const char *others = buffer_move(&offered, &scope->arena).data;
    return others && refuse(scope, HTTP_INVALID, "kind", "a model of kind %s has no %s%s",
                            kind->name, wanted, others);
}

static bool option_recall(const fitted *model, const char *name, options *options)
{
    const option_value *remembered = option_get(&model->options, name);
    return remembered->given && options_inherit(options, remembered);
}

/* Whether the model has an option that settles what a reading of new rows left in doubt. */
static bool doubt_recall(const fitted *model, const problem *doubt, options *options)
{
    bool dialect =
        doubt && (strcmp(doubt->field, "date_format") == 0 || strcmp(doubt->field, "decimal") == 0);
    return dialect && option_recall(model, doubt->field, options);
}

/* New rows have the missing values that the model's own had, and are read as those were wherever
 * they leave the dates or the decimal mark in doubt. */
static bool read_rows(request *request, const fitted *model, options *options, const table **data)
{
    problem *failure = &request->scope.problem;
    option_recall(model, "na_values", options);
    while (true) {
        bool read = request_table(request, options, data);
        bool settled = !read && doubt_recall(model, failure, options);
        for (size_t c = 0; read && *data && c < (*data)->column_count; c++) {
            settled |= doubt_recall(model, (*data)->columns[c].fault, options);
        }
        if (!settled) {
            return read;
        }
        failure->status = 0;
    }
}

static bool act_on(request *request, const fitted *model, model_action_id id)
{
    const model_action *action = &model->kind->actions[id];
    if (!action->run) {
        return refuse_action(&request->scope, model->kind, actions[id].name);
    }
    options options;
    model_call call = {.scope = &request->scope, .options = &options, .model = model};
    if (!request_options(request, &(option_set){{action->options}}, true, &options) ||
        !read_rows(request, model, &options, &call.data)) {
        return false;
    }
    bool quick = action->is_quick && action->is_quick(&call);
    bool answered = (quick || request_need_lane(request, LANE_COMPUTE)) &&
                    model_run(action->run, &call) && actions[id].answer(request, &call);
    buffer_release(&call.out);
    return answered;
}

static bool act(request *request, model_action_id id)
{
    model_version *version = model_acquire(request);
    bool answered = version && act_on(request, &version->model, id);
    version_release(version);
    return answered;
}

bool model_transform(request *request)
{
    return act(request, ACTION_TRANSFORM);
}

bool model_inverse_transform(request *request)
{
    return act(request, ACTION_INVERSE_TRANSFORM);
}

bool model_predict(request *request)
{
    return act(request, ACTION_PREDICT);
}

bool model_sample(request *request)
{
    return act(request, ACTION_SAMPLE);
}

bool model_forecast(request *request)
{
    model_version *version = model_acquire(request);
    bool answered = version && answers_recall(&version->forecasts, request);
    if (version && !answered && act_on(request, &version->model, ACTION_FORECAST)) {
        answers_keep(&version->forecasts, request);
        answered = true;
    }
    version_release(version);
    return answered;
}

bool model_history(request *request)
{
    return act(request, ACTION_HISTORY);
}

bool model_backtest(request *request)
{
    return act(request, ACTION_BACKTEST);
}

static bool show_embedding(request *request, const fitted *model)
{
    scope *scope = &request->scope;
    if (!record_find(&model->state, ".embedding")) {
        return refuse_action(scope, model->kind, "embedding");
    }
    options options;
    model_call call = {.scope = scope, .options = &options};
    return request_options(request, NULL, false, &options) &&
           model_embedding(scope, model, &call.matrix) &&
           model_labels(scope, model, &call.labels) && answer_embedding(request, &call);
}

bool model_get_embedding(request *request)
{
    model_version *version = model_acquire(request);
    bool answered = version && show_embedding(request, &version->model);
    version_release(version);
    return answered;
}

bool model_observe(request *request)
{
    scope *scope = &request->scope;
    claim *claim = request_claim(request, &model_type, request->name);
    const fitted *model = claim ? claim_fitted(request, claim) : NULL;
    options options;
    const table *data = NULL;
    if (!model || !request_options(request, NULL, true, &options) ||
        !read_rows(request, model, &options, &data)) {
        return false;
    }
    if (!data || data->row_count == 0) {
        return refuse(scope, HTTP_INVALID, "data",
                      "give the rows to append in \"data\", or as a file");
    }
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_count(out, "appended", data->row_count);
    if (!claim_append(request, claim, data, out)) {
        return false;
    }
    emit_flag(out, "refitting", ((stored_model *)claim->object)->status.state == FIT_PENDING);
    emit_warnings(out, scope);
    emit_object_end(out);
    return true;
}

/* Fit and answer in one call */

static void emit_result(buffer *out, const fitted *model)
{
    emit_text(out, "kind", model->kind->name);
    emit_object(out, "result");
    emit_json(out, NULL, model->result);
    emit_object_end(out);
}

static bool fit_now(request *request, const model_kind *kind, const option *more, fit_order *order,
                    model_call *call, fitted *model)
{
    input input = request_input(request);
    option_set extra = option_set_join((option_set){{more}}, request->route->options);
    if (!fit_read(&request->scope, &input, kind, extra, order)) {
        return false;
    }
    *call = (model_call){.scope = &request->scope, .options = &order->options, .data = order->data};
    double horizon = option_number(call->options, "horizon");
    return scope_within(call->scope, LIMIT_HORIZON, horizon, "horizon", NULL) &&
           fit_run(kind, kind->fit, call, model);
}

bool embed_once(request *request)
{
    input input = request_input(request);
    const model_kind *kind = fit_kind(&request->scope, &input, "pca");
    if (kind && kind->actions[ACTION_FORECAST].run) {
        return refuse(&request->scope, HTTP_INVALID, "kind",
                      "%s is not an embedding; POST it to /v1/forecasts", kind->name);
    }
    fit_order order;
    model_call call;
    fitted model;
    if (!kind || !fit_now(request, kind, NULL, &order, &call, &model)) {
        return false;
    }
    emit_result(&call.out, &model);
    bool answered = !call.out.failed && answer_embedding(request, &call);
    buffer_release(&call.out);
    return answered;
}

bool forecast_once(request *request)
{
    input input = request_input(request);
    const model_kind *kind = fit_kind(&request->scope, &input, "arima");
    if (!kind) {
        return false;
    }
    const model_action *forecast = &kind->actions[ACTION_FORECAST];
    if (!forecast->run) {
        return refuse_action(&request->scope, kind, "forecast");
    }
    fit_order order;
    model_call call;
    fitted model;
    if (!fit_now(request, kind, forecast->options, &order, &call, &model)) {
        return false;
    }
    call = (model_call){.scope = call.scope, .options = call.options, .model = &model};
    emit_result(&call.out, &model);
    bool answered = model_run(forecast->run, &call) && answer_rows(request, &call);
    buffer_release(&call.out);
    return answered;
}
