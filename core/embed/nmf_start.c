/* Where NMF starts. Only H is needed, since the first step solves for W. */
#include <math.h>

#include "core/embed/nmf_internal.h"
#include "core/numeric/random.h"

/* Zeros in the start are raised to this share of a typical entry, to leave no component empty. */
static const double FILL = 0.01;

static double part_length(const double *values, size_t count, size_t stride, double sign)
{
    double sum = 0;
    for (size_t i = 0; i < count * stride; i += stride) {
        sum += sign * values[i] > 0 ? values[i] * values[i] : 0;
    }
    return sqrt(sum);
}

/* NNDSVD (Boutsidis and Gallopoulos, 2008): of each σ u vᵀ keep the positive parts of u and v, or
 * the negative ones if they weigh more, and share that weight equally between W and H. */
static lt_status start_from_svd(lt_task *task, lt_arena *work, const lt_operand *X, size_t k,
                                uint64_t seed, double *Ht)
{
    const lt_eigen_options rough = {.count = k, .tolerance = 1e-4, .max_iter = 8, .seed = seed};
    double *values = LT_ARRAY(work, double, k);
    double *Vt = LT_MATRIX(work, double, k, X->cols);
    double *scores = LT_MATRIX(work, double, X->rows, k);
    if (!values || !Vt || !scores) {
        return LT_NO_MEMORY;
    }
    lt_eigen_outcome outcome;
    LT_TRY(lt_svd_truncated(task, X, &rough, values, Vt, &outcome));
    lt_transpose(Vt, k, X->cols, Ht);
    LT_TRY(lt_operand_multiply(task, X, false, Ht, k, scores));
    for (size_t c = 0; c < k; c++) {
        const double *v = Vt + c * X->cols;
        double up = part_length(scores + c, X->rows, k, 1) * part_length(v, X->cols, 1, 1);
        double down = part_length(scores + c, X->rows, k, -1) * part_length(v, X->cols, 1, -1);
        double sign = up >= down ? 1 : -1;
        double gain = sign * sqrt(fmax(up, down)) / part_length(v, X->cols, 1, sign);
        for (size_t j = 0; j < X->cols; j++) {
            Ht[j * k + c] = gain * v[j];
        }
    }
    return LT_OK;
}

lt_status lt_nmf_start(lt_task *task, const lt_nmf_problem *problem, const lt_nmf_options *options,
                       double mean, double *Ht)
{
    const lt_operand *X = &problem->X;
    size_t k = problem->objective.count;
    double typical = sqrt(mean / k);
    if (options->start) {
        lt_transpose(options->start, k, X->cols, Ht);
        return LT_OK;
    }
    if (options->random_start || k > lt_min(X->rows, X->cols)) {
        lt_random random = lt_random_stream(options->seed, 0);
        for (size_t i = 0; i < X->cols * k; i++) {
            Ht[i] = typical * fabs(lt_random_normal(&random));
        }
        return LT_OK;
    }
    lt_arena work = {0};
    lt_status status = start_from_svd(task, &work, X, k, options->seed, Ht);
    lt_arena_release(&work);
    for (size_t i = 0; i < X->cols * k; i++) {
        Ht[i] = fmax(Ht[i], FILL * typical);
    }
    return status;
}
