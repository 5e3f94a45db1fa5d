/* A filter's log and body as bytes that cannot be trusted, and building one with no memory. */
#include "api/filter/reading.h"
#include "tests/unit/unit.h"

static const char DEFINITION[] =
    "{\"preset\": \"constant_velocity\", \"B\": [0, 1], \"R\": [[2]], \"states\": [\"p\", \"v\"],"
    " \"angles\": \"p\"}";
static const char OBSERVATIONS[] =
    "[{\"z\": 1, \"t\": \"2024-01-01\", \"u\": 2, \"dt\": 3, \"Q\": [1, 2]},"
    " {\"z\": null, \"F\": [[1, 2], [3, 4]], \"H\": [1, 1], \"R\": 5}, {\"z\": 2}]";

enum {
    STEPS = 3
};

typedef struct {
    limits limits;
    scope scope;
    live_filter *filter;
    feed feed;
    size_t rows;
} bench;

/* Creates the filter, and feeds it without a commit. */
static bool bench_open(bench *bench)
{
    scope *scope = &bench->scope;
    memset(bench, 0, sizeof *bench);
    bench->limits = limits_default();
    scope_open(scope, &bench->limits, NULL, NULL);
    filter_definition *definition = definition_create(scope, span_of(DEFINITION));
    bench->filter = definition ? live_create(scope, definition, span_of("{}")) : NULL;
    definition_release(definition);
    reading_parser parser;
    bool fed = bench->filter &&
               feed_open(&bench->feed, scope, bench->filter, 2 * (size_t)STEPS, true) &&
               reading_parser_open(&parser, scope, bench->filter->definition, NULL);
    for (scan_walk at = scan_enter(span_of(OBSERVATIONS)); fed && scan_next(&at);) {
        reading_parts parts = {0};
        reading reading;
        reading_split(at.value, NULL, &parts);
        fed = reading_parse(&parser, &parts, &reading) && feed_step(&bench->feed, &reading);
    }
    return fed;
}

static void bench_close(bench *bench)
{
    live_destroy(bench->filter);
    scope_clear(&bench->scope);
}

static bool row_replay(void *user, const journal_row *row)
{
    bench *bench = user;
    bench->rows++;
    return row_check(&bench->scope, bench->filter->definition, row) &&
           lt_filter_step(&bench->feed.runner, &row->observation, bench->filter->state, NULL) ==
               LT_OK;
}

/* Replays the first `size` bytes of the entry, from a copy of exactly that size. */
static bool entry_replay(bench *bench, size_t size, size_t changed, char flipped)
{
    const store_entry *entry = bench->feed.log.entries;
    char *bytes = lt_arena_copy(&bench->scope.arena, entry->bytes.data, size, 1);
    if (changed < size) {
        bytes[changed] = (char)(bytes[changed] ^ flipped);
    }
    bench->rows = 0;
    assert_ok(lt_filter_start(&bench->feed.runner, bench->filter->state));
    journal_reader reader = {&bench->scope, live_shape(bench->filter), 1, row_replay, bench};
    bool read = journal_read(&reader, &(store_entry){entry->position, {bytes, size}});
    buffer_release(&reader.room);
    return read;
}

START_TEST(a_replayed_entry_gives_the_same_state)
{
    bench bench;
    ck_assert(bench_open(&bench));
    ck_assert_uint_eq(bench.feed.log.entry_count, 1);
    ck_assert(entry_replay(&bench, bench.feed.log.entries->bytes.size, 0, 0));
    ck_assert_mem_eq(bench.filter->state, bench.feed.state,
                     bench.feed.log.shape.state_size * sizeof(double));
    bench_close(&bench);
}
END_TEST

START_TEST(a_cut_or_changed_entry_is_refused_or_read_within_bounds)
{
    bench bench;
    ck_assert(bench_open(&bench));
    size_t size = bench.feed.log.entries->bytes.size;
    for (size_t at = 0; at < size; at++) {
        ck_assert(!entry_replay(&bench, at, 0, 0));
        for (int bit = 0; bit < 8; bit++) {
            bool read = entry_replay(&bench, size, at, (char)(1 << bit));
            ck_assert(read ? bench.rows == STEPS : bench.rows <= STEPS);
        }
    }
    bench_close(&bench);
}
END_TEST

START_TEST(a_body_with_an_impossible_state_is_damaged)
{
    bench bench;
    ck_assert(bench_open(&bench));
    double *state = bench.filter->state;
    size_t variance = lt_belief_offset(&bench.filter->definition->filter) + 2;
    const struct {
        size_t place;
        double value;
    } faults[] = {{LT_STATE_STEP, -1},      {LT_STATE_STEP, 0.5}, {LT_STATE_T, 1},
                  {LT_STATE_NIS, INFINITY}, {variance, -1},       {variance - 1, NAN}};
    record body = {0};
    live_record(&bench.scope, bench.filter, &body);
    for (size_t i = 0; i < LT_COUNT(faults); i++) {
        double sound = state[faults[i].place];
        state[faults[i].place] = faults[i].value;
        ck_assert_ptr_null(live_restore(&bench.scope, &body));
        ck_assert_int_eq(bench.scope.problem.status, HTTP_DAMAGED);
        state[faults[i].place] = sound;
    }
    live_filter *restored = live_restore(&bench.scope, &body);
    ck_assert_ptr_nonnull(restored);
    live_destroy(restored);
    bench_close(&bench);
}
END_TEST

START_TEST(each_allocation_may_fail)
{
    for (long nth = 1;; nth++) {
        bench bench;
        unit_fail_allocation(nth);
        bool fed = bench_open(&bench);
        bool failed = unit_allocation_failed();
        ck_assert(fed || (failed && scope_failure(&bench.scope)->status == HTTP_BUSY));
        bench_close(&bench);
        if (!failed) {
            break;
        }
    }
}
END_TEST

UNIT_TESTS(a_replayed_entry_gives_the_same_state,
           a_cut_or_changed_entry_is_refused_or_read_within_bounds,
           a_body_with_an_impossible_state_is_damaged, each_allocation_may_fail)
