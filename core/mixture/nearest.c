/* The nearest centres of rows, and the k-means++ choice of first centres. */
#include "core/mixture/nearest_internal.h"

#include <cblas.h>
#include <float.h>
#include <string.h>

#include "core/mixture/kmeans.h"
#include "core/numeric/simd.h"

enum {
    PANEL = 32,           /* rows whose running sums fit in registers */
    SCREEN_CENTERS = 32,  /* in one product, which is then small enough for BLAS to do in place */
    MIN_SCREEN_COLS = 32, /* with fewer, the differences are as quick */
    MAX_SCREEN_COLS = 1 << 14, /* with more, rounding leaves too many rows in doubt */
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

/* Enters centre c, which lies at distances[i] from row i. */
LT_INLINE void ranks_enter(size_t c, const double *distances, size_t *nearest, double *first,
                           double *second)
{
#pragma omp simd
    for (size_t i = 0; i < PANEL; i++) {
        double distance = distances[i];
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
        ranks_enter(c, distances, nearest, first, second);
    }
}

static bool screen_pays(size_t cols)
{
    return cols >= MIN_SCREEN_COLS && cols <= MAX_SCREEN_COLS;
}

typedef struct {
    lt_matrix points;
    const double *origin;
    lt_rounded rounded;
} rounding;

LT_VECTORIZED static void rounding_block(const void *user, const lt_span *block)
{
    const rounding *job = user;
    size_t cols = job->points.cols;
    for (size_t i = block->begin; i < block->end; i++) {
        const double *x = job->points.values + i * cols;
        float *rounded = job->rounded.values + i * cols;
        double square = 0;
#pragma omp simd reduction(+ : square)
        for (size_t j = 0; j < cols; j++) {
            double shifted = x[j] - job->origin[j];
            rounded[j] = (float)shifted;
            square += shifted * shifted;
        }
        job->rounded.squares[i] = square;
    }
}

static lt_rounded rounded_plan(lt_arena *arena, lt_matrix points)
{
    return (lt_rounded){LT_MATRIX(arena, float, points.rows, points.cols),
                        LT_ARRAY(arena, double, points.rows)};
}

lt_status lt_screen_open(const lt_task *task, lt_arena *arena, lt_screen *screen)
{
    lt_matrix data = screen->data;
    if (!screen_pays(data.cols)) {
        return LT_OK;
    }
    screen->rounded_data = rounded_plan(arena, data);
    screen->rounded_centers = rounded_plan(arena, screen->centers);
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    rounding job = {data, screen->origin, screen->rounded_data};
    return lt_blocks_run(
        task, &(lt_blocks){data.rows, lt_blocks_grain(data.cols), 0, rounding_block, &job});
}

void lt_screen_refresh(lt_screen *screen)
{
    if (!screen_pays(screen->data.cols)) {
        return;
    }
    rounding job = {screen->centers, screen->origin, screen->rounded_centers};
    rounding_block(&job, &(lt_span){.end = screen->centers.rows});
    screen->largest_square = 0;
    for (size_t c = 0; c < screen->centers.rows; c++) {
        screen->largest_square = fmax(screen->largest_square, job.rounded.squares[c]);
    }
}

/* Ranks the centres by |c|² - 2 x·c, for up to PANEL listed rows. */
LT_VECTORIZED static void screen_rank(const lt_screen *screen, const size_t *rows, size_t count,
                                      float *restrict panel, size_t *restrict nearest,
                                      double *restrict first, double *restrict second)
{
    size_t cols = screen->data.cols;
    const lt_rounded *centers = &screen->rounded_centers;
    for (size_t i = 0; i < PANEL; i++) {
        const float *row = screen->rounded_data.values + rows[lt_min(i, count - 1)] * cols;
        memcpy(panel + i * cols, row, cols * sizeof *row);
    }
    ranks_clear(nearest, first, second);
    for (size_t top = 0; top < screen->centers.rows; top += SCREEN_CENTERS) {
        float products[SCREEN_CENTERS * PANEL];
        size_t k = lt_min(SCREEN_CENTERS, screen->centers.rows - top);
        cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasTrans, (int)k, PANEL, (int)cols, -2,
                    centers->values + top * cols, (int)cols, panel, (int)cols, 0, products, PANEL);
        for (size_t c = 0; c < k; c++) {
            double scores[PANEL];
            for (size_t i = 0; i < PANEL; i++) {
                scores[i] = centers->squares[top + c] + products[c * PANEL + i];
            }
            ranks_enter(top + c, scores, nearest, first, second);
        }
    }
}

/* Turns the scores at place i into bounds: in single precision the error of 2 x·c is under
 * (cols + 4) ε (|x|² + |c|²), underflow aside. False if the nearest centre is then in doubt. */
static bool screen_settle(const lt_screen *screen, size_t row, size_t i, lt_nearest *found)
{
    double square = screen->rounded_data.squares[row];
    double reach = square + screen->largest_square;
    double slack = (screen->data.cols + 4.0) * (FLT_EPSILON * reach + FLT_MIN);
    found->first[i] += square + slack;
    found->second[i] += square - slack;
    return reach < FLT_MAX / 2 && found->first[i] < found->second[i];
}

static void row_search(lt_matrix centers, const double *x, size_t i, lt_nearest *found)
{
    found->nearest[i] = 0;
    found->first[i] = INFINITY;
    found->second[i] = INFINITY;
    for (size_t c = 0; c < centers.rows; c++) {
        double distance = lt_squared_distance(x, centers.values + c * centers.cols, centers.cols);
        if (distance < found->first[i]) {
            found->nearest[i] = c;
            found->second[i] = found->first[i];
            found->first[i] = distance;
        } else if (distance < found->second[i]) {
            found->second[i] = distance;
        }
    }
}

static void panels_search(lt_matrix centers, lt_matrix data, const size_t *rows, size_t count,
                          double *scratch, lt_nearest *found)
{
    for (size_t at = 0; at < count; at += PANEL) {
        panel_load(data, rows + at, count - at, scratch);
        panel_search(centers, scratch, found->nearest + at, found->first + at, found->second + at);
    }
}

void lt_nearest_bound(const lt_screen *screen, const size_t *rows, size_t count, double *scratch,
                      lt_nearest *found)
{
    lt_matrix data = screen->data;
    if (!screen_pays(data.cols)) {
        panels_search(screen->centers, data, rows, count, scratch, found);
        return;
    }
    for (size_t at = 0; at < count; at += PANEL) {
        screen_rank(screen, rows + at, count - at, (void *)scratch, found->nearest + at,
                    found->first + at, found->second + at);
    }
    for (size_t i = 0; i < count; i++) {
        if (!screen_settle(screen, rows[i], i, found)) {
            row_search(screen->centers, data.values + rows[i] * data.cols, i, found);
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
    panels_search(job->centers, job->data, rows, slab->size, slab->scratch, &found);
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
