/* What holds for whole fits of both t-SNE and UMAP. */
#include <string.h>

#include "core/embed/tsne.h"
#include "core/embed/umap.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

enum {
    COLS = 4,
    NEW_ROWS = 3,
};

/* Fits `data` briefly, and places the NEW_ROWS rows that follow it in memory. */
typedef lt_status method(lt_task *task, lt_arena *arena, lt_matrix data, size_t dims,
                         lt_chart_fit *fit, double *placed);

static lt_matrix rows_after(lt_matrix data)
{
    return (lt_matrix){data.values + data.rows * COLS, NEW_ROWS, COLS};
}

static lt_status by_tsne(lt_task *task, lt_arena *arena, lt_matrix data, size_t dims,
                         lt_chart_fit *fit, double *placed)
{
    lt_tsne_options options = lt_tsne_defaults();
    options.chart.dims = dims;
    options.method = dims == 2 ? LT_TSNE_FFT : LT_TSNE_BARNES_HUT;
    options.max_iter = 12;
    lt_tsne tsne;
    LT_TRY(lt_tsne_fit(task, arena, data, &options, fit, &tsne));
    return lt_tsne_transform(task, &fit->chart, tsne.perplexity, rows_after(data), placed);
}

static lt_status by_umap(lt_task *task, lt_arena *arena, lt_matrix data, size_t dims,
                         lt_chart_fit *fit, double *placed)
{
    lt_umap_options options = lt_umap_defaults();
    options.chart.dims = dims;
    options.epochs = 5;
    lt_umap umap;
    LT_TRY(lt_umap_fit(task, arena, data, &options, fit, &umap));
    return lt_umap_transform(task, &fit->chart, &umap, rows_after(data), placed);
}

static method *const methods[] = {by_tsne, by_umap};

static lt_matrix cloud(lt_arena *arena, size_t rows)
{
    double *values = LT_MATRIX(arena, double, rows + NEW_ROWS, COLS);
    lt_random random = lt_random_stream(0, rows);
    lt_random_normals(&random, values, (rows + NEW_ROWS) * COLS);
    return (lt_matrix){values, rows, COLS};
}

START_TEST(threads_change_nothing)
{
    lt_arena arena = {0};
    lt_task serial = {0};
    lt_task threaded = {.pool = lt_pool_create(3, 0)};
    lt_matrix data = cloud(&arena, 1100);
    for (size_t trial = 0; trial < 2 * LT_COUNT(methods); trial++) {
        size_t dims = 2 + trial % 2;
        lt_chart_fit fits[2];
        double placed[2][NEW_ROWS * 3];
        assert_ok(methods[trial / 2](&serial, &arena, data, dims, &fits[0], placed[0]));
        assert_ok(methods[trial / 2](&threaded, &arena, data, dims, &fits[1], placed[1]));
        assert_all_near(fits[0].embedding.values, fits[1].embedding.values, data.rows * dims, 0);
        assert_all_near(placed[0], placed[1], NEW_ROWS * dims, 0);
    }
    lt_pool_destroy(threaded.pool);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(any_handful_of_rows_is_placed)
{
    for (size_t trial = 0; trial < LT_COUNT(methods) * 3 * 8; trial++) {
        lt_arena arena = {0};
        size_t rows = 1 + trial / 6;
        size_t dims = 1 + trial / 2 % 3;
        lt_chart_fit fit;
        double placed[NEW_ROWS * 3];
        assert_ok(
            methods[trial % 2](&(lt_task){0}, &arena, cloud(&arena, rows), dims, &fit, placed));
        ck_assert(lt_all_finite(fit.embedding.values, rows * dims));
        ck_assert(lt_all_finite(placed, NEW_ROWS * dims));
        ck_assert(fit.neighbor_recall == 1);
        lt_arena_release(&arena);
    }
}
END_TEST

typedef struct {
    atomic_bool cancel;
    const char *stage;
} canceller;

static void cancel_at_stage(void *user, const char *stage, double fraction)
{
    (void)fraction;
    canceller *at = user;
    ck_assert_msg(!at->cancel, "went on to %s", stage);
    at->cancel = strcmp(stage, at->stage) == 0;
}

START_TEST(every_stage_can_be_cancelled)
{
    const char *const stages[] = {"preparing", "neighbors", "affinities", "starting",
                                  "layout",    "scoring",   "placing"};
    for (size_t trial = 0; trial < LT_COUNT(methods) * LT_COUNT(stages); trial++) {
        lt_arena arena = {0};
        canceller at = {.stage = stages[trial / 2]};
        lt_task task = {.cancel = &at.cancel, .on_progress = cancel_at_stage, .user = &at};
        lt_chart_fit fit;
        double placed[NEW_ROWS * 2];
        ck_assert_int_eq(methods[trial % 2](&task, &arena, cloud(&arena, 40), 2, &fit, placed),
                         LT_CANCELLED);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(every_failed_allocation_is_reported)
{
    lt_arena inputs = {0};
    lt_matrix data = cloud(&inputs, 20);
    for (size_t m = 0; m < LT_COUNT(methods); m++) {
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            lt_arena arena = {0};
            lt_chart_fit fit;
            double placed[NEW_ROWS * 2];
            unit_fail_allocation(nth);
            lt_status status = methods[m](&(lt_task){0}, &arena, data, 2, &fit, placed);
            failed = unit_allocation_failed();
            ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
            lt_arena_release(&arena);
        }
    }
    lt_arena_release(&inputs);
}
END_TEST

UNIT_TESTS(threads_change_nothing, any_handful_of_rows_is_placed, every_stage_can_be_cancelled,
           every_failed_allocation_is_reported)
