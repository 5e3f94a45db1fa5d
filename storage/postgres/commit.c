/* Commits a group in one round trip: its plan goes, as arrays, to the SQL function group_commit.
 *
 * However many writes add to a name's log, the name costs one row updated and one inserted.
 */
#include <endian.h>
#include <inttypes.h>
#include <stdio.h>

#include "storage/postgres/plan_internal.h"
#include "storage/postgres/postgres_internal.h"

enum {
    RACE_RETRIES = 16,
    NOTICE_SIZE = 8000 - sizeof(pg_key) - 1, /* a notice must stay under 8000 bytes */

    /* A small append trims its log one time in this many, and so deletes many rows at once. */
    TRIM_ODDS = 32,
    SMALL_APPEND = 4 << 10,

    OID_BYTEA = 17,
    OID_BIGINT = 20,
    OID_TEXT = 25,
};

/* group_commit's arrays, in its order. */
typedef enum {
    KEYS,
    FREE_KEYS,
    ASSUMED,
    TRIM_KEYS,
    TRIM_POSITIONS,
    APPEND_KEYS,
    APPEND_VERSIONS,
    REWRITE_KEYS,
    REWRITE_OLDS,
    REWRITE_VERSIONS,
    SUMMARIES,
    BODY_OWNERS,
    BODY_SIZES,
    BODY_CRCS,
    BODIES,
    CHUNK_KEYS,
    CHUNK_LASTS,
    CHUNK_CRCS,
    CHUNKS,
    RECEIPT_KEYS,
    ANSWERS,
    NOTICES,
    COLUMN_COUNT,
} column;

/* The others are bigint. */
static const uint32_t COLUMN_TYPES[COLUMN_COUNT] = {
    [KEYS] = OID_TEXT,          [FREE_KEYS] = OID_BYTEA,   [TRIM_KEYS] = OID_TEXT,
    [APPEND_KEYS] = OID_TEXT,   [REWRITE_KEYS] = OID_TEXT, [SUMMARIES] = OID_BYTEA,
    [BODIES] = OID_BYTEA,       [CHUNK_KEYS] = OID_TEXT,   [CHUNKS] = OID_BYTEA,
    [RECEIPT_KEYS] = OID_BYTEA, [ANSWERS] = OID_BYTEA,     [NOTICES] = OID_TEXT,
};

static const char GROUP_COMMIT[] =
    "SELECT group_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16,"
    " $17, $18, $19, $20, $21, $22, $23, $24, $25)";

/* The start of an array in PostgreSQL's binary format. Each element follows as a size and bytes. */
typedef struct {
    uint32_t dimensions;
    uint32_t flags;
    uint32_t type;
    uint32_t length;
    uint32_t lower_bound;
} array_header;

typedef struct {
    pack columns[COLUMN_COUNT];
    uint32_t lengths[COLUMN_COUNT];
    uint64_t node;
    pack chunk;
    pack notice;
    bool writes;
} call;

static const store_bytes NULL_VALUE = {0};

static void column_add(call *out, column to, store_bytes value)
{
    uint32_t size = htobe32(value.data ? (uint32_t)value.size : UINT32_MAX);
    pack_add(&out->columns[to], &size, sizeof size);
    pack_add(&out->columns[to], value.data, value.data ? value.size : 0);
    out->lengths[to]++;
}

static void column_add_integer(call *out, column to, uint64_t value)
{
    uint64_t big = htobe64((uint64_t)sql_integer(value).integer);
    column_add(out, to, (store_bytes){&big, sizeof big});
}

static void chunk_flush(call *out, store_bytes key, uint64_t last)
{
    if (out->chunk.size > 0) {
        column_add(out, CHUNK_KEYS, key);
        column_add_integer(out, CHUNK_LASTS, last);
        column_add_integer(out, CHUNK_CRCS, bytes_checksum(pack_bytes(&out->chunk)));
        column_add(out, CHUNKS, pack_bytes(&out->chunk));
        out->chunk.size = 0;
    }
}

static void chunks_add(call *out, store_bytes key, const plan_item *item, size_t first)
{
    uint64_t last = 0;
    for (const plan_step *step = item->steps + first; step < item->steps + item->step_count;
         step++) {
        for (size_t i = 0; step_applies(step) && i < step->change->entry_count; i++) {
            pack_entry(&out->chunk, &step->change->entries[i]);
            last = step->change->entries[i].position;
            if (out->chunk.size >= CHUNK_SIZE) {
                chunk_flush(out, key, last);
            }
        }
    }
    chunk_flush(out, key, last);
}

static void trim_add(call *out, store_bytes key, uint64_t version, const name_outcome *outcome)
{
    bool due = outcome->rewrites || outcome->log_size > SMALL_APPEND ||
               bytes_hash((store_bytes){&version, sizeof version}) % TRIM_ODDS == 0;
    if (outcome->clears_log) {
        column_add(out, TRIM_KEYS, key);
        column_add(out, TRIM_POSITIONS, NULL_VALUE);
    } else if (outcome->trim_before > 0 && due) {
        column_add(out, TRIM_KEYS, key);
        column_add_integer(out, TRIM_POSITIONS, outcome->trim_before);
    }
}

static void rewrite_add(call *out, store_bytes key, const plan_item *item,
                        const name_outcome *outcome)
{
    column_add(out, REWRITE_KEYS, key);
    column_add_integer(out, REWRITE_OLDS, item->stored);
    column_add_integer(out, REWRITE_VERSIONS, item->version);
    column_add(out, SUMMARIES, outcome->summary);
    if (outcome->body.data) {
        column_add_integer(out, BODY_OWNERS, outcome->body_version);
        column_add_integer(out, BODY_SIZES, outcome->body.size);
    } else {
        column_add(out, BODY_OWNERS, NULL_VALUE);
        column_add(out, BODY_SIZES, NULL_VALUE);
    }
    store_bytes bytes = body_is_large(outcome->body) ? NULL_VALUE : outcome->body;
    column_add_integer(out, BODY_CRCS, bytes_checksum(bytes));
    column_add(out, BODIES, bytes);
}

static void notice_flush(call *out)
{
    if (out->notice.size > 0) {
        column_add(out, NOTICES, pack_bytes(&out->notice));
        out->notice.size = 0;
    }
}

static void notice_add(call *out, store_bytes key)
{
    if (out->notice.size == 0) {
        char node[sizeof "18446744073709551615"];
        pack_add(&out->notice, node, (size_t)snprintf(node, sizeof node, "%" PRIu64, out->node));
    }
    pack_add(&out->notice, "\n", 1);
    pack_add(&out->notice, key.data, key.size);
    if (out->notice.size >= NOTICE_SIZE) {
        notice_flush(out);
    }
}

static void name_add(call *out, const plan_item *item)
{
    pg_key made = key_make(item->steps->change->space, item->steps->change->name);
    store_bytes key = {made.text, strlen(made.text)};
    if (item_needs_proof(item)) {
        column_add(out, KEYS, key);
        column_add_integer(out, ASSUMED, item->stored);
    }
    if (item->version == item->stored) {
        return;
    }
    name_outcome outcome = item_outcome(item);
    trim_add(out, key, item->version, &outcome);
    if (outcome.rewrites) {
        rewrite_add(out, key, item, &outcome);
    } else {
        column_add(out, APPEND_KEYS, key);
        column_add_integer(out, APPEND_VERSIONS, item->version);
    }
    chunks_add(out, key, item, outcome.first_logged);
    notice_add(out, key);
    out->writes = true;
}

/* Whether the item is among those whose stored versions the database checks and reports. A key
 * that is simply overwritten may be taken or not. */
static bool item_is_checked(const plan_item *item)
{
    const plan_step *first = item->steps;
    bool matters = first->change != NULL;
    for (size_t i = 0; i < item->step_count && !matters; i++) {
        matters = !first[i].write->receipt.overwrite && item->stored == 0;
    }
    return matters && item_needs_proof(item);
}

static void receipt_add(call *out, const plan_item *item)
{
    store_bytes key = item->steps->key;
    if (item_is_checked(item)) {
        column_add(out, FREE_KEYS, key);
        column_add_integer(out, ASSUMED, item->stored);
    }
    for (size_t i = item->step_count; i-- > 0;) {
        if (step_applies(&item->steps[i])) {
            store_bytes answer = item->steps[i].write->receipt.answer;
            column_add(out, RECEIPT_KEYS, key);
            column_add(out, ANSWERS, answer.data ? answer : (store_bytes){"", 0});
            out->writes = true;
            return;
        }
    }
}

/* Fills `values` with the arrays. False when memory runs out. */
static bool call_build(call *out, const group_plan *plan, sql_value *values)
{
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        pack_add(&out->columns[i], &(array_header){0}, sizeof(array_header));
    }
    for (const plan_item *item = plan->items; item < plan->items + plan->item_count; item++) {
        if (item->steps->change) {
            name_add(out, item);
        } else {
            receipt_add(out, item);
        }
    }
    notice_flush(out);
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        if (out->columns[i].failed) {
            return false;
        }
        uint32_t type = COLUMN_TYPES[i] ? COLUMN_TYPES[i] : OID_BIGINT;
        array_header header = {htobe32(1), 0, htobe32(type), htobe32(out->lengths[i]), htobe32(1)};
        memcpy(out->columns[i].data, &header, sizeof header);
        values[i] = sql_blob(pack_bytes(&out->columns[i]));
    }
    return !out->chunk.failed && !out->notice.failed;
}

static void call_release(call *out)
{
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        pack_release(&out->columns[i]);
    }
    pack_release(&out->chunk);
    pack_release(&out->notice);
}

static void plan_correct(group_plan *plan, const pg_link *link)
{
    int row = 0;
    for (plan_item *item = plan->items; item < plan->items + plan->item_count; item++) {
        if (item_is_checked(item)) {
            uint64_t stored = link_integer(link, row++, 0);
            item->refuted |= stored != item->stored;
            item->stored = stored;
        }
    }
}

/* Returns whether the plan was wrong, and has been corrected. A failure is left in the link. */
static bool plan_send(pg_database *database, group_plan *plan)
{
    enum {
        SCALARS = 3
    };
    pg_link *link = &database->writer;
    call out = {.node = database->node};
    sql_value values[SCALARS + COLUMN_COUNT + 1] = {0};
    if (!call_build(&out, plan, values + SCALARS)) {
        link_fail(link, STORE_NO_MEMORY);
    }
    values[0] = sql_integer(out.node);
    values[1] = sql_integer(out.writes ? ++database->attempt : 0);
    values[2] = sql_integer(database->receipt_milliseconds);
    bool wrong = link_query(link, GROUP_COMMIT, values) > 0;
    link->in_doubt &= out.writes;
    call_release(&out);
    if (wrong) {
        plan_correct(plan, link);
    }
    return wrong;
}

store_status postgres_commit(void *opaque, store_write *group, bool *in_doubt)
{
    pg_database *database = opaque;
    pg_link *link = &database->writer;
    group_plan plan;
    store_status status = plan_create(&plan, group) ? STORE_OK : STORE_NO_MEMORY;
    bool again = status == STORE_OK;
    for (int races = 0; again;) {
        plan_decide(&plan);
        link_ensure(link);
        bool connected = link->status == STORE_OK;
        again = connected && plan_send(database, &plan);
        *in_doubt = connected && link->in_doubt;
        again |= link->lost_race && races++ < RACE_RETRIES;
        status = link_finish(link);
    }
    plan_destroy(&plan);
    return status;
}
