/* The `umap` kind. */
#include "core/embed/umap.h"

#include <float.h>

#include "api/model/kinds/chart.h"

enum {
    MOST_NEGATIVE_SAMPLES = 100,
    MOST_REPULSION = 1000,
};

static const option umap_options[] = {
    {"n_components", OPTION_COUNT, .fallback = "2", .min = 1, .max = LT_UMAP_MOST_DIMS,
     .help = "Dimensions of the embedding"},
    {"n_neighbors", OPTION_COUNT, .fallback = "15", .min = 2, .max = INT32_MAX,
     .help = "Rows in a neighbourhood, its own included; the default shrinks to fit few rows"},
    {"min_dist", OPTION_NUMBER, .fallback = "0.1", .min = 0, .max = INFINITY,
     .help = "How closely rows may be packed; at most spread"},
    {"spread", OPTION_NUMBER, .fallback = "1", .min = 1e-3, .max = 1e3,
     .help = "The distance over which similarity in the embedding falls off"},
    {"init", OPTION_CHOICE, .fallback = "spectral", .choices = CHART_STARTS,
     .help = "Where the rows start"},
    {"n_epochs", OPTION_COUNT, .min = 1, .max = CHART_MAX_ITERATIONS,
     .help = "By default 500, or 200 above 10,000 rows"},
    {"max_iter", OPTION_COUNT, .min = 1, .max = CHART_MAX_ITERATIONS,
     .help = "Another name for n_epochs"},
    {"tol", OPTION_NUMBER, .fallback = "0", .min = 0, .max = INFINITY,
     .help = "Stop when the rows' root-mean-square move in an epoch is below this"},
    {"learning_rate", OPTION_NUMBER, .fallback = "1", .min = 0, .above_min = true, .max = 1e3,
     .help = "The length of the first steps"},
    {"repulsion_strength", OPTION_NUMBER, .fallback = "1", .min = 0, .max = MOST_REPULSION,
     .help = "The weight of negative samples"},
    {"negative_sample_rate", OPTION_COUNT, .fallback = "5", .min = 0, .max = MOST_NEGATIVE_SAMPLES,
     .help = "Negative samples for each sampled edge"},
    {0},
};

static bool read_settings(model_call *call, lt_umap_options *settings)
{
    const options *given = call->options;
    size_t epochs = option_count(given, "n_epochs");
    size_t max_iter = option_count(given, "max_iter");
    if (epochs > 0 && max_iter > 0 && epochs != max_iter) {
        return refuse(call->scope, HTTP_INVALID, "max_iter",
                      "max_iter is another name for n_epochs; give only one of them");
    }
    *settings = (lt_umap_options){
        .chart = chart_read_options(call),
        .n_neighbors = option_given(given, "n_neighbors") ? option_count(given, "n_neighbors") : 0,
        .min_dist = option_number(given, "min_dist"),
        .spread = option_number(given, "spread"),
        .epochs = lt_max(epochs, max_iter),
        .learning_rate = option_number(given, "learning_rate"),
        .repulsion_strength = option_number(given, "repulsion_strength"),
        .negative_sample_rate = option_count(given, "negative_sample_rate"),
        .tol = option_number(given, "tol"),
    };
    return true;
}

static void store(model_call *call, const lt_umap *umap)
{
    scope *scope = call->scope;
    record_put_number(scope, &call->state, "a", umap->a);
    record_put_number(scope, &call->state, "b", umap->b);
    record_put_number(scope, &call->state, "n_neighbors", umap->n_neighbors);
    record_put_number(scope, &call->state, "repulsion_strength", umap->repulsion_strength);
    record_put_number(scope, &call->state, "negative_sample_rate", umap->negative_sample_rate);
}

static bool load(model_call *call, const lt_chart *chart, lt_umap *umap)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    umap->seed = option_count(&call->model->options, "seed");
    return chart_load_number(call, "a", DBL_MIN, DBL_MAX, &umap->a) &&
           chart_load_number(call, "b", DBL_MIN, DBL_MAX, &umap->b) &&
           chart_load_number(call, "repulsion_strength", 0, MOST_REPULSION,
                             &umap->repulsion_strength) &&
           record_count(scope, state, "negative_sample_rate", MOST_NEGATIVE_SAMPLES,
                        &umap->negative_sample_rate) &&
           record_count(scope, state, "n_neighbors", chart->points.rows, &umap->n_neighbors) &&
           (umap->n_neighbors > 0 || record_damaged(scope, "n_neighbors"));
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    lt_umap_options settings;
    lt_matrix data;
    lt_chart_fit fitted;
    lt_umap umap;
    if (!read_settings(call, &settings) || !model_features(call, MISSING_BY_OPTION, NULL, &data) ||
        !scope_check(scope, lt_umap_check(&scope->task, data.rows, &settings)) ||
        !scope_reserve(scope, lt_umap_memory(data.rows, data.cols, &settings)) ||
        !scope_check(scope,
                     lt_umap_fit(&scope->task, &scope->arena, data, &settings, &fitted, &umap))) {
        return false;
    }
    store(call, &umap);
    emit_number(&call->out, "a", umap.a);
    emit_number(&call->out, "b", umap.b);
    emit_count(&call->out, "n_neighbors", umap.n_neighbors);
    emit_count(&call->out, "n_epochs", fitted.iterations);
    chart_keep(call, &fitted);
    return true;
}

static bool transform(model_call *call)
{
    chart_query query;
    lt_umap umap;
    return chart_query_open(call, LT_UMAP_MOST_DIMS, &query) && load(call, &query.chart, &umap) &&
           scope_check(call->scope, lt_umap_transform(&call->scope->task, &query.chart, &umap,
                                                      query.features, query.embedding));
}

const model_kind umap_model = {
    .name = "umap",
    .summary = "UMAP: an embedding of the graph of nearest neighbours, in any dimension",
    .options = {{umap_options, chart_options, missing_options}},
    .fit = fit,
    .actions = {[ACTION_TRANSFORM] = {transform}},
};
