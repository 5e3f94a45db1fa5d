/* EM for a state-space model (Shumway and Stoffer, 1982), written in terms of the score.
 *
 * The dynamics, the measurement and the start are each a regression: coefficients C, regressors of
 * second moment S, and noise of covariance Σ, over T steps. With G and Γ the scores of C and Σ, the
 * M step is
 *
 *     ΔC = Σ G S⁻¹,    ΔΣ = (2 Σ Γ Σ - Σ G ΔCᵀ - ΔC Gᵀ Σ + ΔC S ΔCᵀ) / T,
 *
 * which needs no more of the smoother and takes missing readings in its stride. Where only some of
 * C is free, ΔC solves the same normal equations, (Σ⁻¹ ⊗ S) ΔC = G, for those entries. B, Qc and a
 * covariance whose free entries are not whole blocks have no such formula, and are held.
 */
#include "core/filter/identify/identify_internal.h"

#include "core/filter/gaussian_internal.h"
#include "core/numeric/em.h"

typedef struct {
    const lt_estimand *coefficients;
    const lt_estimand *noise;
    double *push;   /* Σ G */
    double *change; /* ΔC */
    double *work;
} regression;

static void regression_solve_whole(const regression *fit)
{
    size_t rows = fit->coefficients->rows;
    size_t cols = fit->coefficients->cols;
    double *root = memcpy(fit->work, fit->coefficients->weight, cols * cols * sizeof *root);
    double *transposed = root + cols * cols;
    lt_transpose(fit->push, rows, cols, transposed);
    lt_semidefinite_cholesky(root, cols);
    lt_semidefinite_solve(root, cols, transposed, rows);
    lt_transpose(transposed, cols, rows, fit->change);
}

static lt_status regression_solve_entries(const regression *fit, size_t count, lt_arena *arena)
{
    const lt_estimand *C = fit->coefficients;
    size_t *places = LT_ARRAY(arena, size_t, count);
    double *normal = LT_MATRIX(arena, double, count, count);
    double *solution = LT_ARRAY(arena, double, count);
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    double *root = memcpy(fit->work, fit->noise->values, C->rows * C->rows * sizeof *root);
    double *precision = root + C->rows * C->rows;
    lt_identity(precision, C->rows);
    lt_semidefinite_cholesky(root, C->rows);
    lt_semidefinite_solve(root, C->rows, precision, C->rows);
    for (size_t at = 0, found = 0; found < count; at++) {
        places[found] = at;
        found += C->free[at];
    }
    for (size_t a = 0; a < count; a++) {
        solution[a] = C->score[places[a]];
        for (size_t b = 0; b < count; b++) {
            normal[a * count + b] = precision[places[a] / C->cols * C->rows + places[b] / C->cols] *
                                    C->weight[places[a] % C->cols * C->cols + places[b] % C->cols];
        }
    }
    lt_semidefinite_cholesky(normal, count);
    lt_semidefinite_solve(normal, count, solution, 1);
    for (size_t a = 0; a < count; a++) {
        fit->change[places[a]] = solution[a];
    }
    return LT_OK;
}

static lt_status regression_solve(const regression *fit)
{
    const lt_estimand *C = fit->coefficients;
    size_t size = C->rows * C->cols;
    size_t count = 0;
    for (size_t at = 0; C->free && at < size; at++) {
        count += C->free[at];
    }
    lt_multiply(LT_NN, C->rows, C->cols, C->rows, 1, fit->noise->values, C->score, 0, fit->push);
    memset(fit->change, 0, size * sizeof(double));
    if (count == size) {
        regression_solve_whole(fit);
    }
    lt_arena arena = {0};
    lt_status status =
        count > 0 && count < size ? regression_solve_entries(fit, count, &arena) : LT_OK;
    lt_arena_release(&arena);
    return status;
}

static void regression_update_noise(const regression *fit)
{
    const lt_estimand *noise = fit->noise;
    size_t rows = noise->rows;
    size_t cols = fit->coefficients->cols;
    double *change = fit->work;
    double *half = change + rows * rows;
    lt_multiply(LT_NN, rows, rows, rows, 2, noise->values, noise->score, 0, half);
    lt_multiply(LT_NN, rows, rows, rows, 1, half, noise->values, 0, change);
    lt_multiply(LT_NN, rows, cols, cols, 1, fit->change, fit->coefficients->weight, 0, half);
    lt_add_scaled(half, -2, fit->push, rows * cols);
    lt_multiply(LT_NT, rows, rows, cols, 1, half, fit->change, 1, change);
    lt_symmetrize(change, rows);
    for (size_t at = 0; at < rows * rows; at++) {
        noise->values[at] += noise->free[at] ? change[at] / noise->uses : 0;
    }
}

/* Halves the change of F until it leaves F stable, as no change does. */
static void regression_keep_stable(const regression *fit)
{
    size_t n = fit->coefficients->rows;
    double *moved = fit->work;
    for (size_t halving = 0; halving < DBL_MANT_DIG; halving++) {
        for (size_t i = 0; i < n * n; i++) {
            moved[i] = fit->coefficients->values[i] + fit->change[i];
        }
        if (lt_dynamics_are_stable(moved, n, moved + n * n)) {
            return;
        }
        for (size_t i = 0; i < n * n; i++) {
            fit->change[i] /= 2;
        }
    }
}

static lt_status search_maximize(void *user)
{
    static const lt_part regressions[] = {LT_PART_F, LT_PART_H, LT_PART_X0};
    const lt_search *search = user;
    for (size_t i = 0; i < LT_COUNT(regressions); i++) {
        const lt_estimand *C = &search->parts[regressions[i]];
        const lt_estimand *noise = &search->parts[lt_part_noise(regressions[i])];
        size_t size = C->rows * C->cols;
        regression fit = {C, noise, search->work, search->work + size, search->work + 2 * size};
        LT_TRY(regression_solve(&fit));
        if (regressions[i] == LT_PART_F && search->problem->stationary) {
            regression_keep_stable(&fit);
        }
        lt_add_scaled(C->values, 1, fit.change, size);
        if (noise->free && noise->uses > 0 && lt_estimand_is_blocked(noise)) {
            regression_update_noise(&fit);
        }
    }
    return LT_OK;
}

static lt_status search_expect(void *user, double *objective)
{
    lt_search *search = user;
    lt_status status = lt_search_evaluate(search, &(lt_task){0});
    *objective = search->log_likelihood / search->steps;
    return status == LT_INVALID ? LT_NUMERIC : status;
}

/* Rounding can take a singular covariance out of bounds, and a round need not gain where P0 is
 * stationary, for the M step takes it as fixed. Either way the search keeps its best. */
lt_status lt_search_em(lt_search *search, size_t max_iter, double tol, lt_identified *result)
{
    lt_em_problem problem = {
        .name = "the state-space model",
        .parameters = search->values,
        .parameter_count = search->value_count,
        .user = search,
        .expect = search_expect,
        .maximize = search_maximize,
    };
    lt_em_outcome outcome = {0};
    lt_status status =
        lt_em_run(search->task, &problem, &(lt_em_options){1, max_iter, tol}, &outcome);
    result->iterations += outcome.rounds;
    result->converged = outcome.converged;
    return status == LT_NUMERIC ? LT_OK : status;
}
