/* Generalised EM for a mixture of experts, on standardised data.
 *
 * The M step is weighted least squares for each expert, and for the gate one Newton step of a
 * multinomial regression on the responsibilities, halved until it gains. So the likelihood never
 * falls. The first expert's gate is held at zero, which the softmax leaves free.
 */
#include "core/mixture/experts_internal.h"

#include <string.h>

enum {
    MOST_HALVINGS = 20
};

/* In standard deviations of the target: an expert that fits its rows exactly stops here. */
#define SIGMA_FLOOR 1e-6

/* Added to the diagonal, per row of weight, so that collinear inputs and a saturated gate solve. */
#define DAMPING 1e-10

typedef struct {
    lt_task *task;
    lt_matrix data; /* the inputs and then the target */
    lt_experts *model;
    size_t terms;    /* 1 + inputs */
    size_t unknowns; /* of the gate: (k - 1) terms */
    double *centers; /* of the columns of `data` */
    double *scales;
    size_t *labels; /* when `partitioned`, they stand in for the responsibilities */
    bool partitioned;
    double *seeds;
    double *responsibilities; /* a k × count block for each slab */
    double *system;           /* terms × terms */
    lt_sweep expectation;     /* see `statistics` */
    lt_sweep trial;           /* the gate's objective alone */
} experts_fit;

/* The layout of the E step's sums. */
typedef struct {
    double *log_likelihood;
    double *gate_objective; /* Σ responsibility × log gate */
    double *grams;          /* for each expert, Σ r z zᵀ with z = [1, x, its residual] */
    double *gradient;       /* of the gate's objective */
    double *curvature;      /* minus its Hessian, as terms × terms blocks (a, b) for b <= a */
} statistics;

static size_t fit_gram_size(const experts_fit *fit)
{
    return (fit->terms + 1) * (fit->terms + 1);
}

static size_t fit_sum_count(const experts_fit *fit)
{
    return 2 + fit->model->count * fit_gram_size(fit) + fit->unknowns * (1 + fit->unknowns);
}

static statistics fit_statistics(const experts_fit *fit, double *sums)
{
    double *gradient = sums + 2 + fit->model->count * fit_gram_size(fit);
    return (statistics){sums, sums + 1, sums + 2, gradient, gradient + fit->unknowns};
}

/* A slab's scratch: matrices of `count` columns. */
typedef struct {
    size_t count;
    double *columns; /* terms + 1: ones, inputs, target */
    double *weighted;
    double *logits; /* k, as are the next two */
    double *gates;
    double *means;
    double *responsibilities;
    double log_sums[LT_SLAB_ROWS]; /* of the gate's softmax */
} slab_view;

static void view_open(const experts_fit *fit, const lt_span *slab, slab_view *view)
{
    size_t k = fit->model->count;
    view->count = slab->size;
    view->columns = slab->scratch;
    view->weighted = view->columns + (fit->terms + 1) * LT_SLAB_ROWS;
    view->logits = view->weighted + (fit->terms + 1) * LT_SLAB_ROWS;
    view->gates = view->logits + k * LT_SLAB_ROWS;
    view->means = view->gates + k * LT_SLAB_ROWS;
    view->responsibilities = fit->responsibilities + slab->begin * k;
    lt_experts_load(fit->data, slab, view->columns);
    lt_multiply(LT_NN, k, slab->size, fit->terms, 1, fit->model->gate, view->columns, 0,
                view->logits);
    memcpy(view->gates, view->logits, k * slab->size * sizeof(double));
    lt_columns_softmax(view->gates, k, slab->size, view->log_sums);
}

static double view_gate_objective(const slab_view *view, size_t k)
{
    return lt_dot(view->responsibilities, view->logits, k * view->count) -
           lt_mixture_sum(view->log_sums, view->count);
}

/* gram += Σ weight z zᵀ, where z is a row's first `size` columns. */
static void view_add_gram(const slab_view *view, const double *weights, size_t size, double *gram)
{
    size_t count = view->count;
    for (size_t j = 0; j < size; j++) {
#pragma omp simd
        for (size_t i = 0; i < count; i++) {
            view->weighted[j * count + i] = weights[i] * view->columns[j * count + i];
        }
    }
    lt_multiply(LT_NT, size, size, count, 1, view->weighted, view->columns, 1, gram);
}

/* The gradient is Σ (r_a - g_a) z, and block (a, b) of the curvature Σ g_a (δ_ab - g_b) z zᵀ. */
static void view_add_gate(const experts_fit *fit, const slab_view *view, const statistics *sums)
{
    size_t count = view->count;
    size_t terms = fit->terms;
    double weights[LT_SLAB_ROWS];
    double *block = sums->curvature;
    for (size_t a = 1; a < fit->model->count && !lt_cancelled(fit->task); a++) {
        const double *gate = view->gates + a * count;
        for (size_t i = 0; i < count; i++) {
            weights[i] = view->responsibilities[a * count + i] - gate[i];
        }
        lt_multiply(LT_NT, 1, terms, count, 1, weights, view->columns, 1,
                    sums->gradient + (a - 1) * terms);
        for (size_t b = 1; b <= a; b++) {
            for (size_t i = 0; i < count; i++) {
                weights[i] = gate[i] * ((a == b) - view->gates[b * count + i]);
            }
            view_add_gram(view, weights, terms, block);
            block += terms * terms;
        }
    }
}

static void fit_expect_slab(const void *user, const lt_span *slab)
{
    const experts_fit *fit = user;
    size_t k = fit->model->count;
    size_t count = slab->size;
    statistics sums = fit_statistics(fit, slab->sum);
    slab_view view;
    view_open(fit, slab, &view);
    double y[LT_SLAB_ROWS];
    double *residuals = view.columns + fit->terms * count;
    memcpy(y, residuals, count * sizeof(double));
    lt_multiply(LT_NN, k, count, fit->terms, 1, fit->model->coefficients, view.columns, 0,
                view.means);
    if (fit->partitioned) {
        lt_labels_spread(fit->labels + slab->begin, k, count, view.responsibilities);
    } else {
        double log_sums[LT_SLAB_ROWS];
        memcpy(view.responsibilities, view.logits, k * count * sizeof(double));
        lt_experts_add_densities(fit->model, y, view.means, count, view.responsibilities);
        *sums.log_likelihood += lt_columns_softmax(view.responsibilities, k, count, log_sums) -
                                lt_mixture_sum(view.log_sums, count);
    }
    *sums.gate_objective += view_gate_objective(&view, k);
    view_add_gate(fit, &view, &sums);
    for (size_t c = 0; c < k; c++) {
        for (size_t i = 0; i < count; i++) {
            residuals[i] = y[i] - view.means[c * count + i];
        }
        view_add_gram(&view, view.responsibilities + c * count, fit->terms + 1,
                      sums.grams + c * fit_gram_size(fit));
    }
}

static lt_status fit_expect(void *user, double *objective)
{
    const experts_fit *fit = user;
    LT_TRY(lt_sweep_run(&fit->expectation, fit_expect_slab, fit));
    *objective = fit->expectation.sums[0] / fit->data.rows;
    return LT_OK;
}

/* Regresses expert c's residuals on the inputs, which loses no digits when they are small. */
static lt_status fit_improve_expert(const experts_fit *fit, size_t c, double *gram)
{
    size_t terms = fit->terms;
    double mass = gram[0];
    if (mass < LT_EMPTY_MASS) {
        return LT_OK;
    }
    for (size_t i = 0; i < terms; i++) {
        memcpy(fit->system + i * terms, gram + i * (terms + 1), terms * sizeof(double));
        fit->system[i * terms + i] += DAMPING * (mass + fit->system[i * terms + i]);
    }
    double *step = gram + terms * (terms + 1);
    double squares = step[terms];
    LT_TRY(lt_cholesky(fit->system, terms));
    lt_solve_cholesky(fit->system, terms, step, 1);
    for (size_t i = 0; i < terms; i++) {
        squares -= step[i] * gram[i * (terms + 1) + terms];
    }
    lt_add_scaled(fit->model->coefficients + c * terms, 1, step, terms);
    fit->model->sigmas[c] = sqrt(fmax(squares / mass, SIGMA_FLOOR * SIGMA_FLOOR));
    return LT_OK;
}

static void fit_trial_slab(const void *user, const lt_span *slab)
{
    const experts_fit *fit = user;
    slab_view view;
    view_open(fit, slab, &view);
    slab->sum[0] += view_gate_objective(&view, fit->model->count);
}

/* Lays the curvature's blocks out as one damped matrix. */
static void fit_assemble(const experts_fit *fit, const double *block)
{
    size_t terms = fit->terms;
    size_t size = fit->unknowns;
    for (size_t a = 0; a < size; a += terms) {
        for (size_t b = 0; b <= a; b += terms) {
            for (size_t i = 0; i < terms * terms; i++) {
                size_t row = a + i / terms;
                size_t col = b + i % terms;
                double entry = block[i] + (row == col ? DAMPING * fit->data.rows : 0);
                fit->system[row * size + col] = entry;
                fit->system[col * size + row] = entry;
            }
            block += terms * terms;
        }
    }
}

static lt_status fit_improve_gate(const experts_fit *fit, const statistics *sums)
{
    double *gate = fit->model->gate + fit->terms;
    fit_assemble(fit, sums->curvature);
    LT_TRY(lt_cholesky(fit->system, fit->unknowns));
    lt_solve_cholesky(fit->system, fit->unknowns, sums->gradient, 1);
    double length = 1;
    for (size_t halving = 0; halving < MOST_HALVINGS; halving++) {
        lt_add_scaled(gate, length, sums->gradient, fit->unknowns);
        LT_TRY(lt_sweep_run(&fit->trial, fit_trial_slab, fit));
        if (fit->trial.sums[0] >= *sums->gate_objective) {
            break;
        }
        lt_add_scaled(gate, -length, sums->gradient, fit->unknowns);
        length /= 2;
    }
    return LT_OK;
}

static lt_status fit_maximize(void *user)
{
    const experts_fit *fit = user;
    statistics sums = fit_statistics(fit, fit->expectation.sums);
    for (size_t c = 0; c < fit->model->count; c++) {
        LT_TRY(fit_improve_expert(fit, c, sums.grams + c * fit_gram_size(fit)));
    }
    return fit->unknowns > 0 ? fit_improve_gate(fit, &sums) : LT_OK;
}

static size_t fit_parameter_count(const experts_fit *fit)
{
    return fit->model->count * (2 * fit->terms + 1);
}

/* One M step on the rows nearest to each k-means++ seed, which vary more than its optima do. */
static lt_status fit_start(void *user, lt_random *random)
{
    experts_fit *fit = user;
    size_t k = fit->model->count;
    memset(fit->model->gate, 0, fit_parameter_count(fit) * sizeof(double));
    for (size_t c = 0; c < k; c++) {
        fit->model->sigmas[c] = 1;
    }
    LT_TRY(lt_kmeans_partition(fit->task, fit->data, k, 0, random, fit->seeds, fit->labels));
    fit->partitioned = true;
    lt_status status = lt_sweep_run(&fit->expectation, fit_expect_slab, fit);
    fit->partitioned = false;
    return status == LT_OK ? fit_maximize(fit) : status;
}

static bool fit_is_spurious(const void *user)
{
    const experts_fit *fit = user;
    statistics sums = fit_statistics(fit, fit->expectation.sums);
    for (size_t c = 0; c < fit->model->count; c++) {
        if (sums.grams[c * fit_gram_size(fit)] < fit->terms + 1.5) {
            return true;
        }
    }
    return false;
}

/* Copies x and y side by side, each column with mean 0 and, unless it is constant, variance 1. */
static lt_status fit_standardize(experts_fit *fit, lt_matrix x, const double *y, double *data)
{
    size_t cols = fit->terms;
    for (size_t j = 0; j < cols; j++) {
        const double *from = j < x.cols ? x.values + j : y;
        size_t stride = j < x.cols ? x.cols : 1;
        double mean = 0;
        double squares = 0;
        for (size_t i = 0; i < x.rows; i++) {
            double gap = from[i * stride] - mean;
            mean += gap / (i + 1);
            squares += gap * (from[i * stride] - mean);
        }
        if (!isfinite(squares)) {
            return lt_fail(fit->task, LT_NUMERIC, NULL, "squares of the data overflow; rescale it");
        }
        fit->centers[j] = mean;
        fit->scales[j] = squares > 0 ? sqrt(squares / x.rows) : 1;
        for (size_t i = 0; i < x.rows; i++) {
            data[i * cols + j] = (from[i * stride] - mean) / fit->scales[j];
        }
    }
    fit->data = (lt_matrix){data, x.rows, cols};
    return LT_OK;
}

/* Turns an affine function of the standardised inputs into shift + scale × it, of the raw ones. */
static void fit_restore_line(const experts_fit *fit, double *line, double shift, double scale)
{
    line[0] = shift + scale * line[0];
    for (size_t j = 0; j < fit->model->inputs; j++) {
        line[1 + j] *= scale / fit->scales[j];
        line[0] -= line[1 + j] * fit->centers[j];
    }
}

static void fit_restore(const experts_fit *fit, size_t *order)
{
    const lt_experts *model = fit->model;
    size_t k = model->count;
    size_t terms = fit->terms;
    double scale = fit->scales[model->inputs];
    for (size_t c = 0; c < k; c++) {
        if (model->sigmas[c] <= SIGMA_FLOOR) {
            lt_warn(fit->task,
                    "an expert of %zu collapsed: it fits its rows exactly, so its sigma is held at "
                    "a floor; unless the data has no noise, fit fewer components",
                    k);
        }
        fit_restore_line(fit, model->gate + c * terms, 0, 1);
        fit_restore_line(fit, model->coefficients + c * terms, fit->centers[model->inputs], scale);
        model->sigmas[c] *= scale;
    }
    lt_rows_order(model->coefficients, k, terms, order);
    lt_rows_permute(model->coefficients, k, terms, order);
    lt_rows_permute(model->gate, k, terms, order);
    lt_rows_permute(model->sigmas, k, 1, order);
    for (size_t c = 1; c < k; c++) {
        lt_add_scaled(model->gate + c * terms, -1, model->gate, terms);
    }
    memset(model->gate, 0, terms * sizeof(double));
}

static lt_status fit_solve(experts_fit *fit, lt_arena *work, lt_matrix x, const double *y,
                           const lt_em_options *options, lt_mixture_summary *summary)
{
    size_t k = fit->model->count;
    size_t largest = lt_max(fit->terms, fit->unknowns);
    size_t scratch_rows = 2 * (fit->terms + 1) + 3 * k;
    double *data = LT_MATRIX(work, double, x.rows, fit->terms);
    size_t *order = LT_ARRAY(work, size_t, k);
    fit->centers = LT_ARRAY(work, double, fit->terms);
    fit->scales = LT_ARRAY(work, double, fit->terms);
    fit->labels = LT_ARRAY(work, size_t, x.rows);
    fit->seeds = LT_MATRIX(work, double, k, fit->terms);
    fit->responsibilities = LT_MATRIX(work, double, x.rows, k);
    fit->system = LT_MATRIX(work, double, largest, largest);
    fit->expectation = lt_sweep_plan(fit->task, work, x.rows, fit_sum_count(fit), scratch_rows);
    fit->trial = lt_sweep_plan(fit->task, work, x.rows, 1, scratch_rows);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(fit_standardize(fit, x, y, data));
    LT_TRY(lt_rows_check_distinct(fit->task, fit->data, k, "n_components"));
    lt_em_problem problem = {
        .name = "the mixture",
        .size = k,
        .parameters = fit->model->gate,
        .parameter_count = fit_parameter_count(fit),
        .user = fit,
        .start = fit_start,
        .expect = fit_expect,
        .maximize = fit_maximize,
        .is_spurious = fit_is_spurious,
    };
    LT_TRY(lt_em_run(fit->task, &problem, options, &summary->em));
    fit_restore(fit, order);
    summary->log_likelihood = (summary->em.objective - log(fit->scales[x.cols])) * x.rows;
    summary->free_parameters = fit->unknowns + k * (fit->terms + 1);
    summary->observations = x.rows;
    return LT_OK;
}

lt_status lt_experts_fit(lt_task *task, lt_arena *arena, lt_matrix x, const double *y, size_t count,
                         const lt_em_options *options, lt_experts *model,
                         lt_mixture_summary *summary)
{
    size_t terms = 1 + x.cols;
    if (count == 0 || count > x.rows / (terms + 1)) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components is %zu, but each expert needs %zu rows and there are %zu; "
                       "send more rows, or ask for fewer",
                       count, terms + 1, x.rows);
    }
    double *gate = LT_MATRIX(arena, double, count, 2 * terms + 1);
    if (!gate) {
        return LT_NO_MEMORY;
    }
    *model = (lt_experts){count, x.cols, gate, gate + count * terms, gate + 2 * count * terms};
    lt_arena work = {0};
    experts_fit fit = {
        .task = task, .model = model, .terms = terms, .unknowns = (count - 1) * terms};
    lt_status status = fit_solve(&fit, &work, x, y, options, summary);
    lt_arena_release(&work);
    return status;
}
