/* The nearest centres of rows, and the k-means++ choice of first centres. */
#include "core/mixture/nearest_internal.h"

#include <float.h>
#include <string.h>

#include "core/mixture/kmeans.h"
#include "core/numeric/simd.h"

enum {
    PANEL = 32,           /* rows whose running sums fit in registers */
    SCREEN_CENTERS = 32,  /* in one product, which is then small enough for BLAS to do in place */
    MIN_SCREEN_COLS = 32, /* with fewer, the differences are as quick */
};

size_t lt_nearest_scratch_rows(size_t cols)
{
    return cols * PANEL / LT_SLAB_ROWS + 1;
}

/* Transposes up to PANEL listed rows into `panel` (cols × PANEL), repeating the last to fill it. */
LT_INLINE void panel_load(lt_matrix data, const size_t *rows, size_t count, double *panel)
{
    for (size_t i = 0; i < PANEL; i++) {
        const double *row = data.values + rows[lt_min(i, count - 1)] * data.cols;
#pragma GCC unroll 4
        for (size_t j = 0; j < data.cols; j++) {
            panel[j * PANEL + i] = row[j];
        }
    }
}

LT_INLINE void panel_distances(const double *panel, const double *center, size_t cols,
                               double *distances)
{
    double sums[PANEL] = {0};
    for (size_t j = 0; j < cols; j++) {
#pragma omp simd
        for (size_t i = 0; i < PANEL; i++) {
            double difference = panel[j * PANEL + i] - center[j];
            sums[i] += difference * difference;
        }
    }
    memcpy(distances, sums, sizeof sums);
}

LT_INLINE void ranks_clear(size_t *nearest, double *first, double *second)
{
    for (size_t i = 0; i < PANEL; i++) {
        nearest[i] = 0;
        first[i] = INFINITY;
        second[i] = INFINITY;
    }
}

/* Enters centre c, which lies at offset + distances[i] from row i. */
LT_INLINE void ranks_enter(size_t c, double offset, const double *distances, size_t *nearest,
                           double *first, double *second)
{
#pragma omp simd
    for (size_t i = 0; i < PANEL; i++) {
        double distance = offset + distances[i];
        bool nearer = distance < first[i];
        double loser = nearer ? first[i] : distance;
        second[i] = loser < second[i] ? loser : second[i];
        nearest[i] = nearer ? c : nearest[i];
        first[i] = nearer ? distance : first[i];
    }
}

LT_VECTORIZED static void panel_search(lt_matrix centers, const double *restrict panel,
                                       size_t *restrict nearest, double *restrict first,
                                       double *restrict second)
{
    ranks_clear(nearest, first, second);
    for (size_t c = 0; c < centers.rows; c++) {
        double distances[PANEL];
        panel_distances(panel, centers.values + c * centers.cols, centers.cols, distances);
        ranks_enter(c, 0, distances, nearest, first, second);
    }
}

lt_screen lt_screen_plan(lt_arena *arena, lt_matrix centers, const double *origin)
{
    return (lt_screen){
        .centers = centers,
        .origin = origin,
        .shifted = LT_MATRIX(arena, double, centers.rows, centers.cols),
        .squares = LT_ARRAY(arena, double, centers.rows),
    };
}

/* shifted = x - origin. Returns its squared length. */
LT_INLINE double screen_shift(const lt_screen *screen, const double *x, double *shifted)
{
    const double *origin = screen->origin;
    size_t cols = screen->centers.cols;
    double square = 0;
#pragma omp simd reduction(+ : square)
    for (size_t j = 0; j < cols; j++) {
        shifted[j] = x[j] - origin[j];
        square += shifted[j] * shifted[j];
    }
    return square;
}

void lt_screen_refresh(lt_screen *screen)
{
    screen->largest_square = 0;
    for (size_t c = 0; c < screen->centers.rows; c++) {
        size_t at = c * screen->centers.cols;
        screen->squares[c] =
            screen_shift(screen, screen->centers.values + at, screen->shifted + at);
        screen->largest_square = fmax(screen->largest_square, screen->squares[c]);
    }
}

/* Bounds the distances of up to PANEL listed rows by the expansion, whose rounding error is under
 * (cols + 4) ε (|x|² + |c|²). False if that leaves any row's nearest centre in doubt. */
LT_VECTORIZED static bool screen_search(const lt_screen *screen, lt_matrix data, const size_t *rows,
                                        size_t count, double *restrict scratch,
                                        size_t *restrict nearest, double *restrict first,
                                        double *restrict second)
{
    size_t cols = data.cols;
    double squares[PANEL];
    for (size_t i = 0; i < PANEL; i++) {
        const double *row = data.values + rows[lt_min(i, count - 1)] * cols;
        squares[i] = screen_shift(screen, row, scratch + i * cols);
    }
    ranks_clear(nearest, first, second);
    for (size_t top = 0; top < screen->centers.rows; top += SCREEN_CENTERS) {
        double products[SCREEN_CENTERS * PANEL];
        size_t k = lt_min(SCREEN_CENTERS, screen->centers.rows - top);
        lt_multiply(LT_NT, k, PANEL, cols, -2, screen->shifted + top * cols, scratch, 0, products);
        for (size_t c = top; c < top + k; c++) {
            ranks_enter(c, screen->squares[c], products + (c - top) * PANEL, nearest, first,
                        second);
        }
    }
    size_t certain = 0;
    for (size_t i = 0; i < PANEL; i++) {
        double reach = 2 * (squares[i] + screen->largest_square);
        double slack = (cols + 4) * DBL_EPSILON * reach + DBL_MIN;
        first[i] += squares[i] + slack;
        second[i] += squares[i] - slack;
        certain += first[i] < second[i];
    }
    return certain == PANEL;
}

void lt_nearest_bound(const lt_screen *screen, lt_matrix data, const size_t *rows, size_t count,
                      double *scratch, lt_nearest *found)
{
    for (size_t at = 0; at < count; at += PANEL) {
        size_t *nearest = found->nearest + at;
        double *first = found->first + at;
        double *second = found->second + at;
        if (data.cols < MIN_SCREEN_COLS ||
            !screen_search(screen, data, rows + at, count - at, scratch, nearest, first, second)) {
            panel_load(data, rows + at, count - at, scratch);
            panel_search(screen->centers, scratch, nearest, first, second);
        }
    }
}

static void slab_list(const lt_span *slab, size_t rows[LT_SLAB_ROWS])
{
    for (size_t i = 0; i < LT_SLAB_ROWS; i++) {
        rows[i] = slab->begin + i;
    }
}

typedef struct {
    lt_matrix centers;
    lt_matrix data;
    size_t *clusters;
    double *distances;
} assignment;

static void assignment_slab(const void *user, const lt_span *slab)
{
    const assignment *job = user;
    size_t rows[LT_SLAB_ROWS];
    lt_nearest found;
    slab_list(slab, rows);
    for (size_t at = 0; at < slab->size; at += PANEL) {
        panel_load(job->data, rows + at, slab->size - at, slab->scratch);
        panel_search(job->centers, slab->scratch, found.nearest + at, found.first + at,
                     found.second + at);
    }
    memcpy(job->clusters + slab->begin, found.nearest, slab->size * sizeof(size_t));
    memcpy(job->distances + slab->begin, found.first, slab->size * sizeof(double));
}

lt_status lt_kmeans_assign(lt_task *task, lt_matrix centers, lt_matrix data, size_t *clusters,
                           double *squared_distances)
{
    lt_arena arena = {0};
    assignment job = {centers, data, clusters, squared_distances};
    lt_sweep sweep = lt_sweep_plan(task, &arena, data.rows, 0, lt_nearest_scratch_rows(data.cols));
    lt_status status = arena.failed ? LT_NO_MEMORY : lt_sweep_run(&sweep, assignment_slab, &job);
    lt_arena_release(&arena);
    return status;
}

typedef struct {
    lt_matrix data;
    size_t tries;
    size_t *candidates; /* rows */
    double *closest;    /* each row's squared distance to the centres so far */
    double *outcomes;   /* tries × rows: what `closest` becomes with each candidate */
    lt_sweep sweep;
} seeding;

LT_VECTORIZED static void seeding_slab(const void *user, const lt_span *slab)
{
    const seeding *job = user;
    size_t cols = job->data.cols;
    size_t rows[LT_SLAB_ROWS];
    slab_list(slab, rows);
    for (size_t at = 0; at < slab->size; at += PANEL) {
        size_t count = lt_min(PANEL, slab->size - at);
        const double *closest = job->closest + slab->begin + at;
        panel_load(job->data, rows + at, count, slab->scratch);
        for (size_t c = 0; c < job->tries; c++) {
            double distances[PANEL];
            double *outcome = job->outcomes + c * job->data.rows + slab->begin + at;
            double sum = 0;
            panel_distances(slab->scratch, job->data.values + job->candidates[c] * cols, cols,
                            distances);
#pragma omp simd reduction(+ : sum)
            for (size_t i = 0; i < count; i++) {
                outcome[i] = distances[i] < closest[i] ? distances[i] : closest[i];
                sum += outcome[i];
            }
            slab->sum[c] += sum;
        }
    }
}

/* A row drawn in proportion to `closest`, whose sum is `total`; whole slabs are skipped at once. */
static size_t seeding_draw(const seeding *job, double total, lt_random *random)
{
    size_t n = job->data.rows;
    double left = total * lt_random_uniform(random);
    size_t row = 0;
    for (; row + LT_SLAB_ROWS < n; row += LT_SLAB_ROWS) {
        double sum = lt_mixture_sum(job->closest + row, LT_SLAB_ROWS);
        if (left < sum) {
            break;
        }
        left -= sum;
    }
    for (; row + 1 < n && left >= job->closest[row]; row++) {
        left -= job->closest[row];
    }
    return row;
}

/* Greedy k-means++ (Arthur and Vassilvitskii, 2007): each centre is the best of a few rows drawn in
 * proportion to their squared distance from the centres before it. */
static lt_status seeding_run(seeding *job, size_t k, lt_random *random, double *centers)
{
    size_t n = job->data.rows;
    size_t cols = job->data.cols;
    size_t tries = job->tries;
    double total = 0;
    for (size_t i = 0; i < n; i++) {
        job->closest[i] = INFINITY;
    }
    for (size_t c = 0; c < k; c++) {
        job->tries = c == 0 ? 1 : tries;
        for (size_t i = 0; i < job->tries; i++) {
            job->candidates[i] =
                c == 0 ? lt_random_below(random, n) : seeding_draw(job, total, random);
        }
        LT_TRY(lt_sweep_run(&job->sweep, seeding_slab, job));
        size_t best = 0;
        for (size_t i = 1; i < job->tries; i++) {
            best = job->sweep.sums[i] < job->sweep.sums[best] ? i : best;
        }
        total = job->sweep.sums[best];
        memcpy(job->closest, job->outcomes + best * n, n * sizeof(double));
        memcpy(centers + c * cols, job->data.values + job->candidates[best] * cols,
               cols * sizeof(double));
    }
    return LT_OK;
}

lt_status lt_kmeans_seed(lt_task *task, lt_matrix data, size_t k, lt_random *random,
                         double *centers)
{
    lt_arena arena = {0};
    size_t tries = 2 + (size_t)log(k);
    seeding job = {
        .data = data,
        .tries = tries,
        .candidates = LT_ARRAY(&arena, size_t, tries),
        .closest = LT_ARRAY(&arena, double, data.rows),
        .outcomes = LT_MATRIX(&arena, double, tries, data.rows),
        .sweep = lt_sweep_plan(task, &arena, data.rows, tries, lt_nearest_scratch_rows(data.cols)),
    };
    lt_status status = arena.failed ? LT_NO_MEMORY : seeding_run(&job, k, random, centers);
    lt_arena_release(&arena);
    return status;
}
