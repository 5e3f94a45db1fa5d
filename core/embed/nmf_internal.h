/* The steps of NMF. Both factors are held with k columns, as W and Hᵀ, so that one routine updates
 * either: it finds the rows of one from the rows of X, or of Xᵀ, and the other. */
#ifndef LATENT_EMBED_NMF_INTERNAL_H
#define LATENT_EMBED_NMF_INTERNAL_H

#include <math.h>

#include "core/embed/nmf.h"

/* The KL loss keeps a fitted value above this share of its entry, so that their ratio exists. */
#define LT_NMF_FLOOR 1e-12

typedef struct {
    lt_nmf_objective objective;
    lt_operand X; /* dense only when it is complete and the loss is Frobenius */
    bool partial; /* what a sparse X leaves out is missing rather than zero */
} lt_nmf_problem;

/* Whether every row has the same normal equations but for their right-hand side. */
static inline bool lt_nmf_shares_gram(const lt_nmf_problem *problem)
{
    return problem->objective.loss == LT_NMF_FROBENIUS && !problem->partial;
}

/* About the L2 penalty that would shrink all of W H to zero, for `present` entries whose squares
 * sum to `squares`. The KL loss is near the Frobenius loss over a typical entry. */
static inline double lt_nmf_ridge_unit(lt_nmf_loss loss, double squares, double present)
{
    return sqrt(loss == LT_NMF_KL ? present : squares);
}

/* Sets `rows` to the best for the fixed factor `other`, whatever it held. */
lt_status lt_nmf_solve_rows(const lt_task *task, const lt_nmf_problem *problem, const double *other,
                            double *rows);

/* Improves `rows`, for a problem that shares no Gram matrix. */
lt_status lt_nmf_improve_rows(const lt_task *task, const lt_nmf_problem *problem,
                              const double *other, double *rows);

/* Improves `count` rows, for one that does: from gram = otherᵀ other and products = X other. */
lt_status lt_nmf_sweep(const lt_task *task, const lt_nmf_objective *objective, const double *gram,
                       const double *products, size_t count, double *rows);

/* The loss, without the penalties. */
lt_status lt_nmf_measure(const lt_task *task, const lt_nmf_problem *problem, const double *W,
                         const double *Ht, double *loss);

/* Fills Ht with the start that the options ask for. `mean` is that of X's entries. */
lt_status lt_nmf_start(lt_task *task, const lt_nmf_problem *problem, const lt_nmf_options *options,
                       double mean, double *Ht);

#endif
