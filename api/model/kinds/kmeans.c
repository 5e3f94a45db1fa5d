/* The model kind `kmeans`. Its soft answers and its draws treat the clusters as spherical normals
 * that share one variance. */
#include "core/mixture/kmeans.h"
#include "api/model/kinds/latent.h"

static const option kmeans_options[] = {
    SIZE_OPTION("n_clusters", "8", "clusters"),
    EM_OPTIONS("1", "300", "1e-4", "the centres, squared and as a share of the variance,"),
    {"init", OPTION_JSON, .fallback = "k-means++",
     .help = "k-means++, or the centres to start from, a row each; their order is kept"},
    {0},
};

typedef struct {
    lt_matrix data;
    lt_kmeans_options options;
} kmeans_order;

static lt_status kmeans_fit_size(const void *user, lt_task *task, lt_arena *arena, size_t size,
                                 void *model, lt_mixture_summary *summary)
{
    const kmeans_order *order = user;
    lt_kmeans *result = model;
    lt_kmeans_options options = order->options;
    options.n_clusters = size;
    LT_TRY(lt_kmeans_fit(task, arena, order->data, &options, result));
    *summary = result->summary;
    return LT_OK;
}

static bool kmeans_read_start(model_call *call, kmeans_order *order, latent_sizes *sizes)
{
    scope *scope = call->scope;
    span init = option_get(call->options, "init")->json;
    if (scan_type_of(init) == SCAN_TEXT) {
        return scan_text_is(init, "k-means++")
                   ? latent_sizes_read(call, "n_clusters", 0, sizes)
                   : refuse(scope, HTTP_INVALID, "init",
                            "init must be \"k-means++\" or a list of centres");
    }
    number_array array;
    double *centers = NULL;
    size_t cols = order->data.cols;
    bool read = scan_array(scope, init, "init", false, &array) &&
                latent_sizes_read(call, "n_clusters", latent_implied_count(&array, cols), sizes) &&
                latent_option_values(scope, &scope->arena, call->options, "init", sizes->largest,
                                     cols, &centers);
    order->options.init = centers;
    return read;
}

static bool kmeans_fit(model_call *call)
{
    kmeans_order order = {.options.em = latent_em_options(call->options)};
    latent_sizes sizes;
    lt_kmeans result = {0};
    if (!model_features(call, MISSING_BY_OPTION, NULL, &order.data) ||
        !kmeans_read_start(call, &order, &sizes) ||
        !scope_reserve(call->scope, lt_kmeans_memory(order.data.rows, order.data.cols) +
                                        gaussians_bytes(call, sizes.largest, order.data.cols,
                                                        LT_COVARIANCE_SPHERICAL)) ||
        !latent_choose(call, &sizes, kmeans_fit_size, &order, &result, sizeof result)) {
        return false;
    }
    size_t k = result.count;
    double *weights = LT_ARRAY(&call->scope->arena, double, k);
    for (size_t c = 0; weights && c < k; c++) {
        weights[c] = (double)result.sizes[c] / order.data.rows;
    }
    latent_keep_matrix(call, "centers", result.centers, k, order.data.cols);
    emit_number(&call->out, "inertia", result.inertia);
    emit_counts(&call->out, "sizes", result.sizes, k);
    model_put_matrix(call, "weights", weights, 1, k);
    record_put_number(call->scope, &call->state, "variance", result.variance);
    return weights != NULL;
}

static bool kmeans_load(model_call *call, lt_gmm *mixture)
{
    lt_gaussians *normals = &mixture->components;
    *normals = (lt_gaussians){RECORD_ANY, RECORD_ANY, LT_COVARIANCE_SPHERICAL};
    normals->means = latent_load(call, "centers", &normals->count, &normals->dimension);
    double variance = 0;
    if (!normals->means ||
        !record_number(call->scope, &call->model->state, "variance", &variance)) {
        return false;
    }
    mixture->weights = latent_load_shares(call, "weights", &(size_t){1}, &normals->count);
    normals->covariances = LT_ARRAY(&call->scope->arena, double, normals->count);
    for (size_t c = 0; normals->covariances && c < normals->count; c++) {
        normals->covariances[c] = variance;
    }
    return mixture->weights && normals->covariances;
}

/* With equal weights, the likeliest cluster is the nearest. */
static bool kmeans_predict(model_call *call)
{
    scope *scope = call->scope;
    lt_gmm mixture;
    if (!kmeans_load(call, &mixture)) {
        return false;
    }
    size_t k = mixture.components.count;
    for (size_t c = 0; c < k; c++) {
        mixture.weights[c] = 1.0 / k;
    }
    lt_matrix features;
    lt_membership membership;
    if (!gmm_classify(call, &mixture, &features, &membership)) {
        return false;
    }
    double *distances = LT_ARRAY(&scope->arena, double, features.rows);
    if (!distances || !membership_answer(call, &membership, features.rows, k)) {
        return false;
    }
    for (size_t i = 0; i < features.rows; i++) {
        const double *center = mixture.components.means + membership.clusters[i] * features.cols;
        distances[i] =
            sqrt(lt_squared_distance(features.values + i * features.cols, center, features.cols));
    }
    emit_numbers(&call->out, "distances", distances, features.rows);
    return latent_add_numbers(call, "distance", distances);
}

static bool kmeans_sample(model_call *call)
{
    lt_gmm mixture;
    return kmeans_load(call, &mixture) && gmm_draw(call, &mixture);
}

const model_kind kmeans_model = {
    .name = "kmeans",
    .summary = "k-means clusters, from k-means++ starts",
    .options = {{kmeans_options, missing_options}},
    .fit = kmeans_fit,
    .actions = {[ACTION_PREDICT] = {kmeans_predict}, [ACTION_SAMPLE] = {kmeans_sample}},
};
