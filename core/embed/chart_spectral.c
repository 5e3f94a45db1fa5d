/* The spectral start. In a graph of several pieces the leading eigenvectors would only tell the
 * pieces apart, so each is solved alone and drawn about its centre in a rough layout, small enough
 * to stay clear of the others.
 */
#include <math.h>

#include "core/embed/chart_internal.h"

enum {
    MOST_RIVALS = 256 /* other pieces that one keeps clear of */
};

typedef struct {
    lt_task task; /* which reports nothing */
    const lt_sparse *graph;
    size_t dims;
    uint64_t seed;
    lt_sparse pieces; /* a row of members for each */
    uint32_t *rank;   /* of each point within its piece */
    double *centers;  /* pieces × dims */
    float *places;
} layout;

static lt_status pieces_find(layout *l, lt_arena *work)
{
    size_t n = l->graph->rows;
    uint32_t *piece = LT_ARRAY(work, uint32_t, n);
    if (!piece) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_groups_list(work, piece, n, lt_sparse_pieces(l->graph, piece), &l->pieces));
    l->rank = LT_ARRAY(work, uint32_t, n);
    l->centers = LT_MATRIX(work, double, l->pieces.rows, l->dims);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t p = 0; p < l->pieces.rows; p++) {
        size_t size = l->pieces.starts[p + 1] - l->pieces.starts[p];
        for (size_t rank = 0; rank < size; rank++) {
            size_t i = l->pieces.columns[l->pieces.starts[p] + rank];
            l->rank[i] = (uint32_t)rank;
            for (size_t d = 0; d < l->dims; d++) {
                l->centers[p * l->dims + d] += l->places[i * l->dims + d] / (double)size;
            }
        }
    }
    return LT_OK;
}

/* Half the way to the nearest other centre, but never so little that the shape is lost. */
static double piece_radius(const layout *l, size_t p)
{
    const double least = 0.05;
    double nearest = 4;
    for (size_t step = 1; step < lt_min(l->pieces.rows, MOST_RIVALS); step++) {
        const double *other = l->centers + (p + step) % l->pieces.rows * l->dims;
        nearest = fmin(nearest, lt_squared_distance(l->centers + p * l->dims, other, l->dims));
    }
    return fmax(sqrt(nearest) / 2, least);
}

static lt_status piece_extract(const layout *l, lt_arena *work, const uint32_t *members,
                               size_t size, lt_sparse *piece)
{
    const lt_sparse *W = l->graph;
    if (size == W->rows) {
        *piece = *W;
        return LT_OK;
    }
    size_t count = 0;
    for (size_t i = 0; i < size; i++) {
        count += W->starts[members[i] + 1] - W->starts[members[i]];
    }
    LT_TRY(lt_sparse_allocate(work, size, size, count, piece));
    count = 0;
    for (size_t i = 0; i < size; i++) {
        for (size_t e = W->starts[members[i]]; e < W->starts[members[i] + 1]; e++) {
            piece->columns[count] = l->rank[W->columns[e]];
            piece->values[count++] = W->values[e];
        }
        piece->starts[i + 1] = count;
    }
    return LT_OK;
}

static lt_status piece_draw(layout *l, lt_arena *work, size_t p)
{
    const uint32_t *members = l->pieces.columns + l->pieces.starts[p];
    size_t size = l->pieces.starts[p + 1] - l->pieces.starts[p];
    size_t dims = l->dims;
    if (size <= dims + 1) {
        return LT_OK; /* too few eigenvectors: the rough layout stays */
    }
    lt_sparse piece;
    LT_TRY(piece_extract(l, work, members, size, &piece));
    double *modes = LT_MATRIX(work, double, size, dims);
    LT_TRY(modes ? lt_eigenmap(&l->task, work, &piece, dims, l->seed, modes) : LT_NO_MEMORY);

    /* Few coordinates pass twice their root mean square. */
    double typical = sqrt(lt_dot(modes, modes, size * dims) / (double)(size * dims));
    double scale = piece_radius(l, p) / (2 * typical);
    for (size_t i = 0; i < size; i++) {
        for (size_t d = 0; d < dims; d++) {
            double place = l->centers[p * dims + d] + scale * modes[i * dims + d];
            l->places[members[i] * dims + d] = (float)place;
        }
    }
    return LT_OK;
}

lt_status lt_spectral_layout(lt_task *task, const lt_sparse *graph, size_t dims, uint64_t seed,
                             float *places)
{
    layout l = {{task->pool, task->cancel}, graph, dims, seed, .places = places};
    lt_arena work = {0};
    lt_status status = pieces_find(&l, &work);
    for (size_t p = 0; status == LT_OK && p < l.pieces.rows; p++) {
        lt_arena piece_work = {0};
        status = piece_draw(&l, &piece_work, p);
        lt_arena_release(&piece_work);
    }
    lt_arena_release(&work);
    return status;
}
