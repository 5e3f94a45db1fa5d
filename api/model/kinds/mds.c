/* The `mds` kind. */
#include "core/embed/mds.h"

#include "api/model/kinds/maps.h"

static const option mds_options[] = {
    {"landmarks", OPTION_COUNT, .min = 2, .max = INFINITY,
     .help = "Fit on this many random rows and place the others, at a cost linear in the rows"},
    {0},
};

static bool check_size(scope *scope, const lt_matrix *features, const lt_mds_options *settings)
{
    size_t rows = features->rows;
    bool all = settings->landmarks == 0;
    return scope_within(scope, LIMIT_DENSE_ROWS, all ? rows : lt_min(settings->landmarks, rows),
                        "landmarks",
                        all ? "set landmarks, to 1000 for instance" : "use fewer landmarks") &&
           scope_reserve(scope, lt_mds_memory(rows, features->cols, settings));
}

static void store(model_call *call, const lt_mds *map)
{
    record_put_number(call->scope, &call->state, "metric", map->metric);
    model_put_matrix(call, "axes", map->axes, map->count, map->inputs);
    model_put_matrix(call, "center", map->center, 1, map->inputs);
    model_put_matrix(call, "shift", map->shift, 1, map->count);
    if (map->metric == LT_PRECOMPUTED) {
        record_put(call->scope, &call->state, "chosen", RECORD_INDICES, map->chosen, 1,
                   map->inputs);
    } else if (map->metric != LT_EUCLIDEAN) {
        model_put_matrix(call, "landmarks", map->landmarks, map->inputs, map->cols);
    }
}

static bool load_landmarks(model_call *call, lt_mds *map)
{
    const record *state = &call->model->state;
    if (map->metric != LT_PRECOMPUTED) {
        map->landmarks = record_doubles(call->scope, state, "landmarks", map->inputs, map->cols);
        return map->landmarks != NULL;
    }
    const record_item *chosen =
        record_need(call->scope, state, "chosen", RECORD_INDICES, 1, map->inputs);
    for (size_t j = 0; chosen && j < map->inputs; j++) {
        if (chosen->indices[j] >= map->cols) {
            return record_damaged(call->scope, "chosen");
        }
        map->chosen = chosen->indices;
    }
    return chosen != NULL;
}

/* All but the landmarks, for data of `cols` columns; with RECORD_ANY, as many as the axes have. */
static bool load_axes(model_call *call, size_t cols, lt_mds *map)
{
    lt_metric metric = LT_EUCLIDEAN;
    lt_matrix axes;
    lt_matrix center;
    lt_matrix shift;
    if (!map_load_metric(call, &metric) ||
        !model_load_matrix(call, "axes", RECORD_ANY, metric == LT_EUCLIDEAN ? cols : RECORD_ANY,
                           &axes) ||
        !model_load_matrix(call, "center", 1, axes.cols, &center) ||
        !model_load_matrix(call, "shift", 1, axes.rows, &shift)) {
        return false;
    }
    *map = (lt_mds){
        .metric = metric,
        .cols = cols == RECORD_ANY ? axes.cols : cols,
        .inputs = axes.cols,
        .count = axes.rows,
        .center = center.values,
        .axes = axes.values,
        .shift = shift.values,
    };
    return true;
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    lt_mds_options settings = {
        .metric = (lt_metric)option_count(call->options, "metric"),
        .landmarks = option_count(call->options, "landmarks"),
        .eigen = map_read_eigen_options(call, option_count(call->options, "n_components")),
    };
    lt_matrix features;
    lt_mds_result result;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features) ||
        !check_size(scope, &features, &settings) ||
        !scope_check(scope,
                     lt_mds_fit(&scope->task, &scope->arena, &features, &settings, &result))) {
        return false;
    }
    store(call, &result.map);
    emit_count(&call->out, "n_components", result.map.count);
    emit_numbers(&call->out, "eigenvalues", result.eigenvalues, result.map.count);
    call->matrix = (lt_matrix){result.embedding, features.rows, result.map.count};
    return true;
}

static bool transform(model_call *call)
{
    scope *scope = call->scope;
    lt_matrix features;
    lt_mds map;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features) ||
        !load_axes(call, features.cols, &map) ||
        (map.metric != LT_EUCLIDEAN && !load_landmarks(call, &map))) {
        return false;
    }
    double *embedding = map_answer(call, features.rows, map.count);
    return embedding && scope_check(scope, lt_mds_transform(&scope->task, &map, features.values,
                                                            features.rows, embedding));
}

static bool inverse_transform(model_call *call)
{
    scope *scope = call->scope;
    lt_matrix coordinates;
    lt_mds map;
    if (!load_axes(call, RECORD_ANY, &map) || !model_coordinates(call, map.count, &coordinates)) {
        return false;
    }
    double *data = map_answer(call, coordinates.rows, map.cols);
    return data &&
           scope_check(scope, lt_mds_inverse(&scope->task, &map, coordinates.values,
                                             coordinates.rows, data)) &&
           model_name_features(call);
}

const model_kind mds_model = {
    .name = "mds",
    .summary = "Classical multidimensional scaling: coordinates that reproduce distances",
    .options = {{map_distance_options, mds_options, missing_options}},
    .fit = fit,
    .actions =
        {
            [ACTION_TRANSFORM] = {transform},
            [ACTION_INVERSE_TRANSFORM] = {inverse_transform},
        },
};
