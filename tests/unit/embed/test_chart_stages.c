/* The stages of t-SNE and UMAP that have a closed form. */
#include "core/embed/umap_internal.h"
#include "tests/unit/unit.h"

START_TEST(fast_powers_have_five_digits)
{
    double worst = 0;
    for (int step = -590; step < 590; step++) {
        float x = 0.1003F * (float)step;
        worst = fmax(worst, fabs(lt_fast_exp2(x) / exp2((double)x) - 1));
        worst = fmax(worst, fabs((double)lt_fast_log2(exp2f(x)) - x));
    }
    ck_assert_double_lt(worst, 1e-5);
    ck_assert(lt_clamp(-9, 4) == -4 && lt_clamp(3, 4) == 3 && lt_clamp(INFINITY, 4) == 4);
    ck_assert(isfinite(lt_fast_exp2(NAN)));
}
END_TEST

START_TEST(bandwidths_meet_their_targets_at_any_scale)
{
    enum {
        K = 90
    };
    const float scales[] = {1e-20F, 1, 1e20F};
    for (size_t s = 0; s < LT_COUNT(scales); s++) {
        float by_sum[K];
        float by_perplexity[K];
        for (size_t j = 0; j < K; j++) {
            by_sum[j] = by_perplexity[j] = scales[s] * (j < K - 1 ? sqrtf((float)j) : 1e9F);
        }
        lt_bandwidth_apply(by_sum, K, LT_BY_SUM, 4);
        lt_bandwidth_apply(by_perplexity, K, LT_BY_PERPLEXITY, 30);
        double sum = 0;
        double total = 0;
        double logs = 0;
        for (size_t j = 0; j < K; j++) {
            sum += by_sum[j];
            total += by_perplexity[j];
            logs += by_perplexity[j] * log((double)by_perplexity[j]);
        }
        assert_near(sum, 4, 1e-4);
        assert_near(total * exp(-logs / total), 30, 1e-4);
        assert_near(by_sum[4], pow(by_sum[1], 2), 1e-4);
    }
}
END_TEST

START_TEST(tied_neighbours_share_the_weight)
{
    float gaps[] = {0, 0, 0, 0, 1};
    lt_bandwidth_apply(gaps, LT_COUNT(gaps), LT_BY_PERPLEXITY, 2);
    assert_near(gaps[3], 1, 1e-5);
    assert_near(gaps[4], 0, 1e-5);
}
END_TEST

START_TEST(umaps_forces_agree_with_finite_differences)
{
    const lt_umap umap = {.a = 1.577, .b = 0.895, .repulsion_strength = 2};
    lt_umap_curve curve = lt_umap_curve_of(&umap);
    const double h = 1e-6;
    for (int step = -4; step < 8; step++) {
        double d = exp2(step);
        double above = 1 / (1 + umap.a * pow(d + h, 2 * umap.b));
        double below = 1 / (1 + umap.a * pow(d - h, 2 * umap.b));
        double pull = (log(above) - log(below)) / (2 * h);
        double push = umap.repulsion_strength * (log1p(-above) - log1p(-below)) / (2 * h);
        double softening = d * d / (d * d + 1e-3);
        assert_near(d * lt_umap_attraction(curve, (float)(d * d)) / pull, 1, 1e-4);
        assert_near(d * lt_umap_repulsion(curve, (float)(d * d)) / push, softening, 1e-4);
    }
    ck_assert(isfinite(lt_umap_attraction(curve, 0)) && isfinite(lt_umap_repulsion(curve, 0)));
}
END_TEST

/* Rings of `size`, in which each row is joined to the two before it and the two after. */
static lt_sparse rings(lt_arena *arena, size_t count, size_t size)
{
    lt_sparse W;
    assert_ok(lt_sparse_allocate(arena, count * size, count * size, 4 * count * size, &W));
    for (size_t i = 0; i < count * size; i++) {
        const size_t steps[] = {1, 2, size - 2, size - 1};
        for (size_t e = 0; e < 4; e++) {
            W.columns[4 * i + e] = (uint32_t)(i / size * size + (i + steps[e]) % size);
            W.values[4 * i + e] = 1;
        }
        W.starts[i + 1] = 4 * (i + 1);
    }
    return W;
}

START_TEST(the_spectral_start_draws_each_ring_as_a_circle_about_its_centre)
{
    const size_t sizes[] = {50, 1500}; /* solved at once, and through a merged graph */
    for (size_t s = 0; s < LT_COUNT(sizes); s++) {
        lt_arena arena = {0};
        lt_sparse W = rings(&arena, 2, sizes[s]);
        float *places = LT_MATRIX(&arena, float, W.rows, 2);
        for (size_t i = sizes[s]; i < W.rows; i++) {
            places[2 * i] = 2;
        }
        assert_ok(lt_spectral_layout(&(lt_task){0}, &W, 2, 0, places));
        double worst = 0;
        for (size_t i = 0; i < W.rows; i++) {
            double radius = hypotf(places[2 * i] - (i < sizes[s] ? 0.0F : 2.0F), places[2 * i + 1]);
            worst = fmax(worst, fabs(radius - M_SQRT1_2));
        }
        ck_assert_double_lt(worst, 0.02);
        lt_arena_release(&arena);
    }
}
END_TEST

UNIT_TESTS(fast_powers_have_five_digits, bandwidths_meet_their_targets_at_any_scale,
           tied_neighbours_share_the_weight, umaps_forces_agree_with_finite_differences,
           the_spectral_start_draws_each_ring_as_a_circle_about_its_centre)
