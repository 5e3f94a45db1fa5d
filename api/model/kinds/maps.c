#include "api/model/kinds/maps.h"

lt_eigen_options map_read_eigen_options(const model_call *call, size_t count)
{
    const double attainable = 1e-14;
    return (lt_eigen_options){
        .count = count,
        .tolerance = fmax(option_number(call->options, "tol"), attainable),
        .max_iter = option_count(call->options, "max_iter"),
        .seed = option_count(call->options, "seed"),
        .stage = "eigenvectors",
    };
}

size_t map_read_components(model_call *call, size_t most)
{
    size_t count = option_count(call->options, "n_components");
    if (count <= most || most == 0 || option_given(call->options, "n_components")) {
        return count;
    }
    scope_warn(call->scope, "n_components was lowered to %zu, the most that this data has", most);
    return most;
}

double *map_answer(model_call *call, size_t rows, size_t cols)
{
    if (!scope_reserve(call->scope, (double)sizeof(double) * rows * cols)) {
        return NULL;
    }
    double *values = LT_MATRIX(&call->scope->arena, double, rows, cols);
    if (values) {
        call->matrix = (lt_matrix){values, rows, cols};
    }
    return values;
}

void map_put(model_call *call, const char *name, const double *values, size_t rows, size_t cols)
{
    record_put(call->scope, &call->state, name, RECORD_DOUBLES, values, rows, cols);
}

bool map_load(model_call *call, const char *name, size_t rows, size_t cols, lt_matrix *matrix)
{
    const record_item *item =
        record_need(call->scope, &call->model->state, name, RECORD_DOUBLES, rows, cols);
    if (!item) {
        return false;
    }
    if (item->rows == 0 || item->cols == 0) {
        return record_damaged(call->scope, name);
    }
    *matrix = (lt_matrix){item->doubles, item->rows, item->cols};
    return true;
}

bool map_load_metric(model_call *call, lt_metric *metric)
{
    size_t number = 0;
    if (!record_count(call->scope, &call->model->state, "metric", LT_METRIC_COUNT - 1, &number)) {
        return false;
    }
    *metric = (lt_metric)number;
    return true;
}
