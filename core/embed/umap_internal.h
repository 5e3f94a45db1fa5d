/* UMAP's forces, and the stages that use them.
 *
 * With s = |y - z|² and similarity q = 1 / (1 + a sᵇ), each function gives the c for which c (y -
 * z) is the direction of steepest descent at y.
 */
#ifndef LATENT_EMBED_UMAP_INTERNAL_H
#define LATENT_EMBED_UMAP_INTERNAL_H

#include "core/embed/chart_internal.h"
#include "core/embed/fast_math_internal.h"
#include "core/embed/umap.h"

/* The most that one sample may move a coordinate, before the learning rate. */
#define LT_UMAP_CLIP 4.0F

typedef struct {
    float log2_a;
    float b;
    float repulsion;
} lt_umap_curve;

LT_INLINE float lt_umap_odds(lt_umap_curve curve, float s)
{
    return lt_fast_exp2(curve.log2_a + curve.b * lt_fast_log2(s));
}

/* For -log q. It is finite at s = 0, where y - z is zero. */
LT_INLINE float lt_umap_attraction(lt_umap_curve curve, float s)
{
    float odds = lt_umap_odds(curve, s);
    return -2 * curve.b * odds / ((s + 1e-12F) * (1 + odds));
}

/* For -repulsion × log(1 - q), softened near s = 0 as in umap-learn. */
LT_INLINE float lt_umap_repulsion(lt_umap_curve curve, float s)
{
    return 2 * curve.repulsion * curve.b / ((s + 1e-3F) * (1 + lt_umap_odds(curve, s)));
}

lt_umap_curve lt_umap_curve_of(const lt_umap *umap);

/* Moves the draft's places. `graph` has weights in (0, 1]. Counts the epochs that were run. */
lt_status lt_umap_layout(const lt_draft *draft, const lt_sparse *graph, const lt_umap *umap,
                         const lt_umap_options *options, size_t *epochs);

#endif
