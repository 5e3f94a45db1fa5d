/* The `random_projection` kind. The matrix is stored, so no later release need draw it alike. */
#include "core/embed/random_projection.h"

#include "api/model/kinds/maps.h"
#include "core/numeric/blocks.h"

static const option projection_options[] = {
    {"n_components", OPTION_COUNT, .min = 1, .max = MAP_MAX_COMPONENTS,
     .help = "Dimensions of the embedding; 2 when neither this nor eps or delta is given"},
    {"eps", OPTION_NUMBER, .fallback = "0.1", .min = 0, .above_min = true, .max = 1,
     .help = "Use enough dimensions to keep every squared distance within 1 ± eps of itself"},
    {"delta", OPTION_NUMBER, .fallback = "0.05", .min = 0, .above_min = true, .max = 1,
     .help = "The chance allowed that some distance strays further"},
    {"distribution", OPTION_CHOICE, .fallback = "gaussian", .choices = "gaussian|sparse",
     .help = "Of the entries: normal, or ±√3 with probability 1/6 each and otherwise 0"},
    {0},
};

static bool choose_dimension(model_call *call, const lt_matrix *features, size_t *count)
{
    const options *options = call->options;
    bool counted = option_given(options, "n_components");
    if (!option_given(options, "eps") && !option_given(options, "delta")) {
        *count = counted ? option_count(options, "n_components") : 2;
        return true;
    }
    if (counted) {
        return refuse(call->scope, HTTP_INVALID, "n_components",
                      "eps and delta decide n_components; give them or it, but not both");
    }
    double eps = option_number(options, "eps");
    double delta = option_number(options, "delta");
    if (eps == 1 || delta == 1) {
        const char *name = eps == 1 ? "eps" : "delta";
        return refuse(call->scope, HTTP_INVALID, name, "%s must be below 1", name);
    }
    double needed = lt_projection_dimension(features->rows, eps, delta);
    if (needed > MAP_MAX_COMPONENTS) {
        return refuse(call->scope, HTTP_INVALID, "eps",
                      "eps = %g would need over %d dimensions; raise it", eps, MAP_MAX_COMPONENTS);
    }
    *count = (size_t)needed;
    return true;
}

static bool project(model_call *call, const lt_matrix *features, const lt_matrix *R)
{
    scope *scope = call->scope;
    double *embedding = map_answer(call, features->rows, R->cols);
    return embedding &&
           scope_check(scope, lt_blocks_multiply(&scope->task, features->rows, features->values,
                                                 R->rows, R->values, R->cols, embedding));
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    lt_matrix features;
    size_t count = 0;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features) ||
        !choose_dimension(call, &features, &count) ||
        !scope_reserve(scope, (double)sizeof(double) * features.cols * count)) {
        return false;
    }
    if (count > features.cols) {
        scope_warn(scope, "%zu components are more than the %zu columns, so nothing is reduced",
                   count, features.cols);
    }
    lt_projection_distribution distribution = option_count(call->options, "distribution");
    uint64_t seed = option_count(call->options, "seed");
    double *R = LT_MATRIX(&scope->arena, double, features.cols, count);
    if (!R || !scope_check(scope, lt_projection_draw(&scope->task, distribution, seed,
                                                     features.cols, count, R))) {
        return false;
    }
    model_put_matrix(call, "projection", R, features.cols, count);
    emit_count(&call->out, "n_components", count);
    return project(call, &features, &(lt_matrix){R, features.cols, count});
}

static bool transform(model_call *call)
{
    lt_matrix features;
    lt_matrix R;
    return model_features(call, MISSING_BY_OPTION, NULL, &features) &&
           model_load_matrix(call, "projection", features.cols, RECORD_ANY, &R) &&
           project(call, &features, &R);
}

static bool inverse_transform(model_call *call)
{
    enum {
        MATRIX_COPIES = 6 /* its transpose, and squares no larger than it */
    };
    scope *scope = call->scope;
    lt_matrix R;
    lt_matrix coordinates;
    if (!model_load_matrix(call, "projection", RECORD_ANY, RECORD_ANY, &R) ||
        !model_coordinates(call, R.cols, &coordinates) ||
        !scope_reserve(scope, (double)sizeof(double) * R.cols *
                                  (MATRIX_COPIES * R.rows + coordinates.rows))) {
        return false;
    }
    double *data = map_answer(call, coordinates.rows, R.rows);
    return data &&
           scope_check(scope, lt_projection_invert(&scope->task, &R, coordinates.values,
                                                   coordinates.rows, data)) &&
           model_name_features(call);
}

const model_kind random_projection_model = {
    .name = "random_projection",
    .summary = "Random projection: fewer dimensions with nearly the same distances",
    .options = {{projection_options, missing_options}},
    .fit = fit,
    .actions =
        {
            [ACTION_TRANSFORM] = {transform},
            [ACTION_INVERSE_TRANSFORM] = {inverse_transform},
        },
};
