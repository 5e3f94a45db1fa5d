#include "api/model/kinds/maps.h"

const option map_distance_options[] = {
    {"n_components", OPTION_COUNT, .fallback = "2", .min = 1, .max = MAP_MAX_COMPONENTS,
     .help = "Dimensions of the embedding"},
    {"metric", OPTION_CHOICE, .fallback = "euclidean",
     .choices = "euclidean|cosine|manhattan|precomputed",
     .help = "How rows are compared; with precomputed, the data is the matrix of distances"},
    MAP_EIGEN_OPTIONS,
    {0},
};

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

bool map_load_metric(model_call *call, lt_metric *metric)
{
    size_t number = 0;
    if (!record_count(call->scope, &call->model->state, "metric", LT_METRIC_COUNT - 1, &number)) {
        return false;
    }
    *metric = (lt_metric)number;
    return true;
}

void map_put_points(model_call *call, const lt_points *points)
{
    scope *scope = call->scope;
    record_put(scope, &call->state, "points", RECORD_FLOATS, points->values, points->rows,
               points->cols);
    model_put_matrix(call, "center", points->center, 1, points->cols);
    record_put_number(scope, &call->state, "unit", points->unit);
    record_put_number(scope, &call->state, "metric", points->metric);
}

bool map_load_points(model_call *call, size_t rows, lt_points *points)
{
    const record *state = &call->model->state;
    const record_item *values =
        record_need(call->scope, state, "points", RECORD_FLOATS, rows, RECORD_ANY);
    lt_matrix center;
    if (!values || !model_load_matrix(call, "center", 1, values->cols, &center)) {
        return false;
    }
    *points = (lt_points){.rows = values->rows,
                          .cols = values->cols,
                          .values = values->floats,
                          .center = center.values};
    return map_load_metric(call, &points->metric) &&
           record_number(call->scope, state, "unit", &points->unit) &&
           (points->metric != LT_PRECOMPUTED || points->rows == points->cols ||
            record_damaged(call->scope, "points"));
}
