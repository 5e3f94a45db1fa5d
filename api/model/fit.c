#include "api/model/fit.h"

#include "api/base/table_record.h"

const option fit_options[] = {
    {"kind", OPTION_TEXT, .help = "The method; GET /v1 lists them"},
    {"seed", OPTION_COUNT, .fallback = "0", .help = "One seed gives one answer"},
    {0},
};

const option wait_options[] = {
    {"wait", OPTION_NUMBER, .fallback = "30", .min = 0, .max = INFINITY,
     .help = "Seconds to wait for the fit before answering 202"},
    {0},
};

const model_kind *model_kind_find(scope *scope, const char *name)
{
    suggestion nearest = {0};
    for (size_t i = 0; model_kind_at(i); i++) {
        if (strcmp(model_kind_at(i)->name, name) == 0) {
            return model_kind_at(i);
        }
        suggestion_offer(&nearest, name, model_kind_at(i)->name);
    }
    scope_describe(scope, HTTP_INVALID, "kind", "unknown kind of model \"%.60s\"; %s%s%s", name,
                   nearest.best ? "did you mean \"" : "GET /v1 lists the kinds",
                   nearest.best ? nearest.best : "", nearest.best ? "\"?" : "");
    return NULL;
}

option_set model_option_set(const model_kind *kind)
{
    return option_set_join(kind->options, (option_set){{fit_options, table_options}});
}

const model_kind *fit_kind(scope *scope, const input *input, const char *fallback)
{
    option_source source;
    const char *name = NULL;
    if (!input_source(scope, input, true, &source) ||
        !options_peek(scope, &source, "kind", &name)) {
        return NULL;
    }
    if (!name && !fallback) {
        scope_describe(scope, HTTP_INVALID, "kind",
                       "say which kind of model to fit, such as kind=pca or kind=arima; GET /v1 "
                       "lists them");
        return NULL;
    }
    return model_kind_find(scope, name ? name : fallback);
}

bool fit_read(scope *scope, const input *input, const model_kind *kind, option_set more,
              fit_order *order)
{
    option_source source;
    option_set set = option_set_join(model_option_set(kind), more);
    order->kind = kind;
    if (!input_source(scope, input, true, &source) ||
        !options_read(scope, &set, &source, &order->options) ||
        !input_table(scope, input, &order->options, &order->data)) {
        return false;
    }
    if (order->data && order->data->row_count == 0) {
        return refuse(scope, HTTP_INVALID, "data", "the data has no rows");
    }
    return order->data || kind->data_optional ||
           refuse(scope, HTTP_INVALID, "data",
                  "%s needs data: send a file with --data-binary @file, or JSON with \"data\"",
                  kind->name);
}

bool model_run(model_function *function, model_call *call)
{
    if (!function(call) || call->out.failed || call->scope->arena.failed) {
        return false;
    }
    return lt_all_finite(call->matrix.values, call->matrix.rows * call->matrix.cols) ||
           refuse(call->scope, HTTP_INVALID, "data",
                  "the arithmetic overflowed; rescale the data to numbers of ordinary size");
}

bool fit_run(const model_kind *kind, model_function *fit, model_call *call, fitted *model)
{
    scope *scope = call->scope;
    bool ran = model_run(fit, call);
    span result = buffer_move(&call->out, &scope->arena);
    if (!ran || !result.data) {
        return false;
    }
    const lt_matrix *embedding = &call->matrix;
    if (embedding->values) {
        span labels = table_encode(scope, &call->labels);
        record_put(scope, &call->state, ".labels", RECORD_BYTES, labels.data, 1, labels.size);
        record_put(scope, &call->state, ".embedding", RECORD_DOUBLES, embedding->values,
                   embedding->rows, embedding->cols);
    }
    *model = (fitted){kind, *call->options, call->state, result};
    return !scope->arena.failed;
}

bool model_embedding(scope *scope, const fitted *model, lt_matrix *embedding)
{
    const record_item *item =
        record_need(scope, &model->state, ".embedding", RECORD_DOUBLES, RECORD_ANY, RECORD_ANY);
    if (item) {
        *embedding = (lt_matrix){item->doubles, item->rows, item->cols};
    }
    return item != NULL;
}

bool model_labels(scope *scope, const fitted *model, table *labels)
{
    span stored;
    return record_bytes(scope, &model->state, ".labels", &stored) &&
           table_decode(scope, stored, labels);
}
