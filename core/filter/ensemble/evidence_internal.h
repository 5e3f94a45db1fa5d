/* A reading set against a cloud's predictions of it, in units in which its noise is white.
 *
 * With Y the whitened anomalies of the predictions and d the whitened innovation, the innovation's
 * covariance is I + Y Yᵀ. Everything about it follows from the Gram matrix of Y's rows or of its
 * columns, so the work is done with whichever is smaller.
 */
#ifndef LATENT_FILTER_EVIDENCE_INTERNAL_H
#define LATENT_FILTER_EVIDENCE_INTERNAL_H

#include "core/filter/ensemble/cloud_internal.h"

/* One row for each of the p components observed. */
typedef struct {
    size_t *components; /* p: which measurement a row is */
    lt_cloud anomalies; /* p × count */
    double *innovation; /* p */
    double *floors;     /* p: the variance that stands in where the noise has none; may be 0 */
} lt_evidence;

/* L⁻¹, for L Lᵀ the noise of the components observed. A component with neither noise nor a floor
 * tells the cloud nothing, and is mapped to zero. */
typedef struct {
    size_t size;
    double *factor;    /* L, or NULL when the noise is diagonal */
    double *inverses;  /* of L's diagonal, or 0 */
    double log_normal; /* the log of the Gaussian density at zero */
} lt_whitener;

/* Observes the cloud, which must be aligned, and notes the innovation in the outcome. The anomalies
 * go in `room` (m × count), unscaled. A floor is `exactness` times the predictions' variance. */
lt_status lt_evidence_gather(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                             double exactness, double *room, lt_arena *arena, lt_evidence *evidence,
                             lt_outcome *outcome);

/* For the evidence's components of the covariance R (m × m). */
lt_status lt_whitener_find(const lt_operator *R, const lt_evidence *evidence, lt_arena *arena,
                           lt_whitener *whitener);

/* Replaces `rows` (size × count) by L⁻¹ rows. */
void lt_whitener_apply(const lt_whitener *whitener, double *rows, size_t count);

/* Turns the anomalies into Y and the innovation into d. */
void lt_evidence_whiten(const lt_evidence *evidence, const lt_whitener *whitener);

/* The smaller of p and the count. */
size_t lt_evidence_rank(const lt_evidence *evidence);

/* G (rank × rank): Y Yᵀ when p is the rank, and otherwise Yᵀ Y. */
void lt_evidence_gram(const lt_evidence *evidence, double *G);

/* The Cholesky factor of I + G. */
lt_status lt_evidence_factor(const lt_evidence *evidence, lt_arena *arena, double **factor);

/* Sets the outcome's nis, likelihood and verdict, from white evidence and its factor. With no
 * factor the components are taken as independent. `spare` holds the rank. */
void lt_evidence_judge(const lt_evidence *evidence, const lt_whitener *whitener,
                       const double *factor, const lt_step *step, double *spare,
                       lt_outcome *outcome);

#endif
