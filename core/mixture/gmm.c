/* EM for Gaussian mixtures (Dempster, Laird and Rubin, 1977). A round is one pass over the data,
 * and no matrix of responsibilities is kept. */
#include "core/mixture/gmm.h"

#include <string.h>

#include "core/mixture/gaussians_internal.h"

typedef struct {
    lt_task *task;
    lt_matrix data;
    const lt_gmm *model;
    const lt_gmm_options *options;   /* in a fit */
    const lt_membership *membership; /* in a prediction */
    lt_densities densities;
    lt_sweep sweep; /* the log-likelihood, then the components' sums */
} gmm_pass;

static gmm_pass pass_plan(lt_task *task, lt_arena *work, const lt_gmm *model, lt_matrix data,
                          size_t sum_count)
{
    return (gmm_pass){
        .task = task,
        .data = data,
        .model = model,
        .densities = lt_densities_plan(work, &model->components),
        .sweep = lt_sweep_plan(task, work, data.rows, sum_count,
                               3 * data.cols + model->components.count),
    };
}

/* The joint log densities (k × count). They follow the slab's columns in its scratch. */
static double *pass_log_joint(const gmm_pass *pass, const lt_span *slab)
{
    size_t d = pass->data.cols;
    double *logs = slab->scratch + d * LT_SLAB_ROWS;
    double *spare = logs + pass->model->components.count * LT_SLAB_ROWS;
    lt_transpose(pass->data.values + slab->begin * d, slab->size, d, slab->scratch);
    lt_densities_evaluate(&pass->densities, slab->scratch, slab->size, spare, logs);
    return logs;
}

static lt_status pass_run(const gmm_pass *pass, lt_slab_body *body)
{
    LT_TRY(lt_densities_refresh(pass->task, &pass->densities));
    for (size_t c = 0; c < pass->model->components.count; c++) {
        pass->densities.log_peaks[c] += log(pass->model->weights[c]);
    }
    return lt_sweep_run(&pass->sweep, body, pass);
}

static void gmm_expect_slab(const void *user, const lt_span *slab)
{
    const gmm_pass *pass = user;
    const lt_gaussians *components = &pass->model->components;
    double log_densities[LT_SLAB_ROWS];
    double *weights = pass_log_joint(pass, slab);
    slab->sum[0] += lt_columns_softmax(weights, components->count, slab->size, log_densities);
    lt_gaussians_accumulate(components, slab->scratch, weights, slab->size,
                            weights + components->count * LT_SLAB_ROWS, slab->sum + 1);
}

static lt_status gmm_expect(void *user, double *objective)
{
    const gmm_pass *pass = user;
    LT_TRY(pass_run(pass, gmm_expect_slab));
    *objective = pass->sweep.sums[0] / pass->data.rows;
    return LT_OK;
}

static lt_status gmm_maximize(void *user)
{
    const gmm_pass *pass = user;
    double *sums = pass->sweep.sums + 1;
    lt_gaussians_update(&pass->model->components, sums, pass->options->reg_covar);
    for (size_t c = 0; c < pass->model->components.count; c++) {
        pass->model->weights[c] = sums[c] / pass->data.rows;
    }
    return LT_OK;
}

static lt_status gmm_start(void *user, lt_random *random)
{
    const gmm_pass *pass = user;
    const lt_gmm_options *options = pass->options;
    const lt_gaussians *components = &pass->model->components;
    size_t k = components->count;
    if (options->weights && options->means && options->covariances) {
        memcpy(components->means, options->means, k * components->dimension * sizeof(double));
    } else {
        LT_TRY(lt_gaussians_start(pass->task, components, pass->data, options->means,
                                  options->reg_covar, random, pass->model->weights));
    }
    if (options->weights) {
        memcpy(pass->model->weights, options->weights, k * sizeof(double));
    }
    if (options->covariances) {
        memcpy(components->covariances, options->covariances,
               lt_gaussians_covariance_size(components) * sizeof(double));
    }
    return LT_OK;
}

static bool gmm_is_spurious(const void *user)
{
    const gmm_pass *pass = user;
    return lt_gaussians_any_starved(&pass->model->components, pass->sweep.sums + 1);
}

static lt_status gmm_warn_of_collapse(const gmm_pass *pass)
{
    size_t k = pass->model->components.count;
    for (size_t c = 0; c < k; c++) {
        if (pass->model->weights[c] * pass->data.rows < LT_EMPTY_MASS) {
            lt_warn(pass->task, "with %zu in all, component %zu collapsed: it has no rows", k, c);
        }
    }
    return lt_densities_warn_of_collapse(pass->task, &pass->densities, pass->options->reg_covar,
                                         "component");
}

static lt_status gmm_solve(gmm_pass *pass, size_t parameter_count, size_t *order,
                           lt_mixture_summary *summary)
{
    const lt_gmm *model = pass->model;
    size_t k = model->components.count;
    lt_em_problem problem = {
        .name = "the mixture",
        .size = k,
        .parameters = model->weights,
        .parameter_count = parameter_count,
        .user = pass,
        .start = gmm_start,
        .expect = gmm_expect,
        .maximize = gmm_maximize,
        .is_spurious = gmm_is_spurious,
    };
    lt_em_options em = pass->options->em;
    em.n_init = pass->options->means ? 1 : em.n_init;
    LT_TRY(lt_em_run(pass->task, &problem, &em, &summary->em));
    if (!pass->options->means) {
        lt_gaussians_sort(&model->components, order);
        lt_rows_permute(model->weights, k, 1, order);
    }
    summary->log_likelihood = summary->em.objective * pass->data.rows;
    summary->free_parameters = k - 1 + lt_gaussians_free_parameters(&model->components);
    summary->observations = pass->data.rows;
    return gmm_warn_of_collapse(pass);
}

lt_status lt_gmm_fit(lt_task *task, lt_arena *arena, lt_matrix data, const lt_gmm_options *options,
                     lt_gmm *model, lt_mixture_summary *summary)
{
    size_t k = options->n_components;
    LT_TRY(lt_rows_check_distinct(task, data, k, "n_components"));
    lt_gaussians *components = &model->components;
    *components = (lt_gaussians){k, data.cols, options->covariance_type};
    size_t parameter_count = k + k * data.cols + lt_gaussians_covariance_size(components);
    model->weights = LT_ARRAY(arena, double, parameter_count);
    if (!model->weights) {
        return LT_NO_MEMORY;
    }
    components->means = model->weights + k;
    components->covariances = components->means + k * data.cols;

    lt_arena work = {0};
    size_t *order = LT_ARRAY(&work, size_t, k);
    gmm_pass pass = pass_plan(task, &work, model, data, 1 + lt_gaussians_sum_count(components));
    pass.options = options;
    lt_status status =
        work.failed ? LT_NO_MEMORY : gmm_solve(&pass, parameter_count, order, summary);
    lt_arena_release(&work);
    return status;
}

static void gmm_predict_slab(const void *user, const lt_span *slab)
{
    const gmm_pass *pass = user;
    lt_membership_fill(pass->membership, slab, pass_log_joint(pass, slab),
                       pass->model->components.count);
}

lt_status lt_gmm_predict(lt_task *task, const lt_gmm *model, lt_matrix data,
                         const lt_membership *membership)
{
    lt_arena work = {0};
    gmm_pass pass = pass_plan(task, &work, model, data, 0);
    pass.membership = membership;
    lt_status status = work.failed ? LT_NO_MEMORY : pass_run(&pass, gmm_predict_slab);
    lt_arena_release(&work);
    return status;
}

lt_status lt_gmm_sample(lt_task *task, const lt_gmm *model, size_t n, uint64_t seed,
                        size_t *clusters, double *rows)
{
    lt_random random = lt_random_stream(seed, 0);
    for (size_t i = 0; i < n; i++) {
        clusters[i] = lt_random_choice(&random, model->weights, model->components.count);
    }
    return lt_gaussians_sample(task, &model->components, clusters, n, &random, rows);
}
