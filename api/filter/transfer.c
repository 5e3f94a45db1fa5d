/* Export and import. An export is the filter's record with its present state as the snapshot, and
 * one more item: its log, each entry as a u64 position, a u64 size and the bytes.
 */
#include "api/filter/filters.h"
#include "api/filter/lifecycle.h"

#define LOG_ITEM "filter_log"

enum {
    FRAME_SIZE = 2 * sizeof(uint64_t),
    EXPORT_COPIES = 4, /* of the log in memory: as it grows, as a record, and in the answer */
};

typedef struct {
    scope *scope;
    buffer bytes;
} packer;

static bool entry_pack(void *user, const store_entry *entry)
{
    packer *packer = user;
    if (!scope_reserve(packer->scope, (double)EXPORT_COPIES * (FRAME_SIZE + entry->bytes.size))) {
        return false;
    }
    buffer_add_u64(&packer->bytes, entry->position);
    buffer_add_u64(&packer->bytes, entry->bytes.size);
    buffer_add(&packer->bytes, entry->bytes.data, entry->bytes.size);
    return !packer->bytes.failed;
}

static bool export_write(request *request, store_view *view, live_filter *filter)
{
    scope *scope = &request->scope;
    packer log = {scope};
    filter->snapshot = live_step(filter);
    store_status status = store_view_scan(view, live_first_needed(filter), entry_pack, &log);
    span bytes = {0};
    if (scope->problem.status == 0 && scope_check_store(scope, status) && !log.bytes.failed) {
        record items = {0};
        live_record(scope, filter, &items);
        record_put(scope, &items, LOG_ITEM, RECORD_BYTES, log.bytes.data ? log.bytes.data : "", 1,
                   log.bytes.size);
        bytes = record_encode(scope, &items);
    }
    buffer_release(&log.bytes);
    if (!bytes.data) {
        return false;
    }
    request->response.type = "application/octet-stream";
    buffer_add(&request->response.body, bytes.data, bytes.size);
    return true;
}

bool filter_export(request *request)
{
    store_view *view = request_view(request, &filter_type, request->name);
    live_filter *filter = view ? live_load(&request->scope, view) : NULL;
    bool written = filter && export_write(request, view, filter);
    live_destroy(filter);
    store_view_close(view);
    return written;
}

/* Importing */

typedef struct {
    scope *scope;
    live_filter *filter;
    store_entry *entries;
    size_t entry_count;
    double last_t;
    bool dated;
} arrival;

static store_entry entry_unpack(cursor *in)
{
    uint64_t position = cursor_u64(in);
    uint64_t size = cursor_u64(in);
    return (store_entry){position, {cursor_take(in, size), size}};
}

static bool entries_unpack(arrival *arrival, span log)
{
    cursor in = {log};
    while (in.rest.size > 0 && !in.failed) {
        entry_unpack(&in);
        arrival->entry_count++;
    }
    if (in.failed) {
        return record_damaged(arrival->scope, LOG_ITEM);
    }
    arrival->entries = LT_ARRAY(&arrival->scope->arena, store_entry, arrival->entry_count);
    in = (cursor){log};
    for (size_t i = 0; arrival->entries && i < arrival->entry_count; i++) {
        arrival->entries[i] = entry_unpack(&in);
    }
    return arrival->entries != NULL;
}

static bool row_inspect(void *user, const journal_row *row)
{
    arrival *arrival = user;
    const filter_definition *definition = arrival->filter->definition;
    const lt_filter *core = &definition->filter;
    const estimate *estimate = &row->estimate;
    bool opens = core->method->smooth && (estimate->step - 1) % arrival->filter->segment == 0;
    bool restarts = row->checkpoint && lt_filter_accepts(core, row->checkpoint) &&
                    row->checkpoint[LT_STATE_STEP] + 1 == estimate->step;
    bool follows = isnan(arrival->last_t) ||
                   (row->last_t >= arrival->last_t && estimate->dated == arrival->dated);
    arrival->last_t = row->last_t;
    arrival->dated = estimate->dated;
    if ((opens && !restarts) || !follows || isnan(estimate->log_likelihood) ||
        !lt_all_finite(estimate->x, estimate->states) ||
        !lt_all_finite(estimate->std, estimate->states)) {
        return record_damaged(arrival->scope, LOG_ITEM);
    }
    return row_check(arrival->scope, definition, row);
}

/* The log must run without a gap from the first step needed to the state's. */
static bool log_inspect(arrival *arrival)
{
    const live_filter *filter = arrival->filter;
    journal_reader reader = {arrival->scope, live_shape(filter), live_first_needed(filter),
                             row_inspect, arrival};
    bool sound = true;
    for (size_t i = 0; sound && i < arrival->entry_count; i++) {
        sound = journal_read(&reader, &arrival->entries[i]);
    }
    buffer_release(&reader.room);
    double last_t = filter->state[LT_STATE_LAST_T];
    bool meets = reader.next == live_step(filter) + 1 && arrival->dated == filter->dated &&
                 (isnan(last_t) ? isnan(arrival->last_t) : last_t == arrival->last_t);
    return sound && (meets || record_damaged(arrival->scope, LOG_ITEM));
}

static bool arrival_open(arrival *arrival, span upload)
{
    scope *scope = arrival->scope;
    record items;
    span log;
    if (!scope_reserve(scope, 2.0 * upload.size)) {
        return false;
    }
    if (record_decode(scope, upload.data ? upload : span_of(""), &items) &&
        record_bytes(scope, &items, LOG_ITEM, &log)) {
        arrival->filter = live_restore(scope, &items);
    }
    if (arrival->filter && entries_unpack(arrival, log) && log_inspect(arrival)) {
        return true;
    }
    if (scope_failure(scope)->status == HTTP_DAMAGED) {
        return refuse(
            scope, HTTP_INVALID, NULL,
            "the body is not a filter's export, or has been changed; send the file whole, "
            "with --data-binary");
    }
    return false;
}

bool filter_import(request *request)
{
    options options;
    arrival arrival = {&request->scope, .last_t = NAN};
    bool opened = request_options(request, NULL, false, &options) &&
                  arrival_open(&arrival, request->body.content);
    claim *claim = opened ? request_claim(request, &filter_type, request->name) : NULL;
    if (!claim ||
        (claim->exists && !option_flag(&options, "replace") && !filter_refuse_taken(request, "")) ||
        !filter_describe(request, &options, arrival.filter)) {
        live_destroy(arrival.filter);
        return false;
    }
    request->response.status = claim->exists ? HTTP_OK : HTTP_CREATED;
    store_change *change = live_install(request, claim, arrival.filter);
    if (change) {
        change->entries = arrival.entries;
        change->entry_count = arrival.entry_count;
    }
    return change != NULL;
}
