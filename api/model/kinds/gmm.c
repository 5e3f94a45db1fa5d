/* The model kind `gmm`: a mixture of normal distributions. */
#include "api/model/kinds/latent.h"
#include "core/mixture/kmeans.h"

static const option gmm_options[] = {
    SIZE_OPTION("n_components", "1", "components"),
    COVARIANCE_TYPE_OPTION("full"),
    REG_COVAR_OPTION,
    EM_OPTIONS("1", "100", "1e-3", "the mean log-likelihood of a row"),
    {"weights_init", OPTION_NUMBERS, .help = "The weights to start from"},
    {"means_init", OPTION_MATRIX,
     .help = "The means to start from, a row each; their order is kept"},
    {"covariances_init", OPTION_JSON,
     .help = "The covariances to start from, shaped as in the result"},
    {"precisions_init", OPTION_JSON, .help = "Their inverses, in place of covariances_init"},
    {0},
};

typedef struct {
    lt_matrix data;
    lt_gmm_options options;
} gmm_order;

static lt_status gmm_fit_size(const void *user, lt_task *task, lt_arena *arena, size_t size,
                              void *model, lt_mixture_summary *summary)
{
    const gmm_order *order = user;
    lt_gmm_options options = order->options;
    options.n_components = size;
    return lt_gmm_fit(task, arena, order->data, &options, model, summary);
}

/* Replaces precisions, which are known to be positive definite, by covariances. */
static bool precisions_invert(scope *scope, const lt_gaussians *start)
{
    size_t d = start->type <= LT_COVARIANCE_TIED ? start->dimension : 1;
    double *root = LT_MATRIX(&scope->arena, double, d, d);
    for (size_t at = 0; root && at < lt_gaussians_covariance_size(start); at += d * d) {
        double *matrix = start->covariances + at;
        memcpy(root, matrix, d * d * sizeof(double));
        if (!scope_check(scope, lt_cholesky(root, d))) {
            return false;
        }
        lt_identity(matrix, d);
        lt_solve_cholesky(root, d, matrix, d);
    }
    return root != NULL;
}

static bool gmm_read_start(model_call *call, const latent_sizes *sizes, gmm_order *order)
{
    scope *scope = call->scope;
    const options *given = call->options;
    bool inverted = option_given(given, "precisions_init");
    const char *spread = inverted ? "precisions_init" : "covariances_init";
    if (inverted && option_given(given, "covariances_init")) {
        return refuse(scope, HTTP_INVALID, spread,
                      "give precisions_init or covariances_init, not both");
    }
    if (sizes->count > 1 && option_given(given, spread)) {
        return refuse(scope, HTTP_INVALID, spread, "%s needs a single n_components", spread);
    }
    size_t k = sizes->largest;
    lt_gaussians start = {k, order->data.cols, order->options.covariance_type};
    double *weights = NULL;
    if (!latent_option_shares(scope, &scope->arena, given, "weights_init", 1, k, &weights) ||
        !latent_option_values(scope, &scope->arena, given, "means_init", k, start.dimension,
                              &start.means) ||
        !gaussians_read_covariances(scope, &scope->arena, given, spread, &start)) {
        return false;
    }
    order->options.weights = weights;
    order->options.means = start.means;
    order->options.covariances = start.covariances;
    return !inverted || precisions_invert(scope, &start);
}

static bool gmm_admit(model_call *call, const gmm_order *order, size_t k)
{
    lt_covariance_type type = order->options.covariance_type;
    return (type > LT_COVARIANCE_TIED ||
            scope_within(call->scope, LIMIT_DENSE_STATES, order->data.cols, "covariance_type",
                         "use covariance_type=diag, or reduce the columns with pca first")) &&
           scope_reserve(call->scope, gaussians_bytes(call, k, order->data.cols, type) +
                                          lt_kmeans_memory(order->data.rows, order->data.cols));
}

static bool gmm_fit(model_call *call)
{
    gmm_order order = {
        .options = {
            .covariance_type = (lt_covariance_type)option_count(call->options, "covariance_type"),
            .reg_covar = option_number(call->options, "reg_covar"),
            .em = latent_em_options(call->options),
        }};
    if (!model_features(call, MISSING_BY_OPTION, NULL, &order.data)) {
        return false;
    }
    size_t implied = lt_max(
        latent_implied_count(&option_get(call->options, "means_init")->array, order.data.cols),
        option_get(call->options, "weights_init")->array.cols);
    latent_sizes sizes;
    lt_gmm mixture;
    if (!latent_sizes_read(call, "n_components", implied, &sizes) ||
        !gmm_admit(call, &order, sizes.largest) || !gmm_read_start(call, &sizes, &order) ||
        !latent_choose(call, &sizes, gmm_fit_size, &order, &mixture, sizeof mixture)) {
        return false;
    }
    latent_keep_vector(call, "weights", mixture.weights, mixture.components.count);
    gaussians_emit(&call->out, &mixture.components);
    gaussians_store(call, &mixture.components);
    return true;
}

static bool gmm_load(model_call *call, lt_gmm *mixture)
{
    size_t k = RECORD_ANY;
    mixture->weights = latent_load_shares(call, "weights", &(size_t){1}, &k);
    return mixture->weights && gaussians_load(call, k, &mixture->components);
}

static bool gmm_predict(model_call *call)
{
    lt_gmm mixture;
    lt_matrix features;
    lt_membership membership;
    return gmm_load(call, &mixture) && gmm_classify(call, &mixture, &features, &membership) &&
           membership_answer(call, &membership, features.rows, mixture.components.count);
}

static bool gmm_sample(model_call *call)
{
    lt_gmm mixture;
    return gmm_load(call, &mixture) && gmm_draw(call, &mixture);
}

const model_kind gmm_model = {
    .name = "gmm",
    .summary = "A mixture of normal distributions: soft clusters and a density",
    .options = {{gmm_options, missing_options}},
    .fit = gmm_fit,
    .actions = {[ACTION_PREDICT] = {gmm_predict}, [ACTION_SAMPLE] = {gmm_sample}},
};
