/* The `tsne` kind. */
#include "core/embed/tsne.h"

#include <float.h>

#include "api/model/kinds/chart.h"

static const option tsne_options[] = {
    {"n_components", OPTION_COUNT, .fallback = "2", .min = 1, .max = LT_TSNE_MOST_DIMS,
     .help = "Dimensions of the embedding"},
    {"perplexity", OPTION_NUMBER, .fallback = "30", .min = 0, .above_min = true, .max = INFINITY,
     .help = "About how many neighbours a row attends to; the default shrinks to fit few rows"},
    {"init", OPTION_CHOICE, .fallback = "pca", .choices = CHART_STARTS,
     .help = "Where the rows start"},
    {"method", OPTION_CHOICE, .fallback = "auto", .choices = "auto|exact|barnes_hut|fft",
     .help = "How the repulsion between all pairs is summed"},
    {"angle", OPTION_NUMBER, .fallback = "0.5", .min = 0, .max = 1,
     .help = "For barnes_hut: lower is more accurate and slower"},
    {"max_iter", OPTION_COUNT, .fallback = "750", .min = 1, .max = CHART_MAX_ITERATIONS,
     .help = "Iterations, of which the first third, and at most 250, are exaggerated"},
    {"tol", OPTION_NUMBER, .fallback = "1e-7", .min = 0, .max = INFINITY,
     .help = "Stop when the norm of the gradient is below this"},
    {"early_exaggeration", OPTION_NUMBER, .fallback = "12", .min = 1, .max = 1e4,
     .help = "How much harder neighbours pull at first"},
    {"learning_rate", OPTION_NUMBER, .min = 0, .above_min = true, .max = 1e9, .choices = "auto",
     .help = "By default, the number of rows over four times the exaggeration in force"},
    {0},
};

static lt_tsne_options read_settings(const model_call *call)
{
    const options *given = call->options;
    return (lt_tsne_options){
        .chart = chart_read_options(call),
        .perplexity = option_given(given, "perplexity") ? option_number(given, "perplexity") : 0,
        .method = (lt_tsne_method)option_count(given, "method"),
        .angle = option_number(given, "angle"),
        .max_iter = option_count(given, "max_iter"),
        .early_exaggeration = option_number(given, "early_exaggeration"),
        .learning_rate = option_number(given, "learning_rate"),
        .tol = option_number(given, "tol"),
    };
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    lt_tsne_options settings = read_settings(call);
    lt_matrix data;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &data)) {
        return false;
    }
    if (settings.method == LT_TSNE_EXACT &&
        !scope_within(scope, LIMIT_DENSE_ROWS, data.rows, "method", "leave method at auto")) {
        return false;
    }
    lt_chart_fit fitted;
    lt_tsne tsne;
    if (!scope_check(scope, lt_tsne_check(&scope->task, data.rows, &settings)) ||
        !scope_reserve(scope, lt_tsne_memory(data.rows, data.cols, &settings)) ||
        !scope_check(scope,
                     lt_tsne_fit(&scope->task, &scope->arena, data, &settings, &fitted, &tsne))) {
        return false;
    }
    record_put_number(scope, &call->state, "perplexity", tsne.perplexity);
    emit_number(&call->out, "kl_divergence", tsne.kl_divergence);
    emit_number(&call->out, "perplexity", tsne.perplexity);
    emit_count(&call->out, "n_iter", fitted.iterations);
    chart_keep(call, &fitted);
    return true;
}

static bool transform(model_call *call)
{
    chart_query query;
    double perplexity = 0;
    return chart_query_open(call, LT_TSNE_MOST_DIMS, &query) &&
           chart_load_number(call, "perplexity", DBL_TRUE_MIN, DBL_MAX, &perplexity) &&
           scope_check(call->scope, lt_tsne_transform(&call->scope->task, &query.chart, perplexity,
                                                      query.features, query.embedding));
}

const model_kind tsne_model = {
    .name = "tsne",
    .summary = "t-SNE: a picture that keeps each row beside its nearest neighbours",
    .options = {{tsne_options, chart_options, missing_options}},
    .fit = fit,
    .actions = {[ACTION_TRANSFORM] = {transform}},
};
