#include "core/embed/random_projection.h"

#include <math.h>

#include "core/numeric/arena.h"
#include "core/numeric/blocks.h"
#include "core/numeric/random.h"

typedef struct {
    lt_projection_distribution distribution;
    uint64_t seed;
    size_t count;
    double *R;
} drawing;

double lt_projection_dimension(size_t rows, double eps, double delta)
{
    return ceil(12 * (2 * log((double)rows) - log(delta)) / (3 * eps * eps - 2 * eps * eps * eps));
}

static void draw_rows(const void *user, const lt_span *block)
{
    const drawing *job = user;
    const double faces[] = {sqrt(3), -sqrt(3), 0, 0, 0, 0};
    double scale = 1 / sqrt((double)job->count);
    for (size_t j = block->begin; j < block->end; j++) {
        lt_random random = lt_random_stream(job->seed, j);
        for (size_t c = 0; c < job->count; c++) {
            double entry = job->distribution == LT_PROJECTION_SPARSE
                               ? faces[lt_random_below(&random, LT_COUNT(faces))]
                               : lt_random_normal(&random);
            job->R[j * job->count + c] = scale * entry;
        }
    }
}

lt_status lt_projection_draw(const lt_task *task, lt_projection_distribution distribution,
                             uint64_t seed, size_t cols, size_t count, double *R)
{
    drawing job = {distribution, seed, count, R};
    return lt_blocks_run(task, &(lt_blocks){cols, lt_blocks_grain(count), 0, draw_rows, &job});
}

/* R⁺ = (RᵀR)⁺ Rᵀ = Rᵀ (R Rᵀ)⁺, by whichever square is smaller. */
static lt_status invert(const lt_task *task, lt_arena *work, const lt_matrix *R,
                        const double *coordinates, size_t rows, double *data)
{
    size_t cols = R->rows;
    size_t k = R->cols;
    size_t side = lt_min(cols, k);
    double *Rt = LT_MATRIX(work, double, k, cols);
    double *square = LT_MATRIX(work, double, side, side);
    double *inverse = LT_MATRIX(work, double, side, side);
    double *between = LT_MATRIX(work, double, rows, side);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    lt_transpose(R->values, cols, k, Rt);
    const double *tall = k <= cols ? R->values : Rt;
    LT_TRY(lt_blocks_cross(task, lt_max(cols, k), tall, side, tall, side, square));
    LT_TRY(lt_psd_inverse(square, side, inverse));
    LT_TRY(lt_blocks_multiply(task, rows, coordinates, k, k <= cols ? inverse : Rt, side, between));
    return lt_blocks_multiply(task, rows, between, side, k <= cols ? Rt : inverse, cols, data);
}

lt_status lt_projection_invert(const lt_task *task, const lt_matrix *R, const double *coordinates,
                               size_t rows, double *data)
{
    lt_arena work = {0};
    lt_status status = invert(task, &work, R, coordinates, rows, data);
    lt_arena_release(&work);
    return status;
}
