/* Normal components in requests, results and records, for gmm, kmeans and hmm. */
#include "api/model/kinds/latent.h"

#include "core/numeric/parallel.h"

static const struct {
    const char *name;
    const char *shape;
} covariance_types[] = {
    [LT_COVARIANCE_FULL] = {"full", "a matrix for each"},
    [LT_COVARIANCE_TIED] = {"tied", "one matrix"},
    [LT_COVARIANCE_DIAGONAL] = {"diag", "a row of variances for each"},
    [LT_COVARIANCE_SPHERICAL] = {"spherical", "a variance for each"},
};

/* Appends the numbers of nested lists, counting those beyond `room` too. False for anything else.
 * The depth of JSON is limited, and so is this recursion. */
static bool flatten(span json, double *values, size_t room, size_t *count)
{
    if (scan_type_of(json) == SCAN_NUMBER) {
        if (*count < room) {
            values[*count] = scan_number(json);
        }
        ++*count;
        return true;
    }
    if (scan_type_of(json) != SCAN_LIST) {
        return false;
    }
    for (scan_walk at = scan_enter(json); scan_next(&at);) {
        if (!flatten(at.value, values, room, count)) {
            return false;
        }
    }
    return true;
}

static void covariances_fill(const lt_gaussians *gaussians, double variance)
{
    size_t d = gaussians->type <= LT_COVARIANCE_TIED ? gaussians->dimension : 1;
    for (size_t i = 0; i < lt_gaussians_covariance_size(gaussians); i++) {
        gaussians->covariances[i] = i % d == i / d % d ? variance : 0;
    }
}

bool gaussians_read_covariances(scope *scope, lt_arena *arena, const options *options,
                                const char *name, lt_gaussians *gaussians)
{
    span json = option_get(options, name)->json;
    if (!option_given(options, name)) {
        return true;
    }
    size_t size = lt_gaussians_covariance_size(gaussians);
    size_t count = 0;
    if (!scope_reserve(scope, (double)size * sizeof(double))) {
        return false;
    }
    gaussians->covariances = LT_ARRAY(arena, double, size);
    if (!gaussians->covariances) {
        return false;
    }
    if (scan_type_of(json) == SCAN_NUMBER) {
        covariances_fill(gaussians, scan_number(json));
    } else if (!flatten(json, gaussians->covariances, size, &count) || count != size) {
        return refuse(scope, HTTP_INVALID, name,
                      "with covariance_type %s, %s must be %s: %zu numbers in all",
                      covariance_types[gaussians->type].name, name,
                      covariance_types[gaussians->type].shape, size);
    }
    return scope_check(scope, lt_gaussians_check(&scope->task, gaussians, name));
}

void gaussians_emit(buffer *out, const lt_gaussians *gaussians)
{
    size_t k = gaussians->count;
    size_t d = gaussians->dimension;
    emit_text(out, "covariance_type", covariance_types[gaussians->type].name);
    emit_matrix(out, "means", gaussians->means, k, d);
    if (gaussians->type == LT_COVARIANCE_SPHERICAL) {
        emit_numbers(out, "covariances", gaussians->covariances, k);
    } else if (gaussians->type == LT_COVARIANCE_FULL) {
        emit_list(out, "covariances");
        for (size_t c = 0; c < k; c++) {
            emit_matrix(out, NULL, gaussians->covariances + c * d * d, d, d);
        }
        emit_list_end(out);
    } else {
        size_t rows = lt_gaussians_covariance_size(gaussians) / d;
        emit_matrix(out, "covariances", gaussians->covariances, rows, d);
    }
}

void gaussians_store(model_call *call, const lt_gaussians *gaussians)
{
    record_put_number(call->scope, &call->state, "covariance_type", gaussians->type);
    model_put_matrix(call, "means", gaussians->means, gaussians->count, gaussians->dimension);
    model_put_matrix(call, "covariances", gaussians->covariances, 1,
                     lt_gaussians_covariance_size(gaussians));
}

bool gaussians_load(model_call *call, size_t count, lt_gaussians *gaussians)
{
    size_t type = 0;
    if (!record_count(call->scope, &call->model->state, "covariance_type", LT_COVARIANCE_SPHERICAL,
                      &type)) {
        return false;
    }
    *gaussians = (lt_gaussians){count, RECORD_ANY, (lt_covariance_type)type};
    gaussians->means = latent_load(call, "means", &gaussians->count, &gaussians->dimension);
    if (!gaussians->means) {
        return false;
    }
    size_t size = lt_gaussians_covariance_size(gaussians);
    gaussians->covariances = latent_load(call, "covariances", &(size_t){1}, &size);
    return gaussians->covariances &&
           scope_reserve(call->scope,
                         gaussians_bytes(call, count, gaussians->dimension, gaussians->type));
}

double gaussians_bytes(const model_call *call, size_t count, size_t dimension,
                       lt_covariance_type type)
{
    const double copies = 24; /* partial sums, the best run, factors, and the answer's text */
    const double slab_rows = 128;
    double each = (double)dimension * (type <= LT_COVARIANCE_TIED ? dimension + 1 : 2);
    double scratch = slab_rows * (3.0 * dimension + count) * lt_pool_width(call->scope->task.pool);
    return (copies * count * each + scratch) * sizeof(double);
}

bool gmm_classify(model_call *call, const lt_gmm *mixture, lt_matrix *features,
                  lt_membership *membership)
{
    scope *scope = call->scope;
    return model_features(call, MISSING_BY_OPTION, NULL, features) &&
           (features->cols == mixture->components.dimension || record_damaged(scope, "means")) &&
           membership_open(call, features->rows, mixture->components.count, membership) &&
           scope_check(scope, lt_gmm_predict(&scope->task, mixture, *features, membership));
}

bool gmm_draw(model_call *call, const lt_gmm *mixture)
{
    scope *scope = call->scope;
    latent_draws draws;
    if (!draws_open(call, mixture->components.dimension, &draws) ||
        !scope_check(scope, lt_gmm_sample(&scope->task, mixture, draws.n, draws.seed, draws.classes,
                                          draws.values))) {
        return false;
    }
    emit_counts(&call->out, "clusters", draws.classes, draws.n);
    return model_name_features(call);
}

size_t latent_implied_count(const number_array *points, size_t dimension)
{
    return points->rank < 2 && dimension == 1 ? points->cols : points->rows;
}
