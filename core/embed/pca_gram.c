/* The cross products of a block of rows, which are most of the work of a large PCA.
 *
 * BLAS's dsyrk does this, but OpenBLAS 0.3.21's falls short of what AVX-512 can do. On such a
 * processor the rows are laid out in panels of eight columns, and the sum is taken in tiles that
 * stay in registers (Goto and van de Geijn, Anatomy of high-performance matrix multiplication,
 * 2008).
 */
#include <cblas.h>
#include <stdint.h>
#include <string.h>

#include "core/embed/pca_internal.h"
#include "core/numeric/simd.h"

enum {
    PANEL = 8,       /* columns: a vector, and a cache line */
    TILE_PANELS = 3, /* a tile's 24 sums and their operands nearly fill the 32 registers */
    TILE = TILE_PANELS * PANEL,
    BAND = 8 * TILE, /* columns whose panels stay in the second cache */
    MIN_TILED = 2 * TILE,
};

typedef double octet __attribute__((vector_size(PANEL * sizeof(double)), aligned(8), may_alias));

static bool suits_tiles(size_t cols)
{
#if defined(__x86_64__) && !defined(__clang__)
    return cols >= MIN_TILED && __builtin_cpu_supports("avx512f");
#else
    (void)cols;
    return false;
#endif
}

/* In doubles. The spare line keeps the panels from falling into the same sets of the cache. */
static size_t panel_size(size_t rows)
{
    return (rows + 1) * PANEL;
}

static size_t panel_count(size_t cols)
{
    return (cols + TILE - 1) / TILE * TILE_PANELS;
}

size_t lt_gram_scratch(size_t rows, size_t cols)
{
    return PANEL + panel_count(cols) * panel_size(rows) + PANEL * cols;
}

/* Deals `count` rows into the panels, whose columns past the last are zeros. */
LT_VECTORIZED static void panels_fill(const double *rows, size_t count, size_t cols, size_t size,
                                      double *panels)
{
    for (size_t first = 0; first < panel_count(cols) * PANEL; first += PANEL, panels += size) {
        for (size_t i = 0; i < count; i++) {
            if (first + PANEL <= cols) {
                memcpy(panels + i * PANEL, rows + i * cols + first, sizeof(octet));
                continue;
            }
            for (size_t j = 0; j < PANEL; j++) {
                panels[i * PANEL + j] = first + j < cols ? rows[i * cols + first + j] : 0;
            }
        }
    }
}

/* sums = Aᵀ B, for one panel A and TILE_PANELS neighbouring panels B. */
LT_INLINE void tile_multiply(const double *A, const double *B, size_t rows, double *sums)
{
    octet tile[PANEL][TILE_PANELS] = {0};
    for (size_t at = 0; at < rows * PANEL; at += PANEL) {
        __builtin_prefetch(A + at + (size_t)PANEL * PANEL);
#pragma GCC unroll PANEL
        for (size_t i = 0; i < PANEL; i++) {
#pragma GCC unroll TILE_PANELS
            for (size_t j = 0; j < TILE_PANELS; j++) {
                tile[i][j] += A[at + i] * *(const octet *)(B + j * panel_size(rows) + at);
            }
        }
    }
#pragma GCC unroll PANEL
    for (size_t i = 0; i < PANEL; i++) {
#pragma GCC unroll TILE_PANELS
        for (size_t j = 0; j < TILE_PANELS; j++) {
            *(octet *)(sums + i * TILE + j * PANEL) = tile[i][j];
        }
    }
}

/* Adds to rows [begin, end) of C, as far as the diagonal. */
LT_VECTORIZED static void band_add(const double *panels, size_t rows, size_t cols, size_t begin,
                                   size_t end, double *C)
{
    size_t size = panel_size(rows);
    for (size_t left = 0; left < end; left += TILE) {
        size_t width = lt_min(TILE, cols - left);
        for (size_t top = lt_max(left, begin); top < end; top += PANEL) {
            size_t height = lt_min(PANEL, cols - top);
            double *corner = C + top * cols + left;
            for (size_t i = 0; i < height; i++) {
                for (size_t j = 0; j < width; j += PANEL) {
                    __builtin_prefetch(corner + i * cols + j, 1, 2);
                }
                __builtin_prefetch(corner + i * cols + width - 1, 1, 2);
            }
            double sums[PANEL * TILE];
            tile_multiply(panels + top / PANEL * size, panels + left / PANEL * size, rows, sums);
            for (size_t i = 0; i < height; i++) {
#pragma omp simd
                for (size_t j = 0; j < width; j++) {
                    corner[i * cols + j] += sums[i * TILE + j];
                }
            }
        }
    }
}

void lt_gram_add(lt_row_reader *read, const void *source, size_t cols, const lt_span *block)
{
    if (!suits_tiles(cols)) {
        read(source, block->begin, block->size, block->scratch);
        cblas_dsyrk(CblasRowMajor, CblasLower, CblasTrans, (int)cols, (int)block->size, 1,
                    block->scratch, (int)cols, 1, block->sum, (int)cols);
        return;
    }
    size_t size = panel_size(block->size);
    double *panels = block->scratch + -(uintptr_t)block->scratch % sizeof(octet) / sizeof(double);
    double *rows = panels + panel_count(cols) * size;
    for (size_t i = 0; i < block->size; i += PANEL) {
        size_t count = lt_min(PANEL, block->size - i);
        read(source, block->begin + i, count, rows);
        panels_fill(rows, count, cols, size, panels + i * PANEL);
    }
    for (size_t top = 0; top < cols; top += BAND) {
        band_add(panels, block->size, cols, top, lt_min(top + BAND, cols), block->sum);
    }
}
