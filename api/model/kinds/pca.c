/* The `pca` kind. */
#include "api/model/kinds/pca.h"

#include "core/numeric/parallel.h"

const option pca_options[] = {
    {"n_components", OPTION_NUMBER, .fallback = "2", .min = 0, .above_min = true,
     .max = MAP_MAX_COMPONENTS, .help = "How many components, or below 1 the share of variance"},
    {"whiten", OPTION_FLAG, .fallback = "false", .help = "Give every coordinate unit variance"},
    {"solver", OPTION_CHOICE, .fallback = "auto", .choices = "auto|full|covariance|randomized",
     .help = "How to decompose the data; auto chooses by its shape"},
    MAP_EIGEN_OPTIONS,
    {0},
};

static const option scale_options[] = {
    {"scale", OPTION_FLAG, .fallback = "false",
     .help = "Divide each column by its standard deviation"},
    {0},
};

static const char *const solver_names[] = {
    [LT_PCA_FULL] = "full",
    [LT_PCA_COVARIANCE] = "covariance",
    [LT_PCA_RANDOMIZED] = "randomized",
};

static bool read_settings(model_call *call, const lt_matrix *features, lt_pca_options *settings)
{
    double wanted = option_number(call->options, "n_components");
    if (wanted > 1 && wanted != floor(wanted)) {
        return refuse(call->scope, HTTP_INVALID, "n_components",
                      "n_components is %g; give a whole number, or a share of variance below 1",
                      wanted);
    }
    lt_eigen_options eigen = map_read_eigen_options(call, 0);
    *settings = (lt_pca_options){
        .components = map_read_components(call, lt_min(features->rows, features->cols)),
        .share = wanted < 1 ? wanted : 0,
        .scale = option_flag(call->options, "scale"),
        .whiten = option_flag(call->options, "whiten"),
        .solver = (lt_pca_solver)option_count(call->options, "solver"),
        .tolerance = eigen.tolerance,
        .max_iter = eigen.max_iter,
        .seed = eigen.seed,
    };
    return true;
}

static void store(model_call *call, const lt_pca *pca)
{
    model_put_matrix(call, "components", pca->components, pca->count, pca->features);
    model_put_matrix(call, "mean", pca->mean, 1, pca->features);
    model_put_matrix(call, "scale", pca->scale, 1, pca->features);
    model_put_matrix(call, "variance", pca->variance, 1, pca->count);
    record_put_number(call->scope, &call->state, "whiten", pca->whiten);
}

bool pca_load(model_call *call, size_t features, lt_pca *pca)
{
    lt_matrix components;
    lt_matrix mean;
    lt_matrix scale;
    lt_matrix variance;
    size_t whiten = 0;
    if (!model_load_matrix(call, "components", RECORD_ANY, features, &components) ||
        !model_load_matrix(call, "mean", 1, components.cols, &mean) ||
        !model_load_matrix(call, "scale", 1, components.cols, &scale) ||
        !model_load_matrix(call, "variance", 1, components.rows, &variance) ||
        !record_count(call->scope, &call->model->state, "whiten", 1, &whiten)) {
        return false;
    }
    *pca = (lt_pca){
        .features = components.cols,
        .count = components.rows,
        .mean = mean.values,
        .scale = scale.values,
        .components = components.values,
        .variance = variance.values,
        .whiten = whiten == 1,
    };
    return true;
}

static void emit_result(model_call *call, const lt_pca *pca, size_t rows)
{
    buffer *out = &call->out;
    emit_count(out, "n_components", pca->count);
    emit_text(out, "solver", solver_names[pca->solver]);
    emit_numbers(out, "explained_variance", pca->variance, pca->count);
    emit_list(out, "explained_variance_ratio");
    for (size_t i = 0; i < pca->count; i++) {
        double variance = pca->variance[i];
        emit_number(out, NULL, variance > 0 ? variance / fmax(variance, pca->total_variance) : 0);
    }
    emit_list_end(out);
    emit_list(out, "singular_values");
    for (size_t i = 0; i < pca->count; i++) {
        emit_number(out, NULL, sqrt(pca->variance[i]) * sqrt(rows - 1.0));
    }
    emit_list_end(out);
    emit_numbers(out, "mean", pca->mean, pca->features);
    if (option_flag(call->options, "scale")) {
        emit_numbers(out, "scale", pca->scale, pca->features);
    }
    emit_matrix(out, "components", pca->components, pca->count, pca->features);
}

bool pca_embed(model_call *call, const lt_pca *pca, const lt_matrix *features)
{
    scope *scope = call->scope;
    double *embedding = map_answer(call, features->rows, pca->count);
    return embedding && scope_check(scope, lt_pca_transform(&scope->task, pca, features->values,
                                                            features->rows, embedding));
}

bool pca_fit_features(model_call *call, const lt_matrix *features)
{
    scope *scope = call->scope;
    size_t threads = lt_pool_width(scope->task.pool);
    lt_pca_options settings;
    lt_pca pca;
    if (!read_settings(call, features, &settings) ||
        !scope_reserve(scope, lt_pca_memory(features->rows, features->cols, &settings, threads)) ||
        !scope_check(scope, lt_pca_fit(&scope->task, &scope->arena, features, &settings, &pca))) {
        return false;
    }
    store(call, &pca);
    emit_result(call, &pca, features->rows);
    return pca_embed(call, &pca, features);
}

bool pca_reconstruct(model_call *call, const lt_pca *pca)
{
    scope *scope = call->scope;
    lt_matrix coordinates;
    if (!model_coordinates(call, pca->count, &coordinates)) {
        return false;
    }
    double *data = map_answer(call, coordinates.rows, pca->features);
    return data && scope_check(scope, lt_pca_inverse(&scope->task, pca, coordinates.values,
                                                     coordinates.rows, data));
}

static bool fit(model_call *call)
{
    lt_matrix features;
    return model_features(call, MISSING_BY_OPTION, NULL, &features) &&
           pca_fit_features(call, &features);
}

static bool transform(model_call *call)
{
    lt_matrix features;
    lt_pca pca;
    return model_features(call, MISSING_BY_OPTION, NULL, &features) &&
           pca_load(call, features.cols, &pca) && pca_embed(call, &pca, &features);
}

static bool inverse_transform(model_call *call)
{
    lt_pca pca;
    return pca_load(call, RECORD_ANY, &pca) && pca_reconstruct(call, &pca) &&
           model_name_features(call);
}

const model_kind pca_model = {
    .name = "pca",
    .summary = "Principal components: the directions in which the data varies most",
    .options = {{pca_options, scale_options, missing_options}},
    .fit = fit,
    .actions =
        {
            [ACTION_TRANSFORM] = {transform},
            [ACTION_INVERSE_TRANSFORM] = {inverse_transform},
        },
};
