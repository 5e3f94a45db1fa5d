/* The parts of t-SNE's gradient against sums over all pairs in double precision. */
#include "core/embed/hartley_internal.h"
#include "core/embed/tsne_internal.h"
#include "tests/unit/unit.h"

/* Four clumps, `scale` apart. */
static float *places_draw(lt_arena *arena, size_t n, size_t dims, double scale)
{
    size_t width = lt_tsne_width(dims);
    float *places = LT_MATRIX(arena, float, n, width);
    lt_random random = lt_random_stream(3, n);
    for (size_t i = 0; i < n; i++) {
        for (size_t d = 0; d < dims; d++) {
            double clump = (double)(i >> d % 2 & 1) - 0.5;
            places[i * width + d] = (float)(scale * (clump + lt_random_normal(&random) / 6));
        }
    }
    return places;
}

static double kernel(const float *places, size_t width, size_t i, size_t j)
{
    double inverse = 1;
    for (size_t d = 0; d < width; d++) {
        inverse += pow((double)places[i * width + d] - places[j * width + d], 2);
    }
    return 1 / inverse;
}

/* P is n × n and sums to 1. */
static double plain_divergence(const double *P, const float *places, size_t n, size_t width)
{
    double Z = 0;
    double energy = 0;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            double w = kernel(places, width, i, j);
            Z += i != j ? w : 0;
            energy += i != j ? P[i * n + j] * log(P[i * n + j] / w) : 0;
        }
    }
    return energy + log(Z);
}

/* A complete graph whose weights span orders of magnitude, so that some edges are slack. */
static lt_tsne_edges edges_draw(lt_arena *arena, size_t n, double *P)
{
    lt_sparse graph;
    assert_ok(lt_sparse_allocate(arena, n, n, n * n, &graph));
    size_t count = 0;
    double total = 0;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            graph.columns[count] = (uint32_t)j;
            graph.values[count] = P[i * n + j] = i != j ? exp(-(double)(i * j % 7)) : 0;
            total += P[i * n + j];
            count += i != j;
        }
        graph.starts[i + 1] = count;
    }
    for (size_t i = 0; i < n * n; i++) {
        P[i] /= total;
    }
    lt_tsne_edges edges;
    assert_ok(lt_tsne_edges_create(&(lt_task){0}, arena, &graph, 10, &edges));
    ck_assert(edges.stiff.starts[n] > 0 && edges.slack.starts[n] > 0);
    return edges;
}

static void gradient_check(size_t dims)
{
    const size_t n = 37;
    size_t width = lt_tsne_width(dims);
    lt_arena arena = {0};
    double *P = LT_MATRIX(&arena, double, n, n);
    lt_tsne_edges edges = edges_draw(&arena, n, P);
    float *places = places_draw(&arena, n, dims, 3);
    float *stiff = LT_MATRIX(&arena, float, n, width);
    float *slack = LT_MATRIX(&arena, float, n, width);
    float *push = LT_MATRIX(&arena, float, n, width);
    lt_springs_pull(&edges.stiff, places, width, 0, n, stiff);
    lt_springs_pull(&edges.slack, places, width, 0, n, slack);
    lt_tsne_tree *tree = lt_tsne_tree_create(&arena, n, width, 0);
    lt_tsne_tree_update(tree, places);
    double Z = lt_tsne_tree_push(tree, &(lt_task){0}, push);
    assert_near(lt_springs_energy(&edges.stiff, places, width, 0, n) +
                    lt_springs_energy(&edges.slack, places, width, 0, n) + log(Z),
                plain_divergence(P, places, n, width), 1e-5);
    for (size_t at = 0; at < n * width; at++) {
        float kept = places[at];
        float high = places[at] = kept + 1e-3F;
        double above = plain_divergence(P, places, n, width);
        float low = places[at] = kept - 1e-3F;
        double below = plain_divergence(P, places, n, width);
        places[at] = kept;
        assert_near(4 * (stiff[at] + slack[at] - push[at] / Z), (above - below) / (high - low),
                    2e-7);
    }
    lt_arena_release(&arena);
}

START_TEST(the_gradient_agrees_with_finite_differences)
{
    for (size_t dims = 1; dims <= LT_TSNE_MOST_DIMS; dims++) {
        gradient_check(dims);
    }
}
END_TEST

static double relative_error(const float *got, const float *want, size_t count)
{
    double error = 0;
    double size = 0;
    for (size_t i = 0; i < count; i++) {
        error += pow(got[i] - want[i], 2);
        size += pow(want[i], 2);
    }
    return sqrt(error / size);
}

static double tree_push(lt_arena *arena, const float *places, size_t n, size_t width, double angle,
                        float *push)
{
    lt_tsne_tree *tree = lt_tsne_tree_create(arena, n, width, angle);
    lt_tsne_tree_update(tree, places);
    return lt_tsne_tree_push(tree, &(lt_task){0}, push);
}

START_TEST(the_tree_and_the_grid_are_close_to_the_exact_sums)
{
    const size_t n = 1001;
    const double scales[] = {1e-3, 1, 8, 20, 35, 8}; /* the grid grows, and shrinks again */
    lt_arena arena = {0};
    lt_tsne_grid *grid = lt_tsne_grid_create(n);
    for (size_t trial = 0; trial < 3 * LT_COUNT(scales); trial++) {
        size_t dims = 1 + trial / LT_COUNT(scales);
        size_t width = lt_tsne_width(dims);
        const float *places = places_draw(&arena, n, dims, scales[trial % LT_COUNT(scales)]);
        float *exact = LT_MATRIX(&arena, float, n, width);
        float *push = LT_MATRIX(&arena, float, n, width);
        double Z = tree_push(&arena, places, n, width, 0, exact);
        assert_near(tree_push(&arena, places, n, width, 0.5, push), Z, 0.03);
        ck_assert_double_lt(relative_error(push, exact, n * width), 0.05);
        if (width == 2) {
            double grid_Z = 0;
            ck_assert_uint_lt(lt_tsne_grid_cover(grid, places), SIZE_MAX);
            assert_ok(lt_tsne_grid_push(grid, NULL, places, push, &grid_Z));
            assert_near(grid_Z, Z, 0.01);
            ck_assert_double_lt(relative_error(push, exact, n * width), 0.05);
        }
    }
    lt_tsne_grid_destroy(grid);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(coincident_points_do_not_deepen_the_tree)
{
    const size_t n = 5000;
    lt_arena arena = {0};
    const float *places = LT_MATRIX(&arena, float, n, 2);
    float *push = LT_MATRIX(&arena, float, n, 2);
    assert_near(tree_push(&arena, places, n, 2, 0.5, push), n * (n - 1.0), 1e-9);
    ck_assert(push[0] == 0);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(the_grid_declines_what_it_cannot_cover)
{
    lt_tsne_grid *grid = lt_tsne_grid_create(2);
    ck_assert_uint_eq(lt_tsne_grid_cover(grid, (const float[]){0, 0, 1e6F, 0}), SIZE_MAX);
    ck_assert_uint_eq(lt_tsne_grid_cover(grid, (const float[]){0, 0, 1, NAN}), SIZE_MAX);
    lt_tsne_grid_destroy(grid);
}
END_TEST

static void hartley_check(size_t length)
{
    lt_arena arena = {0};
    lt_hartley plan;
    assert_ok(lt_hartley_plan(&arena, length, &plan));
    lt_hartley_row *rows = LT_ARRAY(&arena, lt_hartley_row, length);
    lt_hartley_row *out = LT_ARRAY(&arena, lt_hartley_row, length);
    for (size_t q = 0; q < LT_HARTLEY_LANES; q++) {
        rows[(7 * q + 1) % length].lanes[q] = 1;
    }
    lt_hartley_transform(&plan, rows, out, length);
    double worst = 0;
    for (size_t k = 0; k < length; k++) {
        for (size_t q = 0; q < LT_HARTLEY_LANES; q++) {
            double angle = 2 * M_PI * (double)(k * (7 * q + 1)) / length;
            worst = fmax(worst, fabs(out[k].lanes[q] - cos(angle) - sin(angle)));
        }
    }
    ck_assert_double_lt(worst, 1e-5);
    lt_arena_release(&arena);
}

START_TEST(the_hartley_transform_of_an_impulse_is_a_wave)
{
    const size_t lengths[] = {1, 2, 3, 6, 64, 128, 576, 1152};
    for (size_t i = 0; i < LT_COUNT(lengths); i++) {
        ck_assert(lt_hartley_takes(lengths[i]));
        hartley_check(lengths[i]);
    }
    ck_assert(!lt_hartley_takes(160));
}
END_TEST

UNIT_TESTS(the_gradient_agrees_with_finite_differences,
           the_tree_and_the_grid_are_close_to_the_exact_sums,
           coincident_points_do_not_deepen_the_tree, the_grid_declines_what_it_cannot_cover,
           the_hartley_transform_of_an_impulse_is_a_wave)
