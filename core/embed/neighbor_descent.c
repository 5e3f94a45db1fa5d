/* NN-descent (Dong, Charikar and Li, 2011): a neighbour's neighbour is likely to be a neighbour.
 *
 * Each round draws a new random-projection tree and works a leaf at a time. The points of a leaf
 * pool their candidates: the leaves beside it, their neighbours so far, and then the links of every
 * neighbour that turns up, until none is new. Pooling turns scattered distances into dense tiles,
 * and since a leaf writes only its own rows and reads only the last round's, there are no locks and
 * no dependence on threads. Rounds go on, with longer lists, until an exact sample is recalled.
 */
#include <string.h>

#include "core/embed/neighbors_internal.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"

enum {
    FIRST_LENGTH = 12, /* of the lists in the opening rounds */
    OPENING_ROUNDS = 2,
    MOST_ROUNDS = 10,
    MOST_LINKS = 48, /* followed from a point in each direction */
    WINDOW = 4 * LT_SCAN_LANES,
    CHECKED_ROWS = 256,
};

static const double WANTED_RECALL = 0.965; /* the promise, and a margin for the sample's error */
static const double PROMISED_RECALL = 0.95;

/* A set of rows that remembers the order they came in. */
typedef struct {
    uint8_t *holds; /* a flag for each row */
    uint32_t *rows;
    size_t count;
    char apart[64]; /* from the next thread's */
} row_set;

typedef struct {
    lt_task *task;
    const lt_points *points;
    const float *norms;
    uint64_t seed;
    uint32_t *order;
    row_set *candidates; /* one for each thread */
    row_set *followed;
    uint32_t checked[CHECKED_ROWS];
    lt_neighbors truth; /* of the checked rows */

    /* Of this round. */
    lt_neighbors last;
    lt_neighbors next;
    lt_scan *scans;
    uint32_t *links; /* rows × link_count: a point's neighbours, and points that have it as one */
    size_t link_count;
    size_t breadth; /* how many of a point's nearest have their links followed */
    atomic_size_t measured;
} descent;

static void set_add(row_set *set, const uint32_t *rows, size_t count)
{
    uint8_t *holds = set->holds;
    uint32_t *end = set->rows + set->count;
    for (size_t i = 0; i < count; i++) {
        uint32_t row = rows[i];
        *end = row;
        end += !holds[row];
        holds[row] = 1;
    }
    set->count = (size_t)(end - set->rows);
}

static void set_clear(row_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        set->holds[set->rows[i]] = 0;
    }
    set->count = 0;
}

static row_set *sets_create(lt_arena *arena, size_t count, size_t rows)
{
    row_set *sets = LT_ARRAY(arena, row_set, count);
    for (size_t i = 0; sets && i < count; i++) {
        sets[i].holds = LT_ARRAY(arena, uint8_t, rows);
        sets[i].rows = LT_ARRAY(arena, uint32_t, rows + 1);
    }
    return sets;
}

/* Adds the links of the neighbours that the scan has gained. */
static void links_follow(const descent *d, const lt_scan *scan, row_set *followed,
                         row_set *candidates)
{
    size_t known = followed->count;
    for (size_t q = 0; q < scan->count; q++) {
        for (size_t rank = 0; rank < d->breadth; rank++) {
            set_add(followed, &(uint32_t){lt_scan_neighbor(scan, q, rank)}, 1);
        }
    }
    for (size_t i = known; i < followed->count; i++) {
        __builtin_prefetch(d->links + followed->rows[i] * d->link_count);
    }
    for (size_t i = known; i < followed->count; i++) {
        set_add(candidates, d->links + followed->rows[i] * d->link_count, d->link_count);
    }
}

static void leaf_search(void *user, size_t begin, size_t end, size_t lane)
{
    descent *d = user;
    if (lt_cancelled(d->task)) {
        return;
    }
    lt_scan *scan = &d->scans[lane];
    row_set *candidates = &d->candidates[lane];
    size_t n = d->points->rows;
    for (size_t i = begin; d->links && i < end; i++) {
        set_add(candidates, d->links + d->order[i] * d->link_count, d->link_count);
    }
    size_t window = lt_min(lt_max(WINDOW, scan->k + 1), n);
    set_add(candidates, d->order + lt_min(begin / WINDOW * WINDOW, n - window), window);

    lt_scan_begin(scan, d->points, d->order + begin, end - begin);
    size_t offered = 0;
    while (offered < candidates->count) {
        lt_scan_offer(scan, candidates->rows + offered, candidates->count - offered);
        offered = lt_scan_retry(scan) ? 0 : candidates->count;
        if (offered > 0 && d->links) {
            links_follow(d, scan, &d->followed[lane], candidates);
        }
    }
    for (size_t i = begin; i < end; i++) {
        lt_scan_store(scan, i - begin, &d->next, d->order[i]);
    }
    d->measured += offered * (end - begin);
    set_clear(candidates);
    set_clear(&d->followed[lane]);
}

/* A point that few others list is found only through links that run backwards. Those of the best
 * rank get the places, and a place left over keeps the point itself. */
static lt_status links_build(descent *d, lt_arena *arena)
{
    size_t n = d->last.rows;
    size_t forward = lt_min(d->last.k, MOST_LINKS);
    d->link_count = 2 * forward;
    d->links = LT_MATRIX(arena, uint32_t, n, d->link_count);
    uint8_t *backward = LT_ARRAY(arena, uint8_t, n);
    if (!d->links || !backward) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        uint32_t *links = d->links + i * d->link_count;
        for (size_t rank = 0; rank < forward; rank++) {
            links[rank] = d->last.indices[i * d->last.k + rank];
            links[forward + rank] = (uint32_t)i;
        }
    }
    for (size_t rank = 0; rank < forward && !lt_cancelled(d->task); rank++) {
        for (size_t i = 0; i < n; i++) {
            size_t j = d->links[i * d->link_count + rank];
            if (backward[j] < forward) {
                d->links[j * d->link_count + forward + backward[j]++] = (uint32_t)i;
            }
        }
    }
    return LT_OK;
}

/* Replaces `last`, which lives in `lists`, by better lists of `length`. */
static lt_status round_run(descent *d, size_t round, size_t length, lt_arena *lists)
{
    lt_task *task = d->task;
    LT_TRY(lt_progress(task, "neighbors", (double)round / (round + 2)));
    LT_TRY(lt_projection_order(task, d->points, lt_random_mix(d->seed, round), d->order));
    lt_arena work = {0};
    lt_status status = round > 0 ? links_build(d, &work) : LT_OK;
    lt_arena_release(lists);
    d->scans = lt_scans_create(&work, lt_pool_width(task->pool), d->points, d->norms, length);
    if (status == LT_OK) {
        status = d->scans ? lt_neighbors_allocate(lists, d->points->rows, length, &d->next)
                          : LT_NO_MEMORY;
    }
    if (status == LT_OK) {
        d->measured = 0;
        d->breadth = lt_min(length, FIRST_LENGTH * round + length / 8);
        lt_parallel_for(task->pool, d->points->rows, LT_SCAN_LANES, leaf_search, d);
        d->last = d->next;
        status = lt_cancelled(task) ? LT_CANCELLED : LT_OK;
    }
    lt_arena_release(&work);
    return status;
}

/* Counted by distance, so that one of several tied neighbours is as good as another. */
static double recall_estimate(const descent *d)
{
    const float rounding = 1.0001F;
    size_t k = d->truth.k;
    size_t recalled = 0;
    for (size_t i = 0; i < d->truth.rows; i++) {
        float radius = rounding * d->truth.distances[i * k + k - 1];
        for (size_t rank = 0; rank < k; rank++) {
            recalled += d->last.distances[d->checked[i] * d->last.k + rank] <= radius;
        }
    }
    return (double)recalled / (double)(d->truth.rows * k);
}

static lt_status descent_open(descent *d, lt_arena *work, size_t k)
{
    size_t n = d->points->rows;
    d->order = LT_ARRAY(work, uint32_t, n);
    d->candidates = sets_create(work, lt_pool_width(d->task->pool), n);
    d->followed = sets_create(work, lt_pool_width(d->task->pool), n);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_scan_norms(work, d->points, &d->norms));
    size_t count = lt_min(CHECKED_ROWS, n);
    for (size_t i = 0; i < count; i++) {
        d->checked[i] = (uint32_t)(i * n / count);
    }
    return lt_neighbors_of(d->task, work, d->points, d->checked, count, k, &d->truth);
}

static lt_status descent_run(descent *d, lt_arena *lists, size_t k)
{
    size_t n = d->points->rows;
    size_t round = 0;
    for (; round < OPENING_ROUNDS; round++) {
        LT_TRY(round_run(d, round, lt_min(FIRST_LENGTH, n - 1), lists));
    }
    double recall = 0;
    for (size_t length = lt_max(k, FIRST_LENGTH); round < MOST_ROUNDS; length += FIRST_LENGTH) {
        LT_TRY(round_run(d, round++, lt_min(length, n - 1), lists));
        recall = recall_estimate(d);
        if (recall >= WANTED_RECALL) {
            return LT_OK;
        }
        if (d->measured > n * n / 4) { /* two more rounds would cost as much as being sure */
            lt_arena_release(lists);
            return lt_neighbors_find(d->task, lists, d->points, k, LT_SEARCH_EXACT, 0, &d->last);
        }
    }
    if (recall < PROMISED_RECALL) {
        lt_warn(d->task,
                "the search found only about %.0f%% of the nearest neighbours, as happens when the "
                "data is mostly noise in many columns; reducing it with PCA first helps",
                100 * recall);
    }
    return LT_OK;
}

/* Cuts every list to its first k, in place. */
static void lists_shorten(lt_neighbors *lists, size_t k)
{
    for (size_t i = 0; i < lists->rows; i++) {
        memmove(lists->indices + i * k, lists->indices + i * lists->k, k * sizeof(uint32_t));
        memmove(lists->distances + i * k, lists->distances + i * lists->k, k * sizeof(float));
    }
    lists->k = k;
}

lt_status lt_neighbors_descend(lt_task *task, lt_arena *arena, const lt_points *points, size_t k,
                               uint64_t seed, lt_neighbors *found)
{
    lt_arena work = {0};
    lt_arena lists = {0};
    descent d = {.task = task, .points = points, .seed = seed};
    lt_status status = descent_open(&d, &work, k);
    if (status == LT_OK) {
        status = descent_run(&d, &lists, k);
    }
    if (status == LT_OK) {
        lists_shorten(&d.last, k);
        *found = d.last;
        lt_arena_adopt(arena, &lists);
    }
    lt_arena_release(&lists);
    lt_arena_release(&work);
    return status;
}
