/* The quasi-Newton climb to the maximum that EM only creeps towards.
 *
 * A covariance moves by its Cholesky factor, which keeps it valid and lets a variance reach zero.
 * One whose free entries are not whole blocks moves by its standard deviations and its covariances,
 * and the search is turned back where it stops being valid. Every variable is scaled by the
 * information about it, and as that changes along the way, the climb is repeated until it gains no
 * more.
 */
#include "core/filter/identify/identify_internal.h"

#include <string.h>

#include "core/filter/gaussian.h"
#include "core/numeric/optimize.h"

enum {
    MOST_CLIMBS = 12
};

/* A root of zero is a saddle, so a climb starts with at least this share of a variance that would
 * matter to the data. */
#define LEAST_SHARE 1e-3

/* One entry of a part's `coordinates`, which is origin + scale × the optimiser's variable. */
typedef struct {
    lt_part part;
    size_t row;
    size_t col;
    double origin;
    double scale;
} variable;

typedef struct {
    lt_search *search;
    variable *variables;
    size_t count;
    double *coordinates[LT_PART_COUNT]; /* coefficients, a factor, or deviations and covariances */
    bool factored[LT_PART_COUNT];
} climb;

static double estimand_mean_weight(const lt_estimand *part, size_t i)
{
    return part->uses > 0 ? part->weight[i * part->cols + i] / part->uses : 0;
}

/* The variance under which the noise of component i is lost among the rest. */
static double estimand_least_variance(const lt_estimand *part, size_t i)
{
    double precision = estimand_mean_weight(part, i);
    return LEAST_SHARE * fmax(part->values[i * part->cols + i], precision > 0 ? 1 / precision : 0);
}

static void climb_chart_covariance(climb *hill, lt_part p, bool first)
{
    const lt_estimand *part = &hill->search->parts[p];
    size_t size = part->rows;
    double *coordinates = hill->coordinates[p];
    hill->factored[p] = lt_estimand_is_blocked(part);
    for (size_t at = 0; at < size * size; at++) {
        coordinates[at] = part->free[at] ? part->values[at] : 0;
    }
    if (hill->factored[p]) {
        lt_semidefinite_cholesky(coordinates, size);
    }
    for (size_t i = 0; i < size; i++) {
        size_t at = i * size + i;
        double least = estimand_least_variance(part, i);
        bool starved = part->score[at] > 0 && part->values[at] < least;
        coordinates[at] = hill->factored[p] ? coordinates[at] : sqrt(coordinates[at]);
        if (part->free[at] && (first || starved)) {
            coordinates[at] = fmax(coordinates[at], sqrt(least));
        }
    }
}

static double climb_scale(const climb *hill, lt_part p, size_t row, size_t col)
{
    const lt_search *search = hill->search;
    const lt_estimand *part = &search->parts[p];
    if (!lt_part_is_covariance(p)) {
        double information = estimand_mean_weight(&search->parts[lt_part_noise(p)], row) *
                             part->weight[col * part->cols + col] / search->steps;
        return information > 0 ? 1 / sqrt(information) : 1;
    }
    double root = hill->coordinates[p][row * part->cols + row];
    double deviation = fmax(sqrt(part->values[row * part->cols + row]), root);
    bool is_root = hill->factored[p] || row == col;
    return is_root ? deviation : deviation * sqrt(part->values[col * part->cols + col]);
}

/* Lays out the variables around the search's values, which have just been evaluated. */
static void climb_chart(climb *hill, bool first)
{
    hill->count = 0;
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        const lt_estimand *part = &hill->search->parts[p];
        if (!part->free) {
            continue;
        }
        memcpy(hill->coordinates[p], part->values, part->rows * part->cols * sizeof(double));
        if (lt_part_is_covariance(p)) {
            climb_chart_covariance(hill, p, first);
        }
        for (size_t at = 0; at < part->rows * part->cols; at++) {
            size_t row = at / part->cols;
            size_t col = at % part->cols;
            if (part->free[at] && (!lt_part_is_covariance(p) || col <= row)) {
                hill->variables[hill->count++] = (variable){p, row, col, hill->coordinates[p][at],
                                                            climb_scale(hill, p, row, col)};
            }
        }
    }
}

static void climb_place(const climb *hill, const double *x)
{
    for (size_t i = 0; i < hill->count; i++) {
        const variable *v = &hill->variables[i];
        size_t cols = hill->search->parts[v->part].cols;
        hill->coordinates[v->part][v->row * cols + v->col] = v->origin + v->scale * x[i];
    }
    for (size_t i = 0; i < hill->count; i++) {
        const variable *v = &hill->variables[i];
        const lt_estimand *part = &hill->search->parts[v->part];
        const double *coordinates = hill->coordinates[v->part];
        size_t cols = part->cols;
        double value = coordinates[v->row * cols + v->col];
        if (hill->factored[v->part]) {
            value = lt_dot(coordinates + v->row * cols, coordinates + v->col * cols, v->col + 1);
        } else if (lt_part_is_covariance(v->part) && v->row == v->col) {
            value *= value;
        }
        part->values[v->row * cols + v->col] = value;
        if (lt_part_is_covariance(v->part)) {
            part->values[v->col * cols + v->row] = value;
        }
    }
}

/* The log-likelihood's derivative by a variable's coordinate. For Σ = L Lᵀ, ∂L = 2 ∂Σ L. */
static double climb_slope(const climb *hill, const variable *v)
{
    const lt_estimand *part = &hill->search->parts[v->part];
    const double *coordinates = hill->coordinates[v->part];
    const double *score = part->score + v->row * part->cols;
    if (!lt_part_is_covariance(v->part)) {
        return score[v->col];
    }
    if (!hill->factored[v->part]) {
        return 2 * score[v->col] *
               (v->row == v->col ? coordinates[v->row * part->cols + v->col] : 1);
    }
    double sum = 0;
    for (size_t l = v->col; l < part->cols; l++) {
        sum += score[l] * coordinates[l * part->cols + v->col];
    }
    return 2 * sum;
}

/* Minus the mean log-likelihood of a step. */
static double climb_value(void *user, const double *x)
{
    const climb *hill = user;
    lt_search *search = hill->search;
    climb_place(hill, x);
    lt_status status = lt_search_evaluate(search, &(lt_task){0});
    search->failure = status == LT_NO_MEMORY ? status : search->failure;
    return status == LT_OK ? -search->log_likelihood / search->steps : INFINITY;
}

static double climb_value_and_gradient(void *user, const double *x, double *gradient)
{
    const climb *hill = user;
    double value = climb_value(user, x);
    if (isfinite(value) && hill->search->problem->stationary) {
        lt_search_score_stationary(hill->search);
    }
    for (size_t i = 0; i < hill->count; i++) {
        const variable *v = &hill->variables[i];
        gradient[i] = -climb_slope(hill, v) * v->scale / hill->search->steps;
    }
    return value;
}

static lt_status climb_repeat(climb *hill, lt_minimizer *minimizer, double *x,
                              lt_identified *result)
{
    lt_search *search = hill->search;
    lt_minimize_options options = {search->problem->max_iter, search->problem->tol, "the polish"};
    for (size_t round = 0; round < MOST_CLIMBS && options.max_iter > 0; round++) {
        double before = search->best / search->steps;
        LT_TRY(lt_search_return(search));
        climb_chart(hill, round == 0);
        memset(x, 0, hill->count * sizeof *x);
        lt_objective objective = {hill->count, climb_value,
                                  search->scored ? climb_value_and_gradient : NULL, hill};
        lt_minimum minimum = {0};
        lt_status status = lt_minimize(search->task, minimizer, &objective, &options, x, &minimum);
        LT_TRY(search->failure);
        if (status != LT_OK) {
            return status == LT_NUMERIC ? LT_OK : status;
        }
        options.max_iter -= minimum.iterations;
        result->iterations += minimum.iterations;
        result->converged = minimum.converged;
        double gain = search->best / search->steps - before;
        if (round > 0 && gain <= 10 * options.tol * (1 + fabs(before))) {
            break;
        }
    }
    return LT_OK;
}

lt_status lt_search_polish(lt_search *search, lt_identified *result)
{
    lt_arena work = {0};
    size_t count = result->free_parameters;
    climb hill = {search, LT_ARRAY(&work, variable, count)};
    for (size_t p = 0; p < LT_PART_COUNT; p++) {
        hill.coordinates[p] =
            LT_MATRIX(&work, double, search->parts[p].rows, search->parts[p].cols);
    }
    double *x = LT_ARRAY(&work, double, count);
    lt_minimizer *minimizer = lt_minimizer_create(&work, count);
    lt_status status = work.failed ? LT_NO_MEMORY : climb_repeat(&hill, minimizer, x, result);
    lt_arena_release(&work);
    return status;
}
