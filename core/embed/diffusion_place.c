/* The Nyström extension: ψ(x) = Σ_j P(x, j) ψ_j / λ, with P the step that the walk takes from x. */
#include <math.h>
#include <string.h>

#include "core/embed/diffusion.h"
#include "core/embed/neighbors.h"
#include "core/embed/ruler.h"
#include "core/numeric/blocks.h"

typedef struct {
    const lt_diffusion *map;
    const lt_matrix *data;
    double *coordinates;
    lt_ruler ruler;     /* for a dense kernel */
    lt_neighbors found; /* for a sparse one */
} placing;

/* Places a row from its squared distances to `count` rows of the fit: `rows`, or all when NULL. */
static void place_row(const lt_diffusion *map, const double *squares, const uint32_t *rows,
                      size_t count, double *y)
{
    size_t k = map->count;
    size_t nearest = 0;
    for (size_t i = 1; i < count; i++) {
        nearest = squares[i] < squares[nearest] ? i : nearest;
    }
    if (squares[nearest] == 0) {
        memcpy(y, map->embedding + (rows ? rows[nearest] : nearest) * k, k * sizeof *y);
        return;
    }
    /* Measuring from the nearest changes no ratio, and keeps a far row's weights from vanishing. */
    double total = 0;
    memset(y, 0, k * sizeof *y);
    for (size_t i = 0; i < count; i++) {
        size_t j = rows ? rows[i] : i;
        double weight = exp((squares[nearest] - squares[i]) / map->epsilon) * map->damping[j];
        total += weight;
        for (size_t c = 0; c < k; c++) {
            y[c] += weight * map->embedding[j * k + c];
        }
    }
    for (size_t c = 0; c < k; c++) {
        y[c] = map->eigenvalues[c] != 0 ? y[c] / total / map->eigenvalues[c] : 0;
    }
}

static void place_among_all(const void *user, const lt_span *block)
{
    const placing *job = user;
    const lt_diffusion *map = job->map;
    const double *rows = job->data->values + block->begin * job->data->cols;
    lt_ruler_measure(&job->ruler, rows, block->size, block->scratch);
    for (size_t i = 0; i < block->size; i++) {
        double *y = job->coordinates + (block->begin + i) * map->count;
        place_row(map, block->scratch + i * map->rows, NULL, map->rows, y);
    }
}

static void place_among_neighbors(const void *user, const lt_span *block)
{
    const placing *job = user;
    const lt_diffusion *map = job->map;
    size_t k = job->found.k;
    for (size_t i = block->begin; i < block->end; i++) {
        for (size_t j = 0; j < k; j++) {
            double distance = job->found.distances[i * k + j] * map->points.unit;
            block->scratch[j] = distance * distance;
        }
        double *y = job->coordinates + i * map->count;
        place_row(map, block->scratch, job->found.indices + i * k, k, y);
    }
}

static lt_status place(lt_task *task, lt_arena *work, placing *job)
{
    const lt_diffusion *map = job->map;
    size_t rows = job->data->rows;
    if (map->metric == LT_PRECOMPUTED) {
        LT_TRY(lt_ruler_check_distances(task, job->data, false));
    }
    if (map->neighbors == 0) {
        LT_TRY(lt_ruler_prepare(work, map->metric, &map->reference, &job->ruler));
        size_t grain = lt_ruler_grain(&job->ruler);
        size_t scratch = lt_min(grain, rows) * map->rows;
        return lt_blocks_run(task, &(lt_blocks){rows, grain, scratch, place_among_all, job});
    }
    /* In the fit a row steps to itself as well as to its neighbours. */
    size_t k = map->neighbors + 1;
    lt_points queries;
    LT_TRY(lt_points_convert(task, work, &map->points, *job->data, &queries));
    LT_TRY(lt_neighbors_query(task, work, &map->points, &queries, k, &job->found));
    return lt_blocks_run(task,
                         &(lt_blocks){rows, lt_blocks_grain(k), k, place_among_neighbors, job});
}

lt_status lt_diffusion_transform(lt_task *task, const lt_diffusion *map, const lt_matrix *data,
                                 double *coordinates)
{
    lt_arena work = {0};
    lt_status status = place(task, &work, &(placing){map, data, coordinates});
    lt_arena_release(&work);
    if (status == LT_OK && !lt_all_finite(coordinates, data->rows * map->count)) {
        return LT_NUMERIC;
    }
    return status;
}
