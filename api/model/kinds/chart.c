#include "api/model/kinds/chart.h"

#include <float.h>

const option chart_options[] = {
    {"metric", OPTION_CHOICE, .fallback = "euclidean",
     .choices = "euclidean|cosine|manhattan|precomputed",
     .help = "How rows are compared; with precomputed, the data is a square matrix of distances"},
    {0},
};

lt_chart_options chart_read_options(const model_call *call)
{
    return (lt_chart_options){
        .dims = option_count(call->options, "n_components"),
        .metric = (lt_metric)option_count(call->options, "metric"),
        .start = (lt_chart_start)option_count(call->options, "init"),
        .seed = option_count(call->options, "seed"),
    };
}

void chart_keep(model_call *call, const lt_chart_fit *fit)
{
    scope *scope = call->scope;
    record *state = &call->state;
    const lt_chart *chart = &fit->chart;
    const lt_points *points = &chart->points;
    record_put_number(scope, state, "rows", chart->rows);
    record_put(scope, state, "sources", RECORD_INDICES, chart->sources, points->rows, 1);
    record_put(scope, state, "places", RECORD_FLOATS, chart->places, points->rows, chart->dims);
    if (points->metric == LT_PRECOMPUTED) { /* new rows bring their own distances */
        record_put_number(scope, state, "metric", points->metric);
        record_put_number(scope, state, "unit", points->unit);
    } else {
        map_put_points(call, points);
    }
    call->matrix = fit->embedding;
    emit_number(&call->out, "neighbor_recall", fit->neighbor_recall);
    emit_count(&call->out, "distinct_rows", points->rows);
}

bool chart_load_number(model_call *call, const char *name, double least, double most, double *value)
{
    return record_number(call->scope, &call->model->state, name, value) &&
           ((*value >= least && *value <= most) || record_damaged(call->scope, name));
}

static bool load_places(model_call *call, size_t most_dims, lt_chart *chart)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    const record_item *places =
        record_need(scope, state, "places", RECORD_FLOATS, RECORD_ANY, RECORD_ANY);
    if (!places || !record_count(scope, state, "rows", INT32_MAX, &chart->rows)) {
        return false;
    }
    if (places->rows < 1 || places->rows > chart->rows || places->cols < 1 ||
        places->cols > most_dims) {
        return record_damaged(scope, "places");
    }
    const record_item *sources =
        record_need(scope, state, "sources", RECORD_INDICES, places->rows, 1);
    if (!sources) {
        return false;
    }
    for (size_t i = 0; i < places->rows; i++) {
        if (sources->indices[i] >= chart->rows) {
            return record_damaged(scope, "sources");
        }
    }
    chart->points.rows = places->rows;
    chart->sources = sources->indices;
    chart->dims = places->cols;
    chart->places = places->floats;
    return true;
}

/* `points->rows` is already set. */
static bool load_points(model_call *call, lt_points *points)
{
    if (!map_load_metric(call, &points->metric)) {
        return false;
    }
    if (points->metric != LT_PRECOMPUTED) {
        return map_load_points(call, points->rows, points);
    }
    points->cols = points->rows;
    points->center = LT_ARRAY(&call->scope->arena, double, points->cols);
    return points->center && chart_load_number(call, "unit", DBL_MIN, DBL_MAX, &points->unit);
}

bool chart_query_open(model_call *call, size_t most_dims, chart_query *query)
{
    *query = (chart_query){0};
    if (!model_features(call, MISSING_BY_OPTION, NULL, &query->features) ||
        !load_places(call, most_dims, &query->chart) || !load_points(call, &query->chart.points) ||
        !scope_reserve(call->scope, lt_chart_placing_memory(&query->chart, query->features.rows))) {
        return false;
    }
    query->embedding = map_answer(call, query->features.rows, query->chart.dims);
    return query->embedding != NULL;
}
