/* Classical multidimensional scaling (Torgerson), and its landmark form (de Silva and Tenenbaum).
 *
 * With m landmarks, or all m rows, the fit takes O(m²) memory, and placing a row O(m) distances.
 * Euclidean distances are never formed: there MDS is exactly PCA, which costs far less.
 */
#ifndef LATENT_EMBED_MDS_H
#define LATENT_EMBED_MDS_H

#include "core/embed/points.h"
#include "core/numeric/eigen.h"

typedef struct {
    lt_metric metric;
    size_t landmarks;       /* rows drawn at random by eigen.seed; 0 for all */
    lt_eigen_options eigen; /* `count` is the most coordinates to keep */
} lt_mds_options;

/* coordinates = axes (f - center) - shift, where f is the row itself for LT_EUCLIDEAN, and
 * otherwise its squared distances to the landmarks. */
typedef struct {
    lt_metric metric;
    size_t cols;             /* of the data */
    size_t inputs;           /* the length of f */
    size_t count;            /* coordinates */
    const double *landmarks; /* inputs × cols, for LT_COSINE and LT_MANHATTAN */
    const uint32_t *chosen;  /* inputs: the landmarks' rows, for LT_PRECOMPUTED */
    const double *center;    /* inputs */
    const double *axes;      /* count × inputs */
    const double *shift;     /* count */
} lt_mds;

typedef struct {
    lt_mds map;
    const double *eigenvalues; /* count, descending: the coordinates' sums of squares */
    const double *embedding;   /* rows × count; the largest entry of each column is positive */
} lt_mds_result;

/* The result is in `arena`, and may borrow `data`. Only positive eigenvalues are kept, but always
 * one coordinate; a warning tells of the rest. LT_INVALID for too few landmarks or bad distances.
 */
lt_status lt_mds_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_mds_options *options, lt_mds_result *result);

/* About the most memory that lt_mds_fit takes, in bytes. */
double lt_mds_memory(size_t rows, size_t cols, const lt_mds_options *options);

/* From data (rows × cols) to coordinates (rows × count), by Gower's formula. */
lt_status lt_mds_transform(lt_task *task, const lt_mds *map, const double *data, size_t rows,
                           double *coordinates);

/* Back to the data's space. LT_INVALID unless the metric is LT_EUCLIDEAN. */
lt_status lt_mds_inverse(lt_task *task, const lt_mds *map, const double *coordinates, size_t rows,
                         double *data);

#endif
