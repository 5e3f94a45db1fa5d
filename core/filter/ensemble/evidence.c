/* Gathering costs O(p × count), and factoring O(p × count × rank). Dense noise adds O(p³). */
#include <float.h>
#include <string.h>

#include "core/filter/ensemble/evidence_internal.h"
#include "core/numeric/linalg.h"

/* A spread below this share of the mean is rounding, and no reading may be explained by it. */
static const double ROUNDING_SPREAD = 1e-13;

lt_status lt_evidence_gather(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                             double exactness, double *room, lt_arena *arena, lt_evidence *evidence,
                             lt_outcome *outcome)
{
    size_t p = step->observed;
    lt_cloud readings = {room, system->measurements, cloud->count, cloud->weights};
    LT_TRY(lt_cloud_observe(system, step, cloud, &readings));
    size_t *components = LT_ARRAY(arena, size_t, p);
    double *innovation = LT_MATRIX(arena, double, 2, p);
    if (!components || !innovation) {
        return LT_NO_MEMORY;
    }
    for (size_t j = 0, row = 0; j < readings.rows && row < p; j++) {
        if (isnan(step->z[j])) {
            continue;
        }
        if (row < j) {
            memcpy(lt_cloud_row(&readings, row), lt_cloud_row(&readings, j),
                   cloud->count * sizeof *room);
        }
        components[row++] = j;
    }
    readings.rows = p;
    *evidence = (lt_evidence){components, readings, innovation, innovation + p};
    lt_cloud_center(&readings, innovation);
    for (size_t row = 0; row < p; row++) {
        size_t j = components[row];
        double mean = innovation[row];
        double variance = lt_cloud_variance(&readings, row, 0);
        bool is_angle = system->measurement_angles && system->measurement_angles[j];
        innovation[row] = is_angle ? lt_wrap_angle(step->z[j] - mean) : step->z[j] - mean;
        outcome->innovation[j] = innovation[row];
        evidence->floors[row] =
            sqrt(variance) > ROUNDING_SPREAD * fabs(mean) ? exactness * variance : 0;
    }
    return LT_OK;
}

/* Row i of the Cholesky factor, up to its diagonal. Returns the variance that is left. */
static double factor_row(const lt_operator *R, const size_t *components, size_t i,
                         const lt_whitener *whitener)
{
    double *row = whitener->factor + i * whitener->size;
    for (size_t j = 0; j < i; j++) {
        double covariance = lt_operator_at(R, components[i], components[j]);
        const double *above = whitener->factor + j * whitener->size;
        row[j] = (covariance - lt_dot(row, above, j)) * whitener->inverses[j];
    }
    double variance = lt_operator_at(R, components[i], components[i]);
    double left = variance - lt_dot(row, row, i);
    return left > 4 * whitener->size * DBL_EPSILON * variance ? left : 0;
}

lt_status lt_whitener_find(const lt_operator *R, const lt_evidence *evidence, lt_arena *arena,
                           lt_whitener *whitener)
{
    size_t p = evidence->anomalies.rows;
    bool dense = R->structure == LT_DENSE;
    *whitener =
        (lt_whitener){p, dense ? LT_MATRIX(arena, double, p, p) : NULL, LT_ARRAY(arena, double, p)};
    if (!whitener->inverses || (dense && !whitener->factor)) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < p; i++) {
        size_t j = evidence->components[i];
        double variance =
            dense ? factor_row(R, evidence->components, i, whitener) : lt_operator_at(R, j, j);
        variance = variance > 0 ? variance : evidence->floors[i];
        if (variance > 0) {
            whitener->inverses[i] = 1 / sqrt(variance);
            whitener->log_normal -= 0.5 * (LT_LOG_2PI + log(variance));
        }
    }
    return LT_OK;
}

void lt_whitener_apply(const lt_whitener *whitener, double *rows, size_t count)
{
    for (size_t i = 0; i < whitener->size; i++) {
        lt_cloud row = {rows + i * count, 1, count};
        if (whitener->factor && i > 0) {
            lt_multiply(LT_NN, 1, count, i, -1, whitener->factor + i * whitener->size, rows, 1,
                        row.values);
        }
        lt_cloud_shift(&row, whitener->inverses[i], NULL);
    }
}

void lt_evidence_whiten(const lt_evidence *evidence, const lt_whitener *whitener)
{
    lt_cloud_standardize(&evidence->anomalies);
    lt_whitener_apply(whitener, evidence->anomalies.values, evidence->anomalies.count);
    lt_whitener_apply(whitener, evidence->innovation, 1);
}

size_t lt_evidence_rank(const lt_evidence *evidence)
{
    return lt_min(evidence->anomalies.rows, evidence->anomalies.count);
}

void lt_evidence_gram(const lt_evidence *evidence, double *G)
{
    const lt_cloud *Y = &evidence->anomalies;
    if (Y->rows <= Y->count) {
        lt_multiply(LT_NT, Y->rows, Y->rows, Y->count, 1, Y->values, Y->values, 0, G);
    } else {
        lt_multiply(LT_TN, Y->count, Y->count, Y->rows, 1, Y->values, Y->values, 0, G);
    }
}

lt_status lt_evidence_factor(const lt_evidence *evidence, lt_arena *arena, double **factor)
{
    size_t rank = lt_evidence_rank(evidence);
    double *G = LT_MATRIX(arena, double, rank, rank);
    if (!G) {
        return LT_NO_MEMORY;
    }
    lt_evidence_gram(evidence, G);
    for (size_t i = 0; i < rank; i++) {
        /* The second term covers G's rounding when a sensor is so sharp that it swamps the 1. */
        G[i * rank + i] += 1 + 4 * rank * DBL_EPSILON * G[i * rank + i];
    }
    *factor = G;
    return lt_cholesky(G, rank);
}

/* dᵀ (I + Y Yᵀ)⁻¹ d, which is also dᵀ d - (Yᵀ d)ᵀ (I + Yᵀ Y)⁻¹ Yᵀ d. */
static double joint_nis(const lt_evidence *evidence, const double *factor, double *spare)
{
    const lt_cloud *Y = &evidence->anomalies;
    const double *d = evidence->innovation;
    if (Y->rows <= Y->count) {
        memcpy(spare, d, Y->rows * sizeof *spare);
        lt_solve_lower(factor, Y->rows, spare, 1);
        return lt_dot(spare, spare, Y->rows);
    }
    lt_multiply(LT_TN, Y->count, 1, Y->rows, 1, Y->values, d, 0, spare);
    lt_solve_lower(factor, Y->count, spare, 1);
    double nis = lt_dot(d, d, Y->rows) - lt_dot(spare, spare, Y->count);
    return isnan(nis) ? INFINITY : fmax(nis, 0);
}

void lt_evidence_judge(const lt_evidence *evidence, const lt_whitener *whitener,
                       const double *factor, const lt_step *step, double *spare,
                       lt_outcome *outcome)
{
    const lt_cloud *Y = &evidence->anomalies;
    double nis = factor ? joint_nis(evidence, factor, spare) : 0;
    double log_det = factor ? lt_cholesky_log_det(factor, lt_evidence_rank(evidence)) : 0;
    for (size_t i = 0; !factor && i < Y->rows; i++) {
        double variance = 1 + lt_dot(lt_cloud_row(Y, i), lt_cloud_row(Y, i), Y->count);
        nis += evidence->innovation[i] * evidence->innovation[i] / variance;
        log_det += log(variance);
    }
    outcome->nis = nis;
    outcome->log_likelihood = whitener->log_normal - 0.5 * (nis + log_det);
    outcome->rejected = nis > step->nis_limit;
}
