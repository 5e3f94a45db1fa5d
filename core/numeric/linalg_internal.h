/* What the files behind linalg.h share.
 *
 * LAPACK is column-major, so it sees each of our matrices as its transpose. The routines here are
 * phrased for that view, which spares the copies that LAPACKE's row-major interface makes.
 */
#ifndef LATENT_NUMERIC_LINALG_INTERNAL_H
#define LATENT_NUMERIC_LINALG_INTERNAL_H

#include <limits.h>

#include "core/numeric/linalg.h"

/* Whether BLAS and LAPACK, whose integers have 32 bits, can be told this size. */
static inline bool lt_fits_blas(size_t size)
{
    return size <= INT_MAX;
}

/* Whether LAPACK can index every entry of a matrix. */
static inline bool lt_fits_lapack(size_t rows, size_t cols)
{
    return lt_fits_blas(rows) && lt_fits_blas(cols) && lt_fits_blas(rows * cols);
}

static inline lt_status lt_lapack_status(int info)
{
    return info == 0 ? LT_OK : LT_NUMERIC;
}

#endif
