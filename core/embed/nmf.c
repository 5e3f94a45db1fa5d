/* NMF by alternation: improve W for the present H, then H for that W. */
#include "core/embed/nmf.h"

#include <math.h>
#include <string.h>

#include "core/embed/nmf_internal.h"
#include "core/numeric/blocks.h"
#include "core/numeric/simd.h"

enum {
    CHECK_EVERY = 10,
    EASING_STEPS = 40,
};

/* An objective under this share of the data's own size counts as an exact fit. */
static const double NEGLIGIBLE = 1e-7;

/* How the momentum changes after an iteration that lowered the objective, and one that did not. */
static const double FIRST_MOMENTUM = 0.5;
static const double MOMENTUM_GROWTH = 1.05;
static const double CEILING_GROWTH = 1.01;
static const double MOMENTUM_CUT = 1.5;

/* The passing ridge that eases a fit with missing entries in, and what a step leaves of it. */
static const double FIRST_RIDGE = 0.1;
static const double RIDGE_DECAY = 0.85;

/* Sums over the entries of X that are present. */
enum {
    PRESENT,
    POSITIVE,
    NEGATIVE,
    SUM,
    SQUARES,
    CENSUS_SIZE,
};

typedef struct {
    lt_task *task;
    lt_arena work;
    lt_nmf_problem problem;
    double census[CENSUS_SIZE];
    double *W;        /* rows × k */
    double *Ht;       /* cols × k */
    double objective; /* of W and Ht; for a problem with a shared Gram matrix, after every step */

    /* Only for such a problem: */
    double *ahead;    /* cols × k: Ht carried on along its last change */
    double *trial;    /* cols × k */
    double *products; /* max(rows, cols) × k */
    double *gram;     /* k × k */
    double *other_gram;
    double momentum;
    double ceiling;
} fitting;

/* Reading X */

LT_VECTORIZED static void count_block(const void *user, const lt_span *block)
{
    const double *values = user;
    size_t end = block->end;
    double present = 0;
    double positive = 0;
    double negative = 0;
    double sum = 0;
    double squares = 0;
#pragma omp simd reduction(+ : present, positive, negative, sum, squares)
    for (size_t i = block->begin; i < end; i++) {
        double x = isnan(values[i]) ? 0 : values[i];
        present += isnan(values[i]) ? 0.0 : 1.0;
        positive += x > 0 ? 1.0 : 0.0;
        negative += x < 0 ? 1.0 : 0.0;
        sum += x;
        squares += x * x;
    }
    double census[CENSUS_SIZE] = {present, positive, negative, sum, squares};
    lt_add_scaled(block->sum, 1, census, CENSUS_SIZE);
}

static lt_status refuse_negative(lt_task *task, const char *field, const double *values,
                                 size_t rows, size_t cols)
{
    for (size_t i = 0; i < rows * cols; i++) {
        if (values[i] < 0) {
            return lt_fail(task, LT_INVALID, field,
                           "NMF needs non-negative numbers, but row %zu, column %zu of %s is %g",
                           i / cols + 1, i % cols + 1, field, values[i]);
        }
    }
    return LT_OK;
}

static lt_status list_entries(lt_arena *work, lt_nmf_problem *problem, size_t count)
{
    lt_operand *X = &problem->X;
    LT_TRY(lt_sparse_allocate(work, X->rows, X->cols, count, &X->sparse));
    size_t at = 0;
    for (size_t i = 0; i < X->rows; i++) {
        for (size_t j = 0; j < X->cols; j++) {
            double x = X->dense[i * X->cols + j];
            if (problem->partial ? !isnan(x) : x > 0) {
                X->sparse.columns[at] = (uint32_t)j;
                X->sparse.values[at++] = x;
            }
        }
        X->sparse.starts[i + 1] = at;
    }
    X->dense = NULL;
    return LT_OK;
}

/* Checks X, and puts it in the form that its loss is quickest on. */
static lt_status pose(lt_task *task, lt_arena *work, lt_nmf_problem *problem, double *census)
{
    enum {
        GRAIN = 1 << 16
    };
    const lt_operand *X = &problem->X;
    if (X->rows == 0 || X->cols == 0 || problem->objective.count == 0) {
        return LT_INVALID;
    }
    size_t size = X->dense ? X->rows * X->cols : lt_sparse_count(&X->sparse);
    lt_blocks pass = {size, GRAIN, 0, count_block, X->dense ? X->dense : X->sparse.values};
    LT_TRY(lt_blocks_sum(task, &pass, CENSUS_SIZE, census));
    if (census[NEGATIVE] > 0) {
        return X->dense ? refuse_negative(task, "data", X->dense, X->rows, X->cols) : LT_INVALID;
    }
    if (!isfinite(census[SQUARES])) {
        return lt_fail(task, LT_NUMERIC, "data",
                       "the squares of the data overflow; divide the numbers by a constant");
    }
    if (!X->dense) {
        census[PRESENT] = (double)X->rows * X->cols;
        return LT_OK;
    }
    problem->partial = census[PRESENT] < size;
    if (lt_nmf_shares_gram(problem)) {
        return LT_OK;
    }
    return list_entries(work, problem, (size_t)census[problem->partial ? PRESENT : POSITIVE]);
}

/* Iterating */

static double penalty(const lt_nmf_objective *objective, const double *factor, size_t rows)
{
    double sum = 0;
    for (size_t i = 0; objective->l1 + objective->l2 > 0 && i < rows * objective->count; i++) {
        sum += (objective->l1 + objective->l2 / 2 * factor[i]) * factor[i];
    }
    return sum;
}

static double penalties(const fitting *fit, const double *Ht)
{
    const lt_nmf_problem *problem = &fit->problem;
    return penalty(&problem->objective, fit->W, problem->X.rows) +
           penalty(&problem->objective, Ht, problem->X.cols);
}

/* Improves the rows of one factor, and leaves the other's Gram matrix and products with X. */
static lt_status sweep_factor(fitting *fit, bool transpose, const double *other, double *rows)
{
    const lt_operand *X = &fit->problem.X;
    size_t k = fit->problem.objective.count;
    LT_TRY(
        lt_blocks_cross(fit->task, transpose ? X->rows : X->cols, other, k, other, k, fit->gram));
    LT_TRY(lt_operand_multiply(fit->task, X, transpose, other, k, fit->products));
    return lt_nmf_sweep(fit->task, &fit->problem.objective, fit->gram, fit->products,
                        transpose ? X->cols : X->rows, rows);
}

/* Alternation zigzags down long valleys, so W is fitted to a guess at where H is going (after Ang
 * and Gillis, 2019). A guess that raises the objective is dropped. That objective costs little:
 * |X - W H|² = |X|² - 2 <XᵀW, Hᵀ> + <WᵀW, H Hᵀ>. */
static lt_status step_with_momentum(fitting *fit)
{
    size_t k = fit->problem.objective.count;
    size_t cols = fit->problem.X.cols;
    double *trial = memcpy(fit->trial, fit->ahead, cols * k * sizeof *trial);
    LT_TRY(sweep_factor(fit, false, trial, fit->W));
    LT_TRY(sweep_factor(fit, true, fit->W, trial));
    LT_TRY(lt_blocks_cross(fit->task, cols, trial, k, trial, k, fit->other_gram));
    double objective = (fit->census[SQUARES] + lt_dot(fit->gram, fit->other_gram, k * k)) / 2 -
                       lt_dot(fit->products, trial, cols * k) + penalties(fit, trial);

    bool guessed = memcmp(fit->ahead, fit->Ht, cols * k * sizeof *trial) != 0;
    if (guessed && objective > fit->objective) {
        memcpy(fit->ahead, fit->Ht, cols * k * sizeof *trial);
        fit->ceiling = fit->momentum;
        fit->momentum /= MOMENTUM_CUT;
        return LT_OK;
    }
    for (size_t i = 0; i < cols * k; i++) {
        double guess = trial[i] + fit->momentum * (trial[i] - fit->Ht[i]);
        fit->ahead[i] = guess > 0 ? guess : 0;
        fit->Ht[i] = trial[i];
    }
    fit->objective = objective;
    fit->momentum = fmin(fit->ceiling, fit->momentum * MOMENTUM_GROWTH);
    fit->ceiling = fmin(1, fit->ceiling * CEILING_GROWTH);
    return LT_OK;
}

static lt_status prepare_momentum(fitting *fit)
{
    const lt_operand *X = &fit->problem.X;
    size_t k = fit->problem.objective.count;
    fit->ahead = lt_arena_copy(&fit->work, fit->Ht, X->cols * k, sizeof *fit->Ht);
    fit->trial = LT_MATRIX(&fit->work, double, X->cols, k);
    fit->products = LT_MATRIX(&fit->work, double, lt_max(X->rows, X->cols), k);
    fit->gram = LT_MATRIX(&fit->work, double, k, k);
    fit->other_gram = LT_MATRIX(&fit->work, double, k, k);
    fit->momentum = FIRST_MOMENTUM;
    fit->ceiling = 1;
    return fit->work.failed ? LT_NO_MEMORY : LT_OK;
}

static lt_status step_by_entries(fitting *fit, bool measure)
{
    const lt_operand *X = &fit->problem.X;
    lt_nmf_problem flipped = fit->problem;
    flipped.X = (lt_operand){X->cols, X->rows, NULL, X->transposed};
    LT_TRY(lt_nmf_improve_rows(fit->task, &flipped, fit->W, fit->Ht));
    LT_TRY(lt_nmf_improve_rows(fit->task, &fit->problem, fit->Ht, fit->W));
    if (measure) {
        LT_TRY(lt_nmf_measure(fit->task, &fit->problem, fit->W, fit->Ht, &fit->objective));
        fit->objective += penalties(fit, fit->Ht);
    }
    return LT_OK;
}

/* With entries missing, plain alternation often settles where one factor is huge just where no
 * entry checks it. A ridge that fades away leads it to the small factors instead. */
static lt_status ease_in(fitting *fit)
{
    lt_nmf_objective *objective = &fit->problem.objective;
    double wanted = objective->l2;
    double ridge = FIRST_RIDGE *
                   lt_nmf_ridge_unit(objective->loss, fit->census[SQUARES], fit->census[PRESENT]);
    LT_TRY(lt_nmf_solve_rows(fit->task, &fit->problem, fit->Ht, fit->W));
    for (size_t step = 0; step < EASING_STEPS && ridge > wanted; step++) {
        LT_TRY(lt_progress(fit->task, "start", (double)step / EASING_STEPS));
        objective->l2 = ridge;
        LT_TRY(step_by_entries(fit, false));
        ridge *= RIDGE_DECAY;
    }
    objective->l2 = wanted;
    return LT_OK;
}

static lt_status iterate(fitting *fit, const lt_nmf_options *options, lt_nmf *nmf)
{
    bool shared = lt_nmf_shares_gram(&fit->problem);
    double size = fit->census[options->objective.loss == LT_NMF_KL ? SUM : SQUARES];
    double before = INFINITY;
    if (shared) {
        LT_TRY(prepare_momentum(fit));
    }
    LT_TRY(lt_nmf_solve_rows(fit->task, &fit->problem, fit->Ht, fit->W));
    while (nmf->iterations < options->max_iter && !nmf->converged) {
        LT_TRY(lt_progress(fit->task, "factors", (double)nmf->iterations / options->max_iter));
        bool check = ++nmf->iterations % CHECK_EVERY == 0;
        LT_TRY(shared ? step_with_momentum(fit) : step_by_entries(fit, check));
        if (check) {
            double enough = options->tolerance * (fit->objective + NEGLIGIBLE * size);
            nmf->converged = options->tolerance > 0 && before - fit->objective <= enough;
            before = fit->objective;
        }
    }
    return LT_OK;
}

/* Orders the components by |w|² |h|², their weight in the product. */
static lt_status sort_components(fitting *fit, double *H)
{
    const lt_operand *X = &fit->problem.X;
    size_t k = fit->problem.objective.count;
    double *weights = LT_ARRAY(&fit->work, double, k);
    if (!weights) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < X->rows; i++) {
        for (size_t c = 0; c < k; c++) {
            weights[c] += fit->W[i * k + c] * fit->W[i * k + c];
        }
    }
    lt_transpose(fit->Ht, X->cols, k, H);
    for (size_t c = 0; c < k; c++) {
        weights[c] *= lt_dot(H + c * X->cols, H + c * X->cols, X->cols);
    }
    for (size_t c = 0; c < k; c++) {
        size_t place = 0;
        for (size_t l = 0; l < k; l++) {
            place += weights[l] > weights[c] || (weights[l] == weights[c] && l < c);
        }
        for (size_t j = 0; j < X->cols; j++) {
            fit->Ht[j * k + place] = H[c * X->cols + j];
        }
    }
    return LT_OK;
}

static void warn_of_empty(lt_task *task, const lt_sparse *entries, const char *noun)
{
    for (size_t i = 0; i < entries->rows; i++) {
        if (entries->starts[i] == entries->starts[i + 1]) {
            lt_warn(task, "%s %zu has no entries, so it is predicted as 0, as is any like it", noun,
                    i + 1);
            return;
        }
    }
}

static lt_status run(fitting *fit, lt_arena *arena, const lt_nmf_options *options, lt_nmf *nmf)
{
    lt_operand *X = &fit->problem.X;
    size_t k = options->objective.count;
    LT_TRY(pose(fit->task, &fit->work, &fit->problem, fit->census));
    if (fit->census[PRESENT] == 0) {
        return lt_fail(fit->task, LT_INVALID, "data", "every entry of the data is missing");
    }
    if (!X->dense) {
        LT_TRY(lt_sparse_transpose(fit->task, &fit->work, &X->sparse, &X->transposed));
    }
    if (fit->problem.partial) {
        warn_of_empty(fit->task, &X->sparse, "row");
        warn_of_empty(fit->task, &X->transposed, "column");
    }
    double *H = LT_MATRIX(arena, double, k, X->cols);
    fit->W = LT_MATRIX(arena, double, X->rows, k);
    fit->Ht = LT_MATRIX(&fit->work, double, X->cols, k);
    if (!H || !fit->W || !fit->Ht) {
        return LT_NO_MEMORY;
    }
    double mean = fit->census[SUM] / fit->census[PRESENT];
    LT_TRY(lt_progress(fit->task, "start", 0));
    LT_TRY(lt_nmf_start(fit->task, &fit->problem, options, mean, fit->Ht));
    if (fit->problem.partial && !options->start) {
        LT_TRY(ease_in(fit));
    }
    LT_TRY(iterate(fit, options, nmf));
    if (!options->start) {
        LT_TRY(sort_components(fit, H));
    }
    double loss = 0;
    LT_TRY(lt_nmf_solve_rows(fit->task, &fit->problem, fit->Ht, fit->W));
    LT_TRY(lt_nmf_measure(fit->task, &fit->problem, fit->W, fit->Ht, &loss));
    lt_transpose(fit->Ht, X->cols, k, H);
    nmf->components = H;
    nmf->embedding = fit->W;
    nmf->error = sqrt(2 * fmax(loss, 0));
    return isfinite(loss) && lt_all_finite(H, k * X->cols) ? LT_OK : LT_NUMERIC;
}

lt_status lt_nmf_fit(lt_task *task, lt_arena *arena, const lt_operand *X,
                     const lt_nmf_options *options, lt_nmf *nmf)
{
    if (options->start) {
        LT_TRY(refuse_negative(task, "H", options->start, options->objective.count, X->cols));
    }
    *nmf = (lt_nmf){0};
    fitting fit = {task, .problem = {options->objective, *X}};
    lt_status status = run(&fit, arena, options, nmf);
    lt_arena_release(&fit.work);
    if (status == LT_OK && !nmf->converged) {
        lt_warn(task, "NMF did not converge in %zu iterations; raise max_iter or tol",
                nmf->iterations);
    }
    return status;
}

double lt_nmf_memory(const lt_operand *X, const lt_nmf_objective *objective, size_t threads)
{
    enum {
        LISTED_TWICE = 2 * (sizeof(double) + sizeof(uint32_t)),
        FACTOR_COPIES = 6,
    };
    double k = objective->count;
    double entries = X->dense ? (double)X->rows * X->cols : lt_sparse_count(&X->sparse);
    bool listed =
        !X->dense || objective->loss == LT_NMF_KL || !lt_all_finite(X->dense, X->rows * X->cols);
    double factors = (double)(FACTOR_COPIES + threads) * k * (k + X->rows + X->cols);
    return sizeof(double) * factors + (listed ? LISTED_TWICE * entries : 0);
}

lt_status lt_nmf_transform(lt_task *task, const lt_nmf_objective *objective,
                           const double *components, const lt_operand *X, double *embedding)
{
    lt_arena work = {0};
    lt_nmf_problem problem = {*objective, *X};
    double census[CENSUS_SIZE];
    double *Ht = LT_MATRIX(&work, double, X->cols, objective->count);
    lt_status status = Ht ? pose(task, &work, &problem, census) : LT_NO_MEMORY;
    if (status == LT_OK) {
        lt_transpose(components, objective->count, X->cols, Ht);
        status = lt_nmf_solve_rows(task, &problem, Ht, embedding);
    }
    lt_arena_release(&work);
    return status;
}
