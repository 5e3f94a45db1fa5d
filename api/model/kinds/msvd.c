/* The `msvd` kind. */
#include "core/embed/msvd.h"

#include "api/model/kind.h"
#include "core/numeric/parallel.h"

static const option msvd_options[] = {
    {"radii", OPTION_NUMBERS, .min = 0, .above_min = true, .max = INFINITY,
     .help = "Radii of the balls; by default up to 24, from a few rows to all"},
    {"n_centers", OPTION_COUNT, .fallback = "64", .min = 1, .max = INFINITY,
     .help = "How many random rows to centre balls on"},
    {"max_dimension", OPTION_COUNT, .fallback = "200", .min = 1, .max = 2000,
     .help = "Wider data is first reduced to this many principal components"},
    {0},
};

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    const number_array *radii = &option_get(call->options, "radii")->array;
    lt_msvd_options settings = {
        .radii = radii->values,
        .radius_count = radii->cols,
        .centers = option_count(call->options, "n_centers"),
        .directions = option_count(call->options, "max_dimension"),
        .seed = option_count(call->options, "seed"),
    };
    size_t threads = lt_pool_width(scope->task.pool);
    lt_matrix features;
    lt_msvd msvd;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &features) ||
        !scope_reserve(scope, lt_msvd_memory(features.rows, features.cols, &settings, threads)) ||
        !scope_check(scope,
                     lt_msvd_fit(&scope->task, &scope->arena, &features, &settings, &msvd))) {
        return false;
    }
    buffer *out = &call->out;
    emit_count(out, "dimension", msvd.dimension);
    emit_numbers(out, "scale_range", msvd.scale_range, LT_COUNT(msvd.scale_range));
    emit_numbers(out, "radii", msvd.radii, msvd.scales);
    emit_numbers(out, "counts", msvd.counts, msvd.scales);
    emit_matrix(out, "singular_values", msvd.singular_values, msvd.scales, msvd.directions);
    return true;
}

const model_kind msvd_model = {
    .name = "msvd",
    .summary = "Multiscale SVD: the intrinsic dimension of the data, and the scales that show it",
    .options = {{msvd_options, missing_options}},
    .fit = fit,
};
