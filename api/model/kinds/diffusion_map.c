/* The `diffusion_map` kind. */
#include "api/model/kinds/maps.h"
#include "core/embed/diffusion.h"

static const option diffusion_options[] = {
    {"epsilon", OPTION_NUMBER, .min = 0, .above_min = true, .max = INFINITY, .choices = "auto",
     .help = "The kernel is exp(-d²/epsilon); by default it follows the spacing of the rows"},
    {"diffusion_time", OPTION_NUMBER, .fallback = "1", .min = 0, .max = INFINITY,
     .help = "Steps of the random walk; more leave only the coarser structure"},
    {"alpha", OPTION_NUMBER, .fallback = "0", .min = 0, .max = 1,
     .help = "How far to remove the effect of uneven density, from 0 (not) to 1 (wholly)"},
    {"n_neighbors", OPTION_COUNT, .min = 1, .max = INFINITY,
     .help = "Join each row to this many others, and not to all; needed for large data"},
    {0},
};

static void store(model_call *call, const lt_diffusion *map)
{
    scope *scope = call->scope;
    record *state = &call->state;
    record_put_number(scope, state, "metric", map->metric);
    record_put_number(scope, state, "epsilon", map->epsilon);
    record_put_number(scope, state, "neighbors", map->neighbors);
    model_put_matrix(call, "damping", map->damping, 1, map->rows);
    model_put_matrix(call, "eigenvalues", map->eigenvalues, 1, map->count);
    if (map->neighbors > 0) {
        map_put_points(call, &map->points);
    } else if (map->metric != LT_PRECOMPUTED) {
        model_put_matrix(call, "reference", map->reference.values, map->rows, map->reference.cols);
    }
}

static bool load_reference(model_call *call, size_t cols, lt_diffusion *map)
{
    if (map->metric == LT_PRECOMPUTED && cols != map->rows) {
        return record_damaged(call->scope, "damping");
    }
    if (map->neighbors > 0) {
        return map_load_points(call, map->rows, &map->points);
    }
    map->reference = (lt_matrix){NULL, map->rows, cols};
    return map->metric == LT_PRECOMPUTED ||
           model_load_matrix(call, "reference", map->rows, cols, &map->reference);
}

static bool load(model_call *call, size_t cols, lt_diffusion *map)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    lt_matrix embedding;
    lt_matrix damping;
    lt_matrix eigenvalues;
    if (!model_embedding(scope, call->model, &embedding) ||
        !model_load_matrix(call, "damping", 1, embedding.rows, &damping) ||
        !model_load_matrix(call, "eigenvalues", 1, embedding.cols, &eigenvalues)) {
        return false;
    }
    *map = (lt_diffusion){
        .rows = embedding.rows,
        .count = embedding.cols,
        .damping = damping.values,
        .eigenvalues = eigenvalues.values,
        .embedding = embedding.values,
    };
    return map_load_metric(call, &map->metric) &&
           record_number(scope, state, "epsilon", &map->epsilon) &&
           record_count(scope, state, "neighbors", map->rows - 1, &map->neighbors) &&
           load_reference(call, cols, map);
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    lt_matrix features;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features)) {
        return false;
    }
    lt_diffusion_options settings = {
        .metric = (lt_metric)option_count(call->options, "metric"),
        .epsilon = option_number(call->options, "epsilon"),
        .alpha = option_number(call->options, "alpha"),
        .time = option_number(call->options, "diffusion_time"),
        .neighbors = option_count(call->options, "n_neighbors"),
        .eigen = map_read_eigen_options(call, map_read_components(call, features.rows - 1)),
    };
    if (settings.neighbors == 0 &&
        !scope_within(scope, LIMIT_DENSE_ROWS, features.rows, "n_neighbors",
                      "set n_neighbors, to 15 for instance, for a sparse kernel")) {
        return false;
    }
    lt_diffusion map;
    if (!scope_reserve(scope, lt_diffusion_memory(features.rows, features.cols, &settings)) ||
        !scope_check(scope,
                     lt_diffusion_fit(&scope->task, &scope->arena, &features, &settings, &map))) {
        return false;
    }
    store(call, &map);
    emit_numbers(&call->out, "eigenvalues", map.eigenvalues, map.count);
    emit_number(&call->out, "epsilon", map.epsilon);
    call->matrix = (lt_matrix){map.embedding, map.rows, map.count};
    return true;
}

static bool transform(model_call *call)
{
    scope *scope = call->scope;
    lt_matrix features;
    lt_diffusion map;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features) ||
        !load(call, features.cols, &map)) {
        return false;
    }
    double floats = map.neighbors > 0 ? features.cols + 2.0 * map.neighbors : 0;
    double *embedding = map_answer(call, features.rows, map.count);
    return embedding && scope_reserve(scope, sizeof(float) * floats * features.rows) &&
           scope_check(scope, lt_diffusion_transform(&scope->task, &map, &features, embedding));
}

const model_kind diffusion_map_model = {
    .name = "diffusion_map",
    .summary = "Diffusion map: coordinates in which distance is how slowly a random walk mixes",
    .options = {{map_distance_options, diffusion_options, missing_options}},
    .fit = fit,
    .actions = {[ACTION_TRANSFORM] = {transform}},
};
