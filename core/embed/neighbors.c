/* The exact search, and the choice between it and NN-descent. */
#include "core/embed/neighbors_internal.h"
#include "core/numeric/parallel.h"

enum {
    /* NN-descent measures about this many candidates for each point, and some more for each
     * neighbour asked for. With fewer rows than that, it is faster to measure them all. */
    DESCENT_CANDIDATES = 5000,
    DESCENT_CANDIDATES_PER_NEIGHBOR = 60,

    ROWS_BETWEEN_REPORTS = 4096,
    CANDIDATES_AT_ONCE = 1024,
};

typedef struct {
    lt_task *task;
    const lt_points *reference;
    const lt_points *queries;
    const uint32_t *rows; /* the queries to answer; NULL for all */
    bool reports;
    lt_neighbors *found;
    lt_scan *scans;
    size_t done;
} exact_search;

lt_status lt_neighbors_allocate(lt_arena *arena, size_t rows, size_t k, lt_neighbors *found)
{
    *found = (lt_neighbors){
        .rows = rows,
        .k = k,
        .indices = LT_MATRIX(arena, uint32_t, rows, k),
        .distances = LT_MATRIX(arena, float, rows, k),
    };
    return found->indices && found->distances ? LT_OK : LT_NO_MEMORY;
}

/* Offers every row, going round from `start`. */
static void offer_all(const lt_task *task, lt_scan *scan, size_t start)
{
    size_t n = scan->reference->rows;
    uint32_t candidates[CANDIDATES_AT_ONCE];
    for (size_t first = 0; first < n && !lt_cancelled(task); first += CANDIDATES_AT_ONCE) {
        size_t count = lt_min(CANDIDATES_AT_ONCE, n - first);
        for (size_t c = 0; c < count; c++) {
            size_t row = start + first + c;
            candidates[c] = (uint32_t)(row < n ? row : row - n);
        }
        lt_scan_offer(scan, candidates, count);
    }
}

static void search_block(void *user, size_t begin, size_t end, size_t lane)
{
    const exact_search *search = user;
    lt_scan *scan = &search->scans[lane];
    size_t first = search->done + begin;
    uint32_t members[LT_SCAN_LANES] = {0};
    for (size_t q = 0; q < end - begin; q++) {
        members[q] = search->rows ? search->rows[first + q] : (uint32_t)(first + q);
    }
    lt_scan_begin(scan, search->queries, members, end - begin);

    /* Where the order of the rows means something, a start beside the block soon tightens its
     * limits. */
    size_t start = search->queries == search->reference ? members[0] : 0;
    do {
        offer_all(search->task, scan, start);
    } while (lt_scan_retry(scan));
    for (size_t q = 0; q < end - begin; q++) {
        lt_scan_store(scan, q, search->found, first + q);
    }
}

static lt_status search_blocks(exact_search *search, lt_arena *work)
{
    lt_task *task = search->task;
    const float *norms = NULL;
    if (search->queries == search->reference) {
        LT_TRY(lt_scan_norms(work, search->reference, &norms));
    }
    search->scans = lt_scans_create(work, lt_pool_width(task->pool), search->reference, norms,
                                    search->found->k);
    if (!search->scans) {
        return LT_NO_MEMORY;
    }
    size_t count = search->found->rows;
    for (; search->done < count; search->done += ROWS_BETWEEN_REPORTS) {
        if (search->reports) {
            LT_TRY(lt_progress(task, "neighbors", (double)search->done / count));
        }
        lt_parallel_for(task->pool, lt_min(ROWS_BETWEEN_REPORTS, count - search->done),
                        LT_SCAN_LANES, search_block, search);
    }
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
}

static lt_status count_check(lt_task *task, size_t k, size_t available)
{
    if (k < 1 || k > available) {
        return lt_fail(task, LT_INVALID, "n_neighbors",
                       "cannot find %zu neighbours among %zu rows; ask for 1 to %zu", k, available,
                       available);
    }
    return LT_OK;
}

static lt_status search_exactly(exact_search search, lt_arena *arena, size_t count, size_t k)
{
    bool without_self = search.queries == search.reference;
    LT_TRY(count_check(search.task, k, search.reference->rows - without_self));
    LT_TRY(lt_neighbors_allocate(arena, count, k, search.found));
    lt_arena work = {0};
    lt_status status = search_blocks(&search, &work);
    lt_arena_release(&work);
    return status;
}

lt_status lt_neighbors_find(lt_task *task, lt_arena *arena, const lt_points *points, size_t k,
                            lt_search search, uint64_t seed, lt_neighbors *found)
{
    LT_TRY(count_check(task, k, points->rows - 1));
    bool large = points->rows > DESCENT_CANDIDATES + DESCENT_CANDIDATES_PER_NEIGHBOR * k;
    bool descend = search == LT_SEARCH_AUTO ? large : search == LT_SEARCH_DESCENT;
    if (descend && points->metric != LT_PRECOMPUTED) {
        return lt_neighbors_descend(task, arena, points, k, seed, found);
    }
    exact_search all = {task, points, points, .reports = true, .found = found};
    return search_exactly(all, arena, points->rows, k);
}

lt_status lt_neighbors_query(lt_task *task, lt_arena *arena, const lt_points *reference,
                             const lt_points *queries, size_t k, lt_neighbors *found)
{
    lt_points strangers = *queries; /* even if the reference itself was passed */
    exact_search search = {task, reference, &strangers, .found = found};
    return search_exactly(search, arena, queries->rows, k);
}

lt_status lt_neighbors_of(lt_task *task, lt_arena *arena, const lt_points *points,
                          const uint32_t *rows, size_t count, size_t k, lt_neighbors *found)
{
    exact_search search = {task, points, points, rows, .found = found};
    return search_exactly(search, arena, count, k);
}
