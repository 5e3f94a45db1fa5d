/* The Kalman filter in square-root form, by orthogonal transformations of arrays
 * (Morf and Kailath, Square-root algorithms for least-squares estimation, 1975):
 *
 *     [F L  √Q] → [L  0]          [√R  H L]     [√S  0]
 *                                 [0     L]  →  [K̄   L]      x += K̄ √S⁻¹ (z - H x).
 *
 * P = L Lᵀ is never formed, so it cannot lose its symmetry or turn indefinite.
 * A step costs O((n + m)³) and allocates nothing.
 */
#include "core/filter/kalman_internal.h"

static lt_status root_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    LT_TRY(lt_kalman_prepare(filter, arena, task));
    size_t n = filter->system.states;
    size_t size = n + filter->system.measurements;
    filter->work_size += 2 * size * size + 4 * size;
    filter->cost *= 4;
    return LT_OK;
}

/* L (n × n) with L Lᵀ = A. */
static void operator_factor(const lt_operator *A, size_t n, double *L)
{
    memset(L, 0, n * n * sizeof *L);
    lt_operator_add(A, 1, L);
    lt_semidefinite_cholesky(L, n);
}

static lt_status root_start(const lt_filter *filter, double *belief, double *work, lt_task *task)
{
    size_t n = filter->system.states;
    LT_TRY(lt_gaussian_start(filter, belief, work, task));
    lt_semidefinite_cholesky(belief + n, n);
    return LT_OK;
}

static void block_copy(const double *from, size_t from_stride, size_t rows, size_t cols, double *to,
                       size_t to_stride)
{
    for (size_t i = 0; i < rows; i++) {
        memcpy(to + i * to_stride, from + i * from_stride, cols * sizeof *to);
    }
}

/* Applies to `rows` rows, `stride` apart, the Householder reflection that takes the first of them
 * (`count` entries, of length `norm`) to a multiple of the first axis. */
LT_VECTORIZED static void reflect(double *A, size_t rows, size_t stride, size_t count, double norm)
{
    double *v = A;
    double pivot = v[0] > 0 ? -norm : norm;
    v[0] -= pivot;
    double scale = 1 / (pivot * v[0]);
    for (size_t i = 1; i < rows; i++) {
        double *row = A + i * stride;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t j = 0; j < count; j++) {
            sum += row[j] * v[j];
        }
        sum *= scale;
#pragma omp simd
        for (size_t j = 0; j < count; j++) {
            row[j] += sum * v[j];
        }
    }
    v[0] = pivot;
    memset(v + 1, 0, (count - 1) * sizeof *v);
}

/* Brings A (rows × cols) to lower echelon form and keeps A Aᵀ. A row that depends on those above it
 * uses up no column. `pivots` gets each row's last entry, or 0 for such a row. */
static void triangularize(double *A, size_t rows, size_t cols, double *pivots)
{
    const double rounding = 4 * cols * DBL_EPSILON;
    const double least_square = DBL_MIN / DBL_EPSILON; /* below it, a reflection would overflow */
    size_t used = 0;
    for (size_t i = 0; i < rows; i++) {
        double *row = A + i * cols;
        double before = lt_dot(row, row, used);
        double rest = lt_dot(row + used, row + used, cols - used);
        if (rest < least_square || rest < rounding * rounding * before) {
            memset(row + used, 0, (cols - used) * sizeof *row);
            pivots[i] = 0;
            continue;
        }
        reflect(row + used, rows - i, cols, cols - used, sqrt(rest));
        pivots[i] = row[used++];
    }
}

/* From a belief with a root to one with a covariance. */
static void belief_square(const double *belief, size_t n, double *squared)
{
    memcpy(squared, belief, n * sizeof *squared);
    product(LT_NT, n, n, n, 1, belief + n, belief + n, 0, squared + n);
    lt_symmetrize(squared + n, n);
}

static void root_predict(const lt_system *system, const lt_step *step, double *belief)
{
    size_t n = system->states;
    double *work = step->work;
    double *L = belief + n;
    const double *F = dense_rows(&step->F, &work);
    double *array = work_take(&work, 2 * n * n);
    double *block = work_take(&work, n * n);
    mean_predict(n, system, step, F, belief, work);
    product(LT_NN, n, n, n, 1, F, L, 0, block);
    block_copy(block, n, n, n, array, 2 * n);
    if (step->link) {
        product(LT_NT, n, n, n, 1, block, L, 0, step->link + n + n * n);
    }
    operator_factor(&step->Q, n, block);
    block_copy(block, n, n, n, array + n, 2 * n);
    triangularize(array, n, 2 * n, work);
    block_copy(array, 2 * n, n, n, L, n);
    if (step->link) {
        belief_square(belief, n, step->link);
    }
}

/* Lays out the array of an update, (k + n) square. */
static void update_array(const lt_system *system, const lt_step *step, const double *L,
                         double *array, double *work)
{
    size_t n = system->states;
    size_t m = system->measurements;
    size_t k = step->observed;
    size_t size = k + n;
    double *root = work_take(&work, k * k);
    double *HL = work_take(&work, m * n);
    memset(array, 0, size * size * sizeof *array);
    memset(root, 0, k * k * sizeof *root);
    observed_block_add(step->z, m, k, &step->R, root);
    lt_semidefinite_cholesky(root, k);
    block_copy(root, k, k, k, array, size);
    lt_operator_apply(&step->H, L, n, HL);
    observed_rows(step->z, m, HL, n, work);
    block_copy(work, n, k, n, array + k, size);
    block_copy(L, n, n, n, array + k * size + k, size);
}

static void root_update(const lt_system *system, const lt_step *step, double *belief,
                        lt_outcome *outcome)
{
    size_t n = system->states;
    size_t k = step->observed;
    size_t size = k + n;
    double *work = step->work;
    double *array = work_take(&work, size * size);
    double *pivots = work_take(&work, size);
    double *residual = work_take(&work, k);
    double *whitened = work_take(&work, k);
    lt_operator_apply(&step->H, belief, 1, work);
    innovation_form(system, system->measurements, k, step->z, work, outcome, residual);
    update_array(system, step, belief + n, array, work);
    triangularize(array, size, size, pivots);

    size_t rank = 0;
    memset(whitened, 0, k * sizeof *whitened);
    for (size_t i = 0; i < k; i++) {
        if (pivots[i] != 0) {
            whitened[rank] = (residual[i] - lt_dot(array + i * size, whitened, rank)) / pivots[i];
            rank++;
        }
    }
    if (!reading_judge(k, whitened, pivots, 1, step->nis_limit, outcome)) {
        return;
    }
    const double *below = array + k * size;
    for (size_t i = 0; i < n; i++) {
        belief[i] += lt_dot(below + i * size, whitened, rank);
    }
    lt_wrap_angles(system->state_angles, belief, n);
    block_copy(below + rank, size, n, n, belief + n, n);
}

static void root_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                         double *variances, double *P)
{
    size_t n = filter->system.states;
    belief_square(belief, n, work);
    lt_gaussian_moments(filter, work, NULL, x, variances, P);
}

static lt_status root_step(const lt_filter *filter, const lt_step *step, double *belief,
                           lt_outcome *outcome)
{
    size_t n = filter->system.states;
    root_predict(&filter->system, step, belief);
    if (step->observed > 0) {
        root_update(&filter->system, step, belief, outcome);
    }
    /* A root can be finite when its square is not. Then it is spoilt, for the driver to see. */
    if (!isfinite(lt_dot(belief + n, belief + n, n * n))) {
        belief[0] = NAN;
    }
    return LT_OK;
}

static lt_status root_measure(const lt_filter *filter, const lt_step *step, const double *belief,
                              double *mean, double *variances)
{
    lt_step rest = *step;
    double *squared = work_take(&rest.work, filter->belief_size);
    belief_square(belief, filter->system.states, squared);
    return lt_kalman.measure(filter, &rest, squared, mean, variances);
}

static lt_status root_smooth(const lt_filter *filter, const double *link, const double *later,
                             double *belief, double *work)
{
    size_t n = filter->system.states;
    double *now = work_take(&work, filter->belief_size);
    double *then = work_take(&work, filter->belief_size);
    belief_square(belief, n, now);
    belief_square(later, n, then);
    LT_TRY(lt_gaussian_smooth(filter, link, then, now, work));
    memcpy(belief, now, filter->belief_size * sizeof *belief);
    lt_semidefinite_cholesky(belief + n, n);
    return LT_OK;
}

static void root_widen(const lt_filter *filter, double *belief, double factor)
{
    lt_gaussian_widen(filter, belief, sqrt(factor));
}

static bool root_accepts(const lt_filter *filter, const double *belief)
{
    size_t n = filter->system.states;
    return isfinite(lt_dot(belief + n, belief + n, n * n));
}

const lt_filter_method lt_kalman_square_root = {
    .prepare = root_prepare,
    .start = root_start,
    .step = root_step,
    .moments = root_moments,
    .measure = root_measure,
    .smooth = root_smooth,
    .widen = root_widen,
    .accepts = root_accepts,
};
