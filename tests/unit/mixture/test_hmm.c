#include <string.h>

#include "core/filter/hmm.h"
#include "core/numeric/parallel.h"
#include "tests/unit/unit.h"

enum {
    STATES = 3,
    SYMBOLS = 4,
    STEPS = 7,
};

typedef struct {
    double start[STATES];
    double transition[STATES * STATES];
    double emission[STATES * SYMBOLS];
} parameters;

/* With `sparse`, a third of the entries beyond each row's first are zero. */
static void rows_draw(lt_random *random, double *values, size_t rows, size_t cols, bool sparse)
{
    for (double *row = values; row < values + rows * cols; row += cols) {
        double sum = 0;
        for (size_t j = 0; j < cols; j++) {
            row[j] =
                sparse && j > 0 && lt_random_below(random, 3) == 0 ? 0 : lt_random_uniform(random);
            sum += row[j];
        }
        for (size_t j = 0; j < cols; j++) {
            row[j] /= sum;
        }
    }
}

static lt_hmm model_draw(uint64_t seed, bool sparse, parameters *room)
{
    lt_random random = lt_random_stream(seed, 1);
    rows_draw(&random, room->start, 1, STATES, sparse);
    rows_draw(&random, room->transition, STATES, STATES, sparse);
    rows_draw(&random, room->emission, STATES, SYMBOLS, sparse);
    return (lt_hmm){STATES, room->start, room->transition, SYMBOLS, .emission = room->emission};
}

/* The likelihood, the best path's probability and the posteriors, from every path in turn. */
static double paths_enumerate(const lt_hmm *model, const double *steps, double *best,
                              double *posteriors)
{
    double total = 0;
    for (size_t code = 0; code < (size_t)pow(STATES, STEPS); code++) {
        size_t path[STEPS];
        double p = 1;
        for (size_t t = 0, rest = code; t < STEPS; t++, rest /= STATES) {
            path[t] = rest % STATES;
            p *= t == 0 ? model->start[path[0]] : model->transition[path[t - 1] * STATES + path[t]];
            p *= isnan(steps[t]) ? 1 : model->emission[path[t] * SYMBOLS + (size_t)steps[t]];
        }
        total += p;
        *best = fmax(*best, p);
        for (size_t t = 0; t < STEPS; t++) {
            posteriors[t * STATES + path[t]] += p;
        }
    }
    for (size_t i = 0; i < (size_t)STEPS * STATES; i++) {
        posteriors[i] /= total;
    }
    return total;
}

/* Runs the live filter and its smoother over the steps. Returns the log-likelihood. */
static double filter_smooth(const lt_hmm *model, const double *steps, size_t count,
                            double *posteriors)
{
    lt_arena arena = {0};
    lt_task task = {0};
    size_t k = model->states;
    lt_filter filter = {&lt_hmm_filter, model, {k, 1, .dt = 1, .max_rejections = 1}};
    lt_runner runner;
    assert_ok(lt_filter_prepare(&filter, &arena, &task));
    assert_ok(lt_runner_open(&runner, &filter, &arena, &task));
    size_t size = lt_state_size(&filter);
    double *states = LT_MATRIX(&arena, double, count + 1, size);
    double *links = LT_MATRIX(&arena, double, count + 1, k);
    assert_ok(lt_filter_start(&runner, states));
    lt_status status = LT_OK;
    for (size_t t = 0; t < count && status == LT_OK; t++) {
        double *state = memcpy(states + (t + 1) * size, states + t * size, size * sizeof(double));
        status = lt_filter_step(&runner, &(lt_observation){steps + t, NULL, NAN, NAN}, state,
                                links + t * k);
    }
    for (size_t t = count; t > 0 && status == LT_OK; t--) {
        double *state = states + t * size;
        status = t < count ? lt_filter_smooth(&runner, links + t * k, state + size, state) : LT_OK;
        lt_filter_estimate(&runner, state, posteriors + (t - 1) * k, links + count * k, NULL);
    }
    assert_ok(status);
    double log_likelihood = states[count * size + LT_STATE_LOG_LIKELIHOOD];
    lt_arena_release(&arena);
    return log_likelihood;
}

START_TEST(the_recursions_agree_with_every_path_counted)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        parameters room;
        lt_hmm model = model_draw(seed, seed % 2, &room);
        size_t path[STEPS];
        double steps[STEPS];
        assert_ok(lt_hmm_sample(&(lt_task){0}, &model, STEPS, seed, path, steps));
        steps[seed % STEPS] = NAN;
        double want[STEPS * STATES] = {0};
        double got[STEPS * STATES];
        double best = 0;
        double likelihood = paths_enumerate(&model, steps, &best, want);
        lt_hmm_decoding found = {path, got};
        lt_sequences data = {{steps, STEPS, 1}, &(size_t){STEPS}, 1};
        assert_ok(lt_hmm_decode(&(lt_task){0}, &model, data, &found));
        assert_near(found.log_likelihood, log(likelihood), 1e-13);
        assert_near(found.path_log_probability, log(best), 1e-13);
        assert_all_near(got, want, LT_COUNT(want), 1e-13);
        assert_near(filter_smooth(&model, steps, STEPS, got), log(likelihood), 1e-13);
        assert_all_near(got, want, LT_COUNT(want), 1e-13);
    }
}
END_TEST

/* After 1,000 zeros the second state's probability is 10⁻¹⁰⁰⁰; then only it can emit the 2. */
START_TEST(a_state_comes_back_from_beyond_the_smallest_double)
{
    enum {
        LENGTH = 1001
    };
    static double steps[LENGTH] = {[LENGTH - 1] = 2};
    static double posteriors[2 * LENGTH];
    static size_t path[LENGTH];
    lt_hmm model = {2, (double[]){0.5, 0.5}, (double[]){1, 0, 0, 1}, 3,
                    .emission = (double[]){1, 0, 0, 0.1, 0, 0.9}};
    double want = log(0.5) + 1000 * log(0.1) + log(0.9);
    lt_sequences data = {{steps, LENGTH, 1}, &(size_t){LENGTH}, 1};
    lt_hmm_decoding found = {path, posteriors};
    lt_task task = {0};
    assert_ok(lt_hmm_decode(&task, &model, data, &found));
    assert_near(found.log_likelihood, want, 1e-12);
    ck_assert(path[0] == 1 && posteriors[0] == 0 && posteriors[1] == 1);
    assert_near(filter_smooth(&model, steps, LENGTH, posteriors), want, 1e-12);
    assert_near(posteriors[1], 1, 1e-9);

    lt_arena arena = {0};
    lt_hmm fitted;
    lt_mixture_summary summary;
    assert_ok(
        lt_hmm_fit(&task, &arena, data, &(lt_hmm_options){model, 0, {1, 1}}, &fitted, &summary));
    assert_all_near(fitted.emission + 3, ((double[]){1000.0 / LENGTH, 0, 1.0 / LENGTH}), 3, 1e-12);
    lt_arena_release(&arena);

    steps[500] = 1;
    ck_assert_int_eq(lt_hmm_decode(&task, &model, data, &found), LT_INVALID);
    ck_assert_ptr_nonnull(strstr(task.message, "step 501 emits the symbol 1"));
}
END_TEST

/* Every state emits alike, so the likelihood is a plain product. */
START_TEST(a_million_steps_do_not_underflow)
{
    size_t length = 1000000;
    lt_arena arena = {0};
    lt_hmm model = {2, (double[]){0.5, 0.5}, (double[]){0.9, 0.1, 0.3, 0.7}, 2,
                    .emission = (double[]){0.2, 0.8, 0.2, 0.8}};
    lt_sequences data = {{LT_ARRAY(&arena, double, length), length, 1}, &length, 1};
    lt_hmm_decoding found = {LT_ARRAY(&arena, size_t, length),
                             LT_MATRIX(&arena, double, length, 2)};
    assert_ok(lt_hmm_decode(&(lt_task){0}, &model, data, &found));
    assert_near(found.log_likelihood, length * log(0.2), 1e-12);
    assert_near(found.probabilities[length], 0.75, 1e-12);
    lt_arena_release(&arena);
}
END_TEST

static lt_status fit_both_types(lt_task *task, size_t count, size_t rounds, double *log_likelihood)
{
    enum {
        LENGTH = 50,
        MOST = 200
    };
    static size_t lengths[MOST];
    static size_t states[MOST * LENGTH];
    static double steps[MOST * LENGTH];
    parameters room;
    lt_hmm truth = model_draw(3, false, &room);
    LT_TRY(lt_hmm_sample(&(lt_task){0}, &truth, count * LENGTH, 0, states, steps));
    for (size_t i = 0; i < count; i++) {
        lengths[i] = LENGTH;
        steps[i * LENGTH + i % LENGTH] = NAN;
    }
    lt_sequences data = {{steps, count * LENGTH, 1}, lengths, count};
    lt_arena arena = {0};
    lt_hmm model;
    lt_mixture_summary summaries[2] = {0};
    lt_hmm_options options = {{STATES, .symbols = SYMBOLS}, 1e-9, {1, rounds}};
    lt_status status = lt_hmm_fit(task, &arena, data, &options, &model, &summaries[0]);
    for (size_t t = 0; t < count * LENGTH; t++) {
        steps[t] += sin(t);
    }
    options.initial.symbols = 0;
    status =
        status == LT_OK ? lt_hmm_fit(task, &arena, data, &options, &model, &summaries[1]) : status;
    *log_likelihood = summaries[0].log_likelihood + summaries[1].log_likelihood;
    lt_arena_release(&arena);
    return status;
}

START_TEST(baum_welch_climbs_and_gives_one_answer_at_any_width)
{
    double last = -INFINITY;
    double reached = 0;
    for (size_t rounds = 1; rounds < 15; rounds++) {
        assert_ok(fit_both_types(&(lt_task){0}, 6, rounds, &reached));
        ck_assert_double_ge(reached, last);
        last = reached;
    }
    lt_pool *pool = lt_pool_create(3, 0);
    assert_ok(fit_both_types(&(lt_task){0}, 200, 3, &last));
    assert_ok(fit_both_types(&(lt_task){pool}, 200, 3, &reached));
    ck_assert(reached == last);
    lt_pool_destroy(pool);
}
END_TEST

START_TEST(every_failure_of_memory_is_reported)
{
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        double reached = 0;
        unit_fail_allocation(nth);
        lt_status status = fit_both_types(&(lt_task){0}, 1, 1, &reached);
        failed = unit_allocation_failed();
        ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
    }
}
END_TEST

UNIT_TESTS(the_recursions_agree_with_every_path_counted,
           a_state_comes_back_from_beyond_the_smallest_double, a_million_steps_do_not_underflow,
           baum_welch_climbs_and_gives_one_answer_at_any_width, every_failure_of_memory_is_reported)
