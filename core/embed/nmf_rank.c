/* The rank of an NMF by cross-validation over scattered entries (Wold, 1978). Whole rows cannot be
 * held out, for a row's own weights are fitted to it, and more of them always fit it better. */
#include <math.h>

#include "core/embed/nmf_internal.h"
#include "core/numeric/random.h"

enum {
    FOLDS = 5
};

/* Errors are alike within this share of the lowest, plus this share of the data's own size. */
static const double ERROR_SLACK = 0.01;
static const double SIZE_SLACK = 0.001;

/* Folds have at least this ridge, lest one row left with too few entries decide the rank. */
static const double LEAST_RIDGE = 0.002;

static bool is_held_out(uint64_t seed, size_t entry, size_t fold)
{
    return lt_random_mix(seed, entry) % FOLDS == fold;
}

/* Fits what `training` shows, and adds the squared errors on what it hides. */
static lt_status add_errors(lt_task *task, const lt_matrix *X, const double *training,
                            const lt_nmf_options *options, double *squares)
{
    size_t k = options->objective.count;
    lt_task quiet = {task->pool, task->cancel};
    lt_arena work = {0};
    lt_nmf nmf;
    lt_status status =
        lt_nmf_fit(&quiet, &work, &(lt_operand){X->rows, X->cols, training}, options, &nmf);
    for (size_t at = 0; status == LT_OK && at < X->rows * X->cols; at++) {
        if (isnan(training[at]) && !isnan(X->values[at])) {
            const double *w = nmf.embedding + at / X->cols * k;
            const double *h = nmf.components + at % X->cols;
            double error = X->values[at];
            for (size_t c = 0; c < k; c++) {
                error -= w[c] * h[c * X->cols];
            }
            *squares += error * error;
        }
    }
    lt_arena_release(&work);
    return quiet.message[0] ? lt_fail(task, status, quiet.field, "%s", quiet.message) : status;
}

static lt_status cross_validate(lt_task *task, const lt_matrix *X, lt_nmf_options options,
                                const size_t *ranks, size_t count, double *training, double *errors)
{
    for (size_t fold = 0; fold < FOLDS; fold++) {
        for (size_t at = 0; at < X->rows * X->cols; at++) {
            training[at] = is_held_out(options.seed, at, fold) ? NAN : X->values[at];
        }
        for (size_t r = 0; r < count; r++) {
            LT_TRY(lt_progress(task, "cross-validation", (fold + (double)r / count) / FOLDS));
            options.objective.count = ranks[r];
            errors[r] = fold == 0 ? 0 : errors[r];
            LT_TRY(add_errors(task, X, training, &options, &errors[r]));
        }
    }
    return lt_all_finite(errors, count) ? LT_OK : LT_NUMERIC;
}

lt_status lt_nmf_choose_rank(lt_task *task, const lt_matrix *X, const lt_nmf_options *options,
                             const size_t *ranks, size_t count, double *errors, size_t *best)
{
    size_t present = 0;
    double squares = 0;
    for (size_t at = 0; at < X->rows * X->cols; at++) {
        present += !isnan(X->values[at]);
        squares += isnan(X->values[at]) ? 0 : X->values[at] * X->values[at];
    }
    if (present < FOLDS || count == 0 || options->start) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "cross-validation needs at least %d entries and no starting H; give one "
                       "n_components",
                       FOLDS);
    }
    lt_nmf_options steadied = *options;
    double unit = lt_nmf_ridge_unit(options->objective.loss, squares, present);
    steadied.objective.l2 = fmax(options->objective.l2, LEAST_RIDGE * unit);
    lt_arena work = {0};
    double *training = LT_MATRIX(&work, double, X->rows, X->cols);
    lt_status status =
        training ? cross_validate(task, X, steadied, ranks, count, training, errors) : LT_NO_MEMORY;
    lt_arena_release(&work);
    LT_TRY(status);

    *best = 0;
    for (size_t r = 0; r < count; r++) {
        errors[r] = sqrt(errors[r] / present);
        *best = errors[r] < errors[*best] ? r : *best;
    }
    double good = (1 + ERROR_SLACK) * errors[*best] + SIZE_SLACK * sqrt(squares / present);
    for (size_t r = 0; r < count; r++) {
        *best = errors[r] <= good && ranks[r] < ranks[*best] ? r : *best;
    }
    return LT_OK;
}

double lt_nmf_rank_memory(const lt_matrix *X, size_t largest_rank, size_t threads)
{
    /* A fold is a copy of X, and has its entries listed as they always are under the KL loss. */
    lt_operand fold = {X->rows, X->cols, X->values};
    lt_nmf_objective listed = {LT_NMF_KL, .count = largest_rank};
    return (double)sizeof(double) * X->rows * X->cols + lt_nmf_memory(&fold, &listed, threads);
}
