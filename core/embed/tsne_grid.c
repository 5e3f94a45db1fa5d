/* t-SNE's repulsion on a grid, after FIt-SNE (Linderman et al., 2019) and the smooth particle-mesh
 * Ewald method (Essmann et al., 1995).
 *
 * The potential φ(y) = Σⱼ 1 / (1 + |y - yⱼ|²) gives both sums: Z = Σᵢ (φ(yᵢ) - 1), and the push is
 * -∇φ / 2. So one convolution is enough. Points are spread on the nodes by cubic B-splines, the
 * grid is convolved with the kernel, corrected for the splines' blur, and φ and ∇φ are read back
 * through the same splines. With m nodes an iteration costs O(n + m log m).
 */
#include <math.h>
#include <string.h>

#include "core/embed/fast_math_internal.h"
#include "core/embed/hartley_internal.h"
#include "core/embed/tsne_internal.h"
#include "core/numeric/parallel.h"

enum {
    STRIP = LT_HARTLEY_LANES,
    SUPPORT = 4, /* of a spline, in nodes */
    MARGIN = 6,  /* nodes that splines and rounding need around the points */
    LONGEST_SIDE = 2048,
    POINT_GRAIN = 4096,
};

/* The kernel's own width is 1. Spacings go in steps, so that its spectrum seldom changes. */
static const float WIDEST_SPACING = 0.5F;
static const float FINEST_SPACING = 0.125F;
static const float SPACING_STEP = 0.84089642F; /* 2^(-1/4) */

struct lt_tsne_grid {
    lt_arena memory;
    size_t n;
    double *sums; /* Σ φ for each chunk of points */

    /* From lt_tsne_grid_cover. */
    size_t side;
    float spacing;
    float center[2];

    /* For one side and spacing. Transforms are twice as long as the side, so that nothing wraps. */
    lt_arena planned;
    float planned_spacing;
    lt_hartley plan;
    float *nodes;             /* side × side: charges, then potentials */
    lt_hartley_row *halfway;  /* strips of columns × length: transformed down the columns only */
    lt_hartley_row *spectrum; /* strips of frequencies × length */
    lt_hartley_row *scratch;  /* threads × 2 × length */

    /* Of one call. */
    const float *places;
    float *push;
};

lt_tsne_grid *lt_tsne_grid_create(size_t n)
{
    lt_arena memory = {0};
    lt_tsne_grid *grid = LT_ARRAY(&memory, lt_tsne_grid, 1);
    double *sums = LT_ARRAY(&memory, double, lt_chunk_count(n, POINT_GRAIN));
    if (!grid || !sums) {
        lt_arena_release(&memory);
        return NULL;
    }
    *grid = (lt_tsne_grid){.memory = memory, .n = n, .sums = sums};
    return grid;
}

void lt_tsne_grid_destroy(lt_tsne_grid *grid)
{
    if (grid) {
        lt_arena memory = grid->memory;
        lt_arena_release(&grid->planned);
        lt_arena_release(&memory);
    }
}

/* Centres the grid on the places, and gives the longer side of their box. */
LT_VECTORIZED static float grid_center(lt_tsne_grid *grid, const float *places)
{
    float left = INFINITY;
    float right = -INFINITY;
    float bottom = INFINITY;
    float top = -INFINITY;
    float poison = 0; /* NaN if any place is not finite */
#pragma omp simd reduction(min : left, bottom) reduction(max : right, top) reduction(+ : poison)
    for (size_t i = 0; i < grid->n; i++) {
        float x = places[2 * i];
        float y = places[2 * i + 1];
        left = x < left ? x : left;
        right = x > right ? x : right;
        bottom = y < bottom ? y : bottom;
        top = y > top ? y : top;
        poison += 0 * (x + y);
    }
    grid->center[0] = (left + right) / 2;
    grid->center[1] = (bottom + top) / 2;
    return fmaxf(right - left, top - bottom) + poison;
}

size_t lt_tsne_grid_cover(lt_tsne_grid *grid, const float *places)
{
    float extent = grid_center(grid, places);
    if (!(extent <= WIDEST_SPACING * (LONGEST_SIDE - MARGIN))) {
        return SIZE_MAX;
    }
    grid->side = STRIP;
    while (extent > WIDEST_SPACING * (float)(grid->side - MARGIN) ||
           !lt_hartley_takes(grid->side)) {
        grid->side += STRIP;
    }
    float needed = fmaxf(extent / (float)(grid->side - MARGIN), FINEST_SPACING);
    grid->spacing = WIDEST_SPACING;
    while (grid->spacing * SPACING_STEP >= needed) {
        grid->spacing *= SPACING_STEP;
    }
    return grid->side * grid->side;
}

/* STRIP rows, as a square. */
LT_INLINE void square_transpose(const lt_hartley_row *from, lt_hartley_row *to)
{
    for (size_t i = 0; i < STRIP; i += 4) {
        for (size_t j = 0; j < STRIP; j += 4) {
            lt_quads_transpose((const lt_quad *)(from[i].lanes + j), STRIP / 4,
                               (lt_quad *)(to[j].lanes + i));
        }
    }
}

static lt_hartley_row *scratch_of(const lt_tsne_grid *grid, size_t lane)
{
    return grid->scratch + 2 * lane * grid->plan.length;
}

/* The kernel is even, so half of its columns are enough, and half of its spectrum. */
static void kernel_columns(void *user, size_t strip, size_t end, size_t lane)
{
    (void)end;
    const lt_tsne_grid *grid = user;
    size_t length = grid->plan.length;
    lt_hartley_row *rows = scratch_of(grid, lane);
    for (size_t i = 0; i < length; i++) {
        float y = grid->spacing * (float)lt_min(i, length - i);
        for (int q = 0; q < STRIP; q++) {
            float x = grid->spacing * (float)((int)strip * STRIP + q);
            rows[i].lanes[q] = 1 / (1 + x * x + y * y);
        }
    }
    lt_hartley_transform(&grid->plan, rows, grid->halfway + strip * length, length);
}

/* Reads a strip of frequencies across all columns, and pads it with zeros. */
LT_INLINE void strip_gather(const lt_tsne_grid *grid, size_t strip, lt_hartley_row *rows)
{
    for (size_t first = 0; first < grid->side; first += STRIP) {
        square_transpose(grid->halfway + first / STRIP * grid->plan.length + strip * STRIP,
                         rows + first);
    }
    memset(rows + grid->side, 0, grid->side * sizeof *rows);
}

/* What undoes two passes through the spline at a frequency, and the scale of two transforms. */
static float sharpening(const lt_hartley *plan, size_t frequency)
{
    float blur = (2 + plan->cosines[frequency]) / 3;
    return 1 / (blur * blur * (float)plan->length);
}

static void kernel_rows(void *user, size_t strip, size_t end, size_t lane)
{
    (void)end;
    const lt_tsne_grid *grid = user;
    size_t length = grid->plan.length;
    lt_hartley_row *rows = scratch_of(grid, lane);
    strip_gather(grid, strip, rows);
    memcpy(rows + grid->side, rows + grid->side - 1, sizeof *rows);
    for (size_t i = 1; i < grid->side; i++) {
        rows[length - i] = rows[i];
    }
    lt_hartley_row *spectrum = grid->spectrum + strip * (grid->side + 1);
    lt_hartley_transform(&grid->plan, rows, spectrum, grid->side + 1);
    for (size_t i = 0; i <= grid->side; i++) {
        for (size_t q = 0; q < STRIP; q++) {
            spectrum[i].lanes[q] *=
                sharpening(&grid->plan, i) * sharpening(&grid->plan, strip * STRIP + q);
        }
    }
}

static lt_status grid_plan(lt_tsne_grid *grid, lt_pool *pool)
{
    size_t length = 2 * grid->side;
    if (grid->plan.length != length) {
        lt_arena *arena = &grid->planned;
        lt_arena_release(arena);
        grid->planned_spacing = 0;
        grid->nodes = LT_MATRIX(arena, float, grid->side, grid->side);
        grid->halfway = LT_MATRIX(arena, lt_hartley_row, grid->side / STRIP, length);
        grid->spectrum = LT_MATRIX(arena, lt_hartley_row, length / STRIP, grid->side + 1);
        grid->scratch = LT_MATRIX(arena, lt_hartley_row, 2 * lt_pool_width(pool), length);
        if (lt_hartley_plan(arena, length, &grid->plan) != LT_OK) {
            grid->plan.length = 0;
            return LT_NO_MEMORY;
        }
    }
    if (grid->planned_spacing != grid->spacing) {
        lt_parallel_for(pool, grid->side / STRIP, 1, kernel_columns, grid);
        lt_parallel_for(pool, length / STRIP, 1, kernel_rows, grid);
        grid->planned_spacing = grid->spacing;
    }
    return LT_OK;
}

LT_VECTORIZED static void columns_forward(void *user, size_t strip, size_t end, size_t lane)
{
    (void)end;
    const lt_tsne_grid *grid = user;
    lt_hartley_row *rows = scratch_of(grid, lane);
    for (size_t i = 0; i < grid->side; i++) {
        memcpy(rows + i, grid->nodes + i * grid->side + strip * STRIP, sizeof *rows);
    }
    memset(rows + grid->side, 0, grid->side * sizeof *rows);
    size_t length = grid->plan.length;
    lt_hartley_transform(&grid->plan, rows, grid->halfway + strip * length, length);
}

LT_VECTORIZED static void rows_convolve(void *user, size_t strip, size_t end, size_t lane)
{
    (void)end;
    const lt_tsne_grid *grid = user;
    size_t length = grid->plan.length;
    lt_hartley_row *rows = scratch_of(grid, lane);
    lt_hartley_row *waves = rows + length;
    strip_gather(grid, strip, rows);
    lt_hartley_transform(&grid->plan, rows, waves, length);
    for (size_t i = 0; i < length; i++) {
        const lt_hartley_row *kernel =
            grid->spectrum + strip * (grid->side + 1) + lt_min(i, length - i);
#pragma omp simd
        for (size_t q = 0; q < STRIP; q++) {
            waves[i].lanes[q] *= kernel->lanes[q];
        }
    }
    lt_hartley_transform(&grid->plan, waves, rows, grid->side);
    for (size_t first = 0; first < grid->side; first += STRIP) {
        square_transpose(rows + first, grid->halfway + first / STRIP * length + strip * STRIP);
    }
}

LT_VECTORIZED static void columns_backward(void *user, size_t strip, size_t end, size_t lane)
{
    (void)end;
    const lt_tsne_grid *grid = user;
    lt_hartley_row *rows = scratch_of(grid, lane);
    lt_hartley_transform(&grid->plan, grid->halfway + strip * grid->plan.length, rows, grid->side);
    for (size_t i = 0; i < grid->side; i++) {
        memcpy(grid->nodes + i * grid->side + strip * STRIP, rows + i, sizeof *rows);
    }
}

/* The cubic B-spline on the four nodes around a coordinate. */
typedef struct {
    size_t first;
    lt_quad weights;
    lt_quad slopes;
} spline;

LT_INLINE spline spline_at(float nodes_from_center, int middle)
{
    const lt_quad c0 = {1.0F / 6, 4.0F / 6, 1.0F / 6, 0};
    const lt_quad c1 = {-0.5F, 0, 0.5F, 0};
    const lt_quad c2 = {0.5F, -1, 0.5F, 0};
    const lt_quad c3 = {-1.0F / 6, 0.5F, -0.5F, 1.0F / 6};
    int node = (int)(nodes_from_center + (float)middle);
    float t = nodes_from_center - (float)(node - middle);
    return (spline){
        .first = (size_t)node - 1,
        .weights = c0 + t * (c1 + t * (c2 + t * c3)),
        .slopes = c1 + t * (2 * c2 + t * (3 * c3)),
    };
}

LT_VECTORIZED static void charges_spread(const lt_tsne_grid *shared)
{
    const lt_tsne_grid grid = *shared; /* a copy, which no store to a node can change */
    float scale = 1 / grid.spacing;
    int middle = (int)grid.side / 2;
    memset(grid.nodes, 0, grid.side * grid.side * sizeof *grid.nodes);
    for (size_t i = 0; i < grid.n; i++) {
        spline x = spline_at((grid.places[2 * i] - grid.center[0]) * scale, middle);
        spline y = spline_at((grid.places[2 * i + 1] - grid.center[1]) * scale, middle);
        for (size_t r = 0; r < SUPPORT; r++) {
            *(lt_quad *)(grid.nodes + (y.first + r) * grid.side + x.first) +=
                y.weights[r] * x.weights;
        }
    }
}

LT_VECTORIZED static void potentials_read(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const lt_tsne_grid grid = *(const lt_tsne_grid *)user;
    float scale = 1 / grid.spacing;
    int middle = (int)grid.side / 2;
    lt_quad potential = {0};
    for (size_t i = begin; i < end; i++) {
        spline x = spline_at((grid.places[2 * i] - grid.center[0]) * scale, middle);
        spline y = spline_at((grid.places[2 * i + 1] - grid.center[1]) * scale, middle);
        lt_quad level = {0};
        lt_quad rise = {0};
        for (size_t r = 0; r < SUPPORT; r++) {
            lt_quad row = *(const lt_quad *)(grid.nodes + (y.first + r) * grid.side + x.first);
            level += y.weights[r] * row;
            rise += y.slopes[r] * row;
        }
        potential += level * x.weights;
        grid.push[2 * i] = -scale / 2 * lt_quad_sum(level * x.slopes);
        grid.push[2 * i + 1] = -scale / 2 * lt_quad_sum(rise * x.weights);
    }
    grid.sums[begin / POINT_GRAIN] = lt_quad_sum(potential);
}

lt_status lt_tsne_grid_push(lt_tsne_grid *grid, lt_pool *pool, const float *places, float *push,
                            double *Z)
{
    LT_TRY(grid_plan(grid, pool));
    grid->places = places;
    grid->push = push;
    size_t strips = grid->side / STRIP;
    charges_spread(grid);
    lt_parallel_for(pool, strips, 1, columns_forward, grid);
    lt_parallel_for(pool, 2 * strips, 1, rows_convolve, grid);
    lt_parallel_for(pool, strips, 1, columns_backward, grid);
    lt_parallel_for(pool, grid->n, POINT_GRAIN, potentials_read, grid);
    *Z = -(double)grid->n;
    for (size_t chunk = 0; chunk < lt_chunk_count(grid->n, POINT_GRAIN); chunk++) {
        *Z += grid->sums[chunk];
    }
    return LT_OK;
}
