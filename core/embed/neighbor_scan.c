/* The inner loop of every neighbour search: a tile of distances, and the lists that keep the best.
 *
 * Squared distances come from sgemm as |q|² + |x|² - 2 q·x, at half the arithmetic of differences.
 * That form cancels when neighbours are much closer to each other than to the centre, which
 * lt_scan_retry detects. Differences give each lane a result that no other lane affects.
 */
#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/embed/neighbors_internal.h"
#include "core/numeric/simd.h"

enum {
    LANES = LT_SCAN_LANES,
    PANEL = LT_SCAN_PANEL,
    ROWS_AT_ONCE = 4, /* candidates whose sums stay in registers together */
    KEYS_AT_ONCE = 8, /* keys in the widest vector */
    FEWEST_PRODUCT_COLS = 16,
};

/* Products are trusted while the kth squared distance is above this share of |q|². */
static const float TRUSTED_SHARE = 1e-3F;

typedef float tile[PANEL][LANES];

/* Floats that are not negative order as their bits do, so keys order by distance, then by row. */
LT_INLINE int64_t key_make(float distance, uint32_t row)
{
    uint32_t bits = 0;
    memcpy(&bits, &distance, sizeof bits);
    return (int64_t)((uint64_t)bits << 32 | row);
}

LT_INLINE float key_distance(int64_t key)
{
    uint32_t bits = (uint32_t)(key >> 32);
    float distance = 0;
    memcpy(&distance, &bits, sizeof distance);
    return distance;
}

/* Puts `key` into a descending list and drops the largest, without a branch. Zeros pad the list. */
LT_INLINE void keys_insert(int64_t *keys, size_t stride, int64_t key)
{
    for (size_t first = 0; first + KEYS_AT_ONCE < stride; first += KEYS_AT_ONCE) {
#pragma omp simd
        for (size_t i = 0; i < KEYS_AT_ONCE; i++) {
            int64_t kept = keys[first + i] < key ? keys[first + i] : key;
            keys[first + i] = keys[first + i + 1] > kept ? keys[first + i + 1] : kept;
        }
    }
}

LT_INLINE void tile_by_differences(const lt_scan *scan, const uint32_t *candidates, size_t count,
                                   bool absolute, tile distances)
{
    for (size_t first = 0; first < count; first += ROWS_AT_ONCE) {
        const float *rows[ROWS_AT_ONCE];
        for (size_t r = 0; r < ROWS_AT_ONCE; r++) {
            rows[r] = lt_point(scan->reference, candidates[lt_min(first + r, count - 1)]);
        }
        float sums[ROWS_AT_ONCE][LANES] = {{0}};
        for (size_t j = 0; j < scan->reference->cols; j++) {
#pragma GCC unroll 4
            for (size_t r = 0; r < ROWS_AT_ONCE; r++) {
#pragma omp simd
                for (size_t q = 0; q < LANES; q++) {
                    float gap = scan->lanes[j * LANES + q] - rows[r][j];
                    sums[r][q] += absolute ? fabsf(gap) : gap * gap;
                }
            }
        }
        memcpy(distances[first], sums, sizeof sums);
    }
}

LT_INLINE void tile_by_product(const lt_scan *scan, const uint32_t *candidates, size_t count,
                               tile distances)
{
    size_t cols = scan->reference->cols;
    for (size_t c = 0; c < count; c++) {
        memcpy(scan->panel + c * cols, lt_point(scan->reference, candidates[c]),
               cols * sizeof(float));
    }
    cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, (int)count, LANES, (int)cols, -2,
                scan->panel, (int)cols, scan->lanes, LANES, 0, distances[0], LANES);
    for (size_t c = 0; c < count; c++) {
        float norm = scan->norms[candidates[c]];
#pragma omp simd
        for (size_t q = 0; q < LANES; q++) {
            float squared = distances[c][q] + norm + scan->own_norms[q];
            distances[c][q] = squared > 0 ? squared : 0;
        }
    }
}

LT_INLINE void tile_by_lookup(const lt_scan *scan, const uint32_t *candidates, size_t count,
                              tile distances)
{
    for (size_t q = 0; q < LANES; q++) {
        const float *row = lt_point(scan->queries, scan->members[q]);
        for (size_t c = 0; c < count; c++) {
            distances[c][q] = row[candidates[c]];
        }
    }
}

LT_INLINE void tile_keep_best(lt_scan *scan, const uint32_t *candidates, size_t count,
                              tile distances)
{
    uint32_t better[LANES] = {0}; /* a bit for each candidate */
    for (size_t c = 0; c < count; c++) {
#pragma omp simd
        for (size_t q = 0; q < LANES; q++) {
            better[q] |= -(uint32_t)(distances[c][q] < scan->limits[q]) & 1U << c;
        }
    }
    uint32_t improved = 0; /* a bit for each query */
#pragma omp simd reduction(| : improved)
    for (uint32_t q = 0; q < LANES; q++) {
        improved |= (uint32_t)(better[q] != 0) << q;
    }
    for (; improved; improved &= improved - 1) {
        size_t q = (size_t)__builtin_ctz(improved);
        uint32_t self = scan->queries == scan->reference ? scan->members[q] : UINT32_MAX;
        int64_t *keys = scan->keys + q * scan->stride;
        for (uint32_t left = better[q]; left; left &= left - 1) {
            size_t c = (size_t)__builtin_ctz(left);
            if (candidates[c] != self) {
                keys_insert(keys, scan->stride, key_make(distances[c][q], candidates[c]));
            }
        }
        scan->limits[q] = key_distance(keys[0]);
    }
}

LT_VECTORIZED static void scan_panel(lt_scan *scan, const uint32_t *candidates, size_t count)
{
    _Alignas(64) tile distances;
    if (scan->by_product) {
        tile_by_product(scan, candidates, count, distances);
    } else if (scan->reference->metric == LT_PRECOMPUTED) {
        tile_by_lookup(scan, candidates, count, distances);
    } else if (scan->reference->metric == LT_MANHATTAN) {
        tile_by_differences(scan, candidates, count, true, distances);
    } else {
        tile_by_differences(scan, candidates, count, false, distances);
    }
    tile_keep_best(scan, candidates, count, distances);
}

void lt_scan_offer(lt_scan *scan, const uint32_t *candidates, size_t count)
{
    for (size_t first = 0; first < count; first += PANEL) {
        for (size_t c = first + PANEL; c < lt_min(first + (size_t)2 * PANEL, count); c++) {
            lt_point_prefetch(scan->reference, candidates[c]);
        }
        scan_panel(scan, candidates + first, lt_min(PANEL, count - first));
    }
}

static void scan_empty(lt_scan *scan)
{
    for (size_t q = 0; q < LANES; q++) {
        scan->limits[q] = q < scan->count ? INFINITY : 0;
        for (size_t i = 0; i < scan->k; i++) {
            scan->keys[q * scan->stride + i] = key_make(INFINITY, 0);
        }
    }
}

void lt_scan_begin(lt_scan *scan, const lt_points *queries, const uint32_t *members, size_t count)
{
    scan->queries = queries;
    scan->count = count;
    scan->by_product = scan->norms && queries == scan->reference;
    for (size_t q = 0; q < LANES; q++) {
        scan->members[q] = members[lt_min(q, count - 1)];
        scan->own_norms[q] = scan->by_product ? scan->norms[scan->members[q]] : 0;
        const float *row = lt_point(queries, scan->members[q]);
        for (size_t j = 0; j < queries->cols; j++) {
            scan->lanes[j * LANES + q] = row[j];
        }
    }
    scan_empty(scan);
}

bool lt_scan_retry(lt_scan *scan)
{
    for (size_t q = 0; scan->by_product && q < scan->count; q++) {
        if (scan->limits[q] < TRUSTED_SHARE * scan->own_norms[q]) {
            scan->by_product = false;
            scan_empty(scan);
            return true;
        }
    }
    return false;
}

void lt_scan_store(const lt_scan *scan, size_t member, lt_neighbors *found, size_t row)
{
    lt_metric metric = scan->reference->metric;
    const int64_t *keys = scan->keys + member * scan->stride;
    for (size_t rank = 0; rank < found->k; rank++) {
        float distance = key_distance(keys[scan->k - 1 - rank]);
        if (metric == LT_EUCLIDEAN) {
            distance = sqrtf(distance);
        } else if (metric == LT_COSINE) {
            distance /= 2; /* |a - b|² = 2 (1 - cos θ) for unit vectors */
        }
        found->indices[row * found->k + rank] = lt_scan_neighbor(scan, member, rank);
        found->distances[row * found->k + rank] = distance;
    }
}

lt_status lt_scan_norms(lt_arena *arena, const lt_points *points, const float **norms)
{
    *norms = NULL;
    bool squared = points->metric == LT_EUCLIDEAN || points->metric == LT_COSINE;
    if (!squared || points->cols < FEWEST_PRODUCT_COLS) {
        return LT_OK;
    }
    float *squares = LT_ARRAY(arena, float, points->rows);
    if (!squares) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < points->rows; i++) {
        squares[i] = cblas_sdot((int)points->cols, lt_point(points, i), 1, lt_point(points, i), 1);
    }
    *norms = squares;
    return LT_OK;
}

lt_scan *lt_scans_create(lt_arena *arena, size_t width, const lt_points *reference,
                         const float *norms, size_t k)
{
    size_t stride = ((k - 1) / KEYS_AT_ONCE + 2) * KEYS_AT_ONCE;
    lt_scan *scans = LT_ARRAY(arena, lt_scan, width);
    for (size_t i = 0; scans && i < width; i++) {
        scans[i] = (lt_scan){
            .reference = reference,
            .norms = norms,
            .k = k,
            .stride = stride,
            .lanes = LT_MATRIX(arena, float, reference->cols, LANES),
            .panel = LT_MATRIX(arena, float, PANEL, reference->cols),
            .keys = LT_MATRIX(arena, int64_t, LANES, stride),
        };
    }
    return arena->failed ? NULL : scans;
}
