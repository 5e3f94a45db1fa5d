#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "core/numeric/parallel.h"
#include "tests/unit/unit.h"

enum {
    WIDTH = 4,
    ITEMS = 1003,
    GRAIN = 10,
    CALLERS = 6,
    REPEATS = 50,
};

typedef struct {
    lt_pool *pool;
    int visits[ITEMS];
    atomic_int in_lane[WIDTH];
    atomic_int faults;
} tally;

static void tally_visit(void *user, size_t begin, size_t end, size_t lane)
{
    tally *seen = user;
    seen->faults += atomic_fetch_add(&seen->in_lane[lane], 1) != 0;
    seen->faults += begin % GRAIN != 0 || end != lt_min(begin + GRAIN, ITEMS);
    for (size_t i = begin; i < end; i++) {
        seen->visits[i]++;
    }
    seen->in_lane[lane]--;
}

static void *tally_repeat(void *user)
{
    tally *seen = user;
    for (int i = 0; i < REPEATS; i++) {
        lt_parallel_for(seen->pool, ITEMS, GRAIN, tally_visit, seen);
    }
    return NULL;
}

static void tally_check(const tally *seen)
{
    int wrong = seen->faults;
    for (size_t i = 0; i < ITEMS; i++) {
        wrong += seen->visits[i] != REPEATS;
    }
    ck_assert_int_eq(wrong, 0);
}

START_TEST(chunks_are_the_same_at_every_width)
{
    for (size_t width = 0; width <= WIDTH; width++) {
        tally seen = {.pool = width ? lt_pool_create(width, 0) : NULL};
        ck_assert_uint_eq(lt_pool_width(seen.pool), lt_max(width, 1));
        lt_parallel_for(seen.pool, 0, GRAIN, tally_visit, &seen);
        tally_repeat(&seen);
        tally_check(&seen);
        lt_pool_destroy(seen.pool);
    }
}
END_TEST

START_TEST(many_threads_share_one_pool)
{
    lt_pool *pool = lt_pool_create(WIDTH, 0);
    static tally seen[CALLERS];
    pthread_t callers[CALLERS];
    for (size_t i = 0; i < CALLERS; i++) {
        seen[i].pool = pool;
        ck_assert_int_eq(pthread_create(&callers[i], NULL, tally_repeat, &seen[i]), 0);
    }
    for (size_t i = 0; i < CALLERS; i++) {
        pthread_join(callers[i], NULL);
        tally_check(&seen[i]);
    }
    lt_pool_destroy(pool);
}
END_TEST

static void tally_nested(void *user, size_t begin, size_t end, size_t lane)
{
    (void)end;
    (void)lane;
    tally_repeat((tally *)user + begin);
}

START_TEST(a_body_may_run_a_loop)
{
    lt_pool *pool = lt_pool_create(WIDTH, 0);
    static tally seen[CALLERS];
    for (size_t i = 0; i < CALLERS; i++) {
        seen[i].pool = pool;
    }
    lt_parallel_for(pool, CALLERS, 1, tally_nested, seen);
    for (size_t i = 0; i < CALLERS; i++) {
        tally_check(&seen[i]);
    }
    lt_pool_destroy(pool);
}
END_TEST

typedef struct {
    pthread_barrier_t both_inside;
    int niceness[2];
} meeting;

static void meeting_attend(void *user, size_t begin, size_t end, size_t lane)
{
    (void)begin;
    (void)end;
    meeting *room = user;
    room->niceness[lane] = getpriority(PRIO_PROCESS, (id_t)gettid());
    pthread_barrier_wait(&room->both_inside);
}

START_TEST(a_worker_helps_at_a_lower_priority)
{
    const int lowest_priority = 19;
    lt_pool *pool = lt_pool_create(2, 1);
    meeting room;
    pthread_barrier_init(&room.both_inside, NULL, 2);
    lt_parallel_for(pool, 2, 1, meeting_attend, &room);
    ck_assert_int_eq(room.niceness[1], room.niceness[0] + (room.niceness[0] < lowest_priority));
    pthread_barrier_destroy(&room.both_inside);
    lt_pool_destroy(pool);
}
END_TEST

START_TEST(a_failed_allocation_gives_no_pool)
{
    for (long nth = 1; nth <= 2; nth++) {
        unit_fail_allocation(nth);
        ck_assert_ptr_null(lt_pool_create(WIDTH, 0));
        ck_assert(unit_allocation_failed());
    }
}
END_TEST

UNIT_TESTS(chunks_are_the_same_at_every_width, many_threads_share_one_pool, a_body_may_run_a_loop,
           a_worker_helps_at_a_lower_priority, a_failed_allocation_gives_no_pool)
