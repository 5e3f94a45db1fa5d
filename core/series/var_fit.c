/* Least squares for a vector autoregression: Lütkepohl, New Introduction to Multiple Time Series
 * Analysis (2005), sections 3.2 and 4.3.
 *
 * The columns are 1, the lags in order, and then the series themselves. Gram-Schmidt takes one
 * regressor at a time out of all later columns, so one pass leaves the residuals of every order in
 * turn, without squaring the condition number as normal equations would.
 */
#include <math.h>
#include <string.h>

#include "core/numeric/special.h"
#include "core/series/var.h"

/* Of a standardised column's length: what rounding leaves of one that the others determine. */
static const double REDUNDANT = 1e-10;
static const double LEAST_VARIANCE = 1e-20;

typedef struct {
    lt_task *task;
    lt_arena *scratch;
    const lt_matrix *data;
    double *centres; /* k */
    double *units;   /* k */
    size_t used;     /* steps */
    size_t terms;    /* 1 + p k */
    double *columns; /* (terms + k) × used */
    double *R;       /* terms × (terms + k), upper; a redundant term has a zero row */
    double *squares; /* k × k */
} regression;

/* How many steps are complete along with the `order` before them. Lists them when asked. */
static size_t steps_usable(const lt_matrix *data, size_t order, size_t *steps)
{
    size_t count = 0;
    size_t run = 0;
    for (size_t t = 0; t < data->rows; t++) {
        run = lt_all_finite(data->values + t * data->cols, data->cols) ? run + 1 : 0;
        if (run > order && steps) {
            steps[count] = t;
        }
        count += run > order;
    }
    return count;
}

size_t lt_var_largest_order(const lt_matrix *data, size_t wanted)
{
    size_t order = wanted > 0 ? wanted : (size_t)round(12 * pow(data->rows / 100.0, 0.25));
    size_t k = data->cols;
    order = lt_min(order, data->rows / (k + 1));

    /* Unasked, leave two steps for each coefficient: the criteria collapse as the fit nears exact.
     */
    size_t per_term = wanted > 0 ? 1 : 2;
    while (order > 1 && steps_usable(data, order, NULL) < per_term * (1 + order * k) + k) {
        order--;
    }
    return lt_max(order, 1);
}

double lt_var_fit_bytes(size_t steps, size_t series_count, size_t order)
{
    double width = 1 + (order + 1.0) * series_count;
    return sizeof(double) * width * (steps + 6 * width);
}

static void columns_fill(regression *fit, size_t order, const size_t *steps)
{
    size_t k = fit->data->cols;
    for (size_t i = 0; i < fit->used; i++) {
        fit->columns[i] = 1;
    }
    for (size_t c = 0; c < (order + 1) * k; c++) {
        size_t series = c % k;
        size_t lag = (c / k + 1) % (order + 1);
        double *column = fit->columns + (1 + c) * fit->used;
        for (size_t i = 0; i < fit->used; i++) {
            double value = fit->data->values[(steps[i] - lag) * k + series];
            column[i] = (value - fit->centres[series]) / fit->units[series];
        }
    }
}

/* Each series is measured from its first usable value, in units of its largest distance from it. */
static void scales_set(regression *fit, size_t first)
{
    size_t k = fit->data->cols;
    for (size_t j = 0; j < k; j++) {
        double spread = 0;
        fit->centres[j] = fit->data->values[first * k + j];
        for (size_t t = 0; t < fit->data->rows; t++) {
            spread = fmax(spread, fabs(fit->data->values[t * k + j] - fit->centres[j]));
        }
        fit->units[j] = spread > 0 ? spread : 1;
    }
}

static lt_status regression_open(regression *fit, size_t order)
{
    size_t k = fit->data->cols;
    fit->used = steps_usable(fit->data, order, NULL);
    fit->terms = 1 + order * k;
    if (fit->used <= fit->terms) {
        return lt_fail(fit->task, LT_INVALID, "order",
                       "%zu lags of %zu series take %zu coefficients each, and only %zu steps have "
                       "all their lags; send more data, or use fewer lags or columns",
                       order, k, fit->terms, fit->used);
    }
    size_t *steps = LT_ARRAY(fit->scratch, size_t, fit->used);
    fit->centres = LT_ARRAY(fit->scratch, double, k);
    fit->units = LT_ARRAY(fit->scratch, double, k);
    fit->columns = LT_MATRIX(fit->scratch, double, fit->terms + k, fit->used);
    fit->R = LT_MATRIX(fit->scratch, double, fit->terms, fit->terms + k);
    fit->squares = LT_MATRIX(fit->scratch, double, k, k);
    if (fit->scratch->failed) {
        return LT_NO_MEMORY;
    }
    steps_usable(fit->data, order, steps);
    scales_set(fit, steps[0]);
    columns_fill(fit, order, steps);
    return LT_OK;
}

static lt_status terms_eliminate(regression *fit, size_t first, size_t end)
{
    size_t n = fit->used;
    size_t width = fit->terms + fit->data->cols;
    for (size_t c = first; c < end; c++) {
        LT_TRY(lt_progress(fit->task, "least squares", (double)c / fit->terms));
        const double *column = fit->columns + c * n;
        double length = sqrt(lt_dot(column, column, n));
        if (length <= REDUNDANT * sqrt(n)) {
            continue;
        }
        fit->R[c * width + c] = length;
        for (size_t later = c + 1; later < width; later++) {
            double along = lt_dot(column, fit->columns + later * n, n) / length;
            lt_add_scaled(fit->columns + later * n, -along / length, column, n);
            fit->R[c * width + later] = along;
        }
    }
    return LT_OK;
}

static void squares_compute(const regression *fit)
{
    size_t k = fit->data->cols;
    const double *residuals = fit->columns + fit->terms * fit->used;
    lt_multiply(LT_NT, k, k, fit->used, 1, residuals, residuals, 0, fit->squares);
}

/* Of the residuals' covariance with divisor n. A direction with no variance, such as a constant
 * series has, counts as having the least. */
static double covariance_log_det(const regression *fit)
{
    size_t k = fit->data->cols;
    double *S = fit->squares;
    double log_det = 0;
    squares_compute(fit);
    for (size_t j = 0; j < k; j++) {
        double least = LEAST_VARIANCE * fit->used;
        double pivot = S[j * k + j];
        log_det += log(fmax(pivot, least) / fit->used) + 2 * log(fit->units[j]);
        for (size_t i = j + 1; pivot > least && i < k; i++) {
            double before = S[i * k + i];
            lt_add_scaled(S + i * k + j + 1, -S[i * k + j] / pivot, S + j * k + j + 1, k - j - 1);
            S[i * k + i] = S[i * k + i] < REDUNDANT * before ? 0 : S[i * k + i];
        }
    }
    return log_det;
}

static lt_var_score score_of(const regression *fit, size_t order, double log_det)
{
    double n = fit->used;
    double k = fit->data->cols;
    double share = k * (1 + order * k) / n;
    return (lt_var_score){
        order, {log_det + 2 * share, log_det + log(n) * share, log_det + 2 * log(log(n)) * share}};
}

static lt_status order_choose(regression *fit, const lt_var_options *options,
                              lt_var_score *candidates, size_t *order)
{
    size_t k = fit->data->cols;
    LT_TRY(regression_open(fit, options->order));
    LT_TRY(terms_eliminate(fit, 0, 1));
    *order = 1;
    for (size_t p = 1; p <= options->order; p++) {
        LT_TRY(terms_eliminate(fit, 1 + (p - 1) * k, 1 + p * k));
        candidates[p - 1] = score_of(fit, p, covariance_log_det(fit));
        if (candidates[p - 1].criteria[options->criterion] <
            candidates[*order - 1].criteria[options->criterion]) {
            *order = p;
        }
    }
    return LT_OK;
}

/* Replaces b by the weights x of the data's own terms with R x = b: R⁻¹ b, less the scaling. */
static void weights_solve(const regression *fit, double *b)
{
    size_t k = fit->data->cols;
    size_t width = fit->terms + k;
    for (size_t c = fit->terms; c-- > 0;) {
        const double *row = fit->R + c * width;
        b[c] =
            row[c] > 0 ? (b[c] - lt_dot(row + c + 1, b + c + 1, fit->terms - c - 1)) / row[c] : 0;
    }
    for (size_t c = 1; c < fit->terms; c++) {
        b[c] /= fit->units[(c - 1) % k];
        b[0] -= b[c] * fit->centres[(c - 1) % k];
    }
}

/* The diagonal of (XᵀX)⁻¹; NaN for a redundant term. */
static void leverages_compute(const regression *fit, double *work, double *leverages)
{
    size_t width = fit->terms + fit->data->cols;
    for (size_t c = 0; c < fit->terms; c++) {
        memset(work, 0, fit->terms * sizeof(*work));
        work[c] = 1;
        weights_solve(fit, work);
        for (size_t i = 0; i < fit->terms; i++) {
            leverages[i] += fit->R[i * width + i] > 0 ? work[i] * work[i] : NAN;
        }
    }
}

static lt_status estimate_write(regression *fit, lt_arena *arena, size_t order,
                                lt_var_estimate *estimate)
{
    size_t k = fit->data->cols;
    size_t terms = fit->terms;
    double *coefficients = LT_MATRIX(arena, double, k, terms);
    double *errors = LT_MATRIX(arena, double, k, terms);
    double *covariance = LT_MATRIX(arena, double, k, k);
    double *leverages = LT_ARRAY(fit->scratch, double, terms);
    if (!coefficients || !errors || !covariance || !leverages) {
        return LT_NO_MEMORY;
    }
    leverages_compute(fit, errors, leverages);
    squares_compute(fit);
    for (size_t i = 0; i < k; i++) {
        double *equation = coefficients + i * terms;
        for (size_t j = 0; j < k; j++) {
            covariance[i * k + j] =
                fit->squares[i * k + j] / (fit->used - terms) * (fit->units[i] * fit->units[j]);
        }
        for (size_t c = 0; c < terms; c++) {
            equation[c] = fit->R[c * (terms + k) + terms + i] * fit->units[i];
            errors[i * terms + c] = sqrt(covariance[i * k + i] * leverages[c]);
        }
        weights_solve(fit, equation);
        equation[0] += fit->centres[i];
    }
    if (!lt_all_finite(leverages, terms)) {
        lt_warn(fit->task, "some lags are constant or determined by others, and are held at 0");
    }
    double log_det = covariance_log_det(fit);
    estimate->model = (lt_var){k, order, coefficients, covariance};
    estimate->std_errors = errors;
    estimate->log_likelihood = -0.5 * fit->used * (k * (1 + LT_LOG_2PI) + log_det);
    estimate->score = score_of(fit, order, log_det);
    bool finite = lt_all_finite(coefficients, k * terms) && lt_all_finite(covariance, k * k);
    return finite ? LT_OK : LT_NUMERIC;
}

static lt_status fit_run(regression *fit, lt_arena *arena, const lt_var_options *options,
                         lt_var_estimate *estimate)
{
    size_t order = options->order;
    if (options->choose) {
        lt_var_score *candidates = LT_ARRAY(arena, lt_var_score, order);
        if (!candidates) {
            return LT_NO_MEMORY;
        }
        estimate->candidates = candidates;
        estimate->candidate_count = order;
        LT_TRY(order_choose(fit, options, candidates, &order));
        lt_arena_release(fit->scratch);
    }
    LT_TRY(regression_open(fit, order));
    if (fit->used + order < fit->data->rows) {
        lt_warn(fit->task, "%zu steps are left out of the fit for missing values",
                fit->data->rows - order - fit->used);
    }
    LT_TRY(terms_eliminate(fit, 0, fit->terms));
    return estimate_write(fit, arena, order, estimate);
}

lt_status lt_var_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_var_options *options, lt_var_estimate *estimate)
{
    lt_arena scratch = {0};
    regression fit = {task, &scratch, data};
    *estimate = (lt_var_estimate){0};
    lt_status status = fit_run(&fit, arena, options, estimate);
    lt_arena_release(&scratch);
    return status;
}
