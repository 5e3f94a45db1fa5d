#include <stdlib.h>
#include <string.h>

#include "core/embed/neighbors.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

/* Normal rows whose columns shrink, as principal components do. */
static double *cloud(lt_arena *arena, size_t rows, size_t cols)
{
    double *values = LT_MATRIX(arena, double, rows, cols);
    lt_random random = lt_random_stream(1, cols);
    for (size_t i = 0; i < rows * cols; i++) {
        values[i] = lt_random_normal(&random) / sqrt(1.0 + (double)(i % cols));
    }
    return values;
}

static double plain_distance(lt_matrix data, lt_metric metric, size_t i, size_t j)
{
    const double *a = data.values + i * data.cols;
    const double *b = data.values + j * data.cols;
    double sum = 0;
    switch (metric) {
    case LT_COSINE:
        return 1 -
               lt_dot(a, b, data.cols) / sqrt(lt_dot(a, a, data.cols) * lt_dot(b, b, data.cols));
    case LT_MANHATTAN:
        for (size_t c = 0; c < data.cols; c++) {
            sum += fabs(a[c] - b[c]);
        }
        return sum;
    case LT_PRECOMPUTED:
        return a[j];
    default:
        for (size_t c = 0; c < data.cols; c++) {
            sum = hypot(sum, a[c] - b[c]);
        }
        return sum;
    }
}

/* Searches, checks the lists' form and distances, and gives the recall over every tenth row. */
static double recall_of(lt_matrix data, lt_metric metric, size_t k, lt_search search)
{
    lt_arena arena = {0};
    lt_task task = {0};
    lt_points points;
    lt_neighbors found;
    assert_ok(lt_points_prepare(&task, &arena, data, metric, &points));
    assert_ok(lt_neighbors_find(&task, &arena, &points, k, search, 0, &found));
    double *all = LT_ARRAY(&arena, double, data.rows);
    size_t recalled = 0;
    size_t faults = 0;
    for (size_t i = 0; i < data.rows; i += 10) {
        for (size_t j = 0; j < data.rows; j++) {
            all[j] = plain_distance(data, metric, i, j);
        }
        const uint32_t *indices = found.indices + i * k;
        const float *distances = found.distances + i * k;
        for (size_t rank = 0; rank < k; rank++) {
            size_t nearer = 0;
            for (size_t j = 0; j < data.rows; j++) {
                nearer += j != i && all[j] < all[indices[rank]];
            }
            recalled += nearer < k;
            faults += indices[rank] == i;
            faults += rank > 0 && distances[rank] < distances[rank - 1];
            faults += rank > 0 && indices[rank] == indices[rank - 1];
            faults += fabs(distances[rank] * points.unit - all[indices[rank]]) >
                      1e-3 * all[indices[k - 1]];
        }
    }
    ck_assert_uint_eq(faults, 0);
    lt_arena_release(&arena);
    return (double)recalled / (double)(lt_chunk_count(data.rows, 10) * k);
}

START_TEST(the_exact_search_is_exact_in_every_metric)
{
    lt_arena arena = {0};
    const size_t widths[] = {3, 37};
    for (size_t w = 0; w < LT_COUNT(widths); w++) {
        lt_matrix data = {cloud(&arena, 203, widths[w]), 203, widths[w]};
        for (lt_metric metric = LT_EUCLIDEAN; metric < LT_PRECOMPUTED; metric++) {
            ck_assert(recall_of(data, metric, 9, LT_SEARCH_EXACT) == 1);
        }
        ck_assert(recall_of(data, LT_EUCLIDEAN, 202, LT_SEARCH_EXACT) == 1);
    }
    double *table = cloud(&arena, 70, 70);
    for (size_t i = 0; i < (size_t)70 * 70; i++) {
        table[i] = fabs(table[i]);
    }
    ck_assert(recall_of((lt_matrix){table, 70, 70}, LT_PRECOMPUTED, 8, LT_SEARCH_DESCENT) == 1);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(offsets_units_and_outliers_lose_no_neighbour)
{
    enum {
        ROWS = 200,
        COLS = 20
    };
    lt_arena arena = {0};
    const double *plain = cloud(&arena, ROWS, COLS);
    double *moved = LT_MATRIX(&arena, double, ROWS, COLS);
    const struct {
        double offset, unit, outlier, gap;
    } trials[] = {
        {1e9, 1, 0, 0}, {0, 1e250, 0, 0}, {0, 1e-250, 0, 0}, {0, 1, 1e15, 0}, {0, 1, 0, 3e3}};
    for (size_t t = 0; t < LT_COUNT(trials); t++) {
        for (size_t i = 0; i < (size_t)ROWS * COLS; i++) {
            moved[i] = trials[t].offset + trials[t].unit * plain[i];
            moved[i] += i % ((size_t)3 * COLS) == 0 ? trials[t].gap : 0;
        }
        moved[COLS] += trials[t].outlier;
        ck_assert(recall_of((lt_matrix){moved, ROWS, COLS}, LT_EUCLIDEAN, 5, LT_SEARCH_EXACT) == 1);
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(descent_recalls_what_it_promises)
{
    lt_arena arena = {0};
    lt_matrix data = {cloud(&arena, 1500, 16), 1500, 16};
    ck_assert_double_ge(recall_of(data, LT_EUCLIDEAN, 40, LT_SEARCH_DESCENT), 0.95);
    ck_assert_double_ge(recall_of(data, LT_COSINE, 15, LT_SEARCH_DESCENT), 0.95);
    ck_assert_double_ge(recall_of(data, LT_MANHATTAN, 3, LT_SEARCH_DESCENT), 0.95);
    data.rows = 5;
    ck_assert(recall_of(data, LT_EUCLIDEAN, 4, LT_SEARCH_DESCENT) == 1);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(threads_and_batches_change_nothing)
{
    lt_arena arena = {0};
    lt_task serial = {0};
    lt_task threaded = {.pool = lt_pool_create(3, 0)};
    lt_matrix data = {cloud(&arena, 1000, 24), 1000, 24};
    lt_points points;
    lt_neighbors one;
    lt_neighbors other;
    assert_ok(lt_points_prepare(&threaded, &arena, data, LT_EUCLIDEAN, &points));
    assert_ok(lt_neighbors_find(&serial, &arena, &points, 7, LT_SEARCH_DESCENT, 5, &one));
    assert_ok(lt_neighbors_find(&threaded, &arena, &points, 7, LT_SEARCH_DESCENT, 5, &other));
    ck_assert_mem_eq(one.indices, other.indices, sizeof(uint32_t) * 7000);
    ck_assert_mem_eq(one.distances, other.distances, sizeof(float) * 7000);

    const size_t row = 77;
    lt_points alone;
    lt_matrix single = {data.values + row * data.cols, 1, data.cols};
    assert_ok(lt_points_convert(&serial, &arena, &points, single, &alone));
    assert_ok(lt_neighbors_query(&serial, &arena, &points, &alone, 7, &one));
    assert_ok(lt_neighbors_query(&threaded, &arena, &points, &points, 7, &other));
    ck_assert(one.indices[0] == row && one.distances[0] == 0);
    ck_assert_mem_eq(one.distances, other.distances + row * 7, sizeof(float) * 7);
    lt_pool_destroy(threaded.pool);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(a_row_of_zeros_is_at_right_angles_to_the_rest)
{
    lt_arena arena = {0};
    lt_task task = {0};
    lt_points points;
    lt_neighbors found;
    lt_matrix data = {(const double[]){0, 0, 3, 4, -1, 0}, 3, 2};
    assert_ok(lt_points_prepare(&task, &arena, data, LT_COSINE, &points));
    assert_ok(lt_neighbors_find(&task, &arena, &points, 2, LT_SEARCH_AUTO, 0, &found));
    assert_near(found.distances[0], 1, 1e-6);
    assert_near(found.distances[3], 1.6, 1e-6);
    ck_assert_int_eq(lt_neighbors_find(&task, &arena, &points, 3, LT_SEARCH_AUTO, 0, &found),
                     LT_INVALID);
    ck_assert_int_eq(lt_points_prepare(&task, &arena, data, LT_PRECOMPUTED, &points), LT_INVALID);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(descent_survives_every_failed_allocation)
{
    lt_arena arena = {0};
    lt_task task = {0};
    lt_points points;
    lt_matrix data = {cloud(&arena, 70, 16), 70, 16};
    assert_ok(lt_points_prepare(&task, &arena, data, LT_EUCLIDEAN, &points));
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        lt_arena results = {0};
        lt_neighbors found;
        unit_fail_allocation(nth);
        lt_status status =
            lt_neighbors_find(&task, &results, &points, 4, LT_SEARCH_DESCENT, 0, &found);
        failed = unit_allocation_failed();
        ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
        lt_arena_release(&results);
    }
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(the_exact_search_is_exact_in_every_metric, offsets_units_and_outliers_lose_no_neighbour,
           descent_recalls_what_it_promises, threads_and_batches_change_nothing,
           a_row_of_zeros_is_at_right_angles_to_the_rest, descent_survives_every_failed_allocation)
