#include "api/filter/journal.h"

#include "api/base/record.h"
#include "api/engine/request.h"
#include "api/format/date.h"

enum {
    ENTRY_FORMAT = 1,
    ENTRY_HEADER_SIZE = 6,
    ENTRY_ROWS_AT = 2,
    ENTRY_TARGET_SIZE = 1 << 20,
    OVERRIDES = 4,
    SINGLE_NUMBERS = 5, /* of a row: t, dt, log_likelihood, nis and extra */
};

/* These numbers are stored, as are lt_structure's. */
enum {
    ROW_TIMED = 1 << 0,
    ROW_DATED = 1 << 1,
    ROW_REJECTED = 1 << 2,
    ROW_DT = 1 << 3,
    ROW_CONTROL = 1 << 4,
    ROW_EXTRA = 1 << 5,
    ROW_OVERRIDE = 1 << 6, /* F; the next three bits are H, Q and R */
};

static bool keeps_covariance(const journal_shape *shape)
{
    return shape->states <= JOURNAL_MOST_COVARIANCE_STATES;
}

size_t journal_row_size(const journal_shape *shape)
{
    size_t n = shape->states;
    size_t spread = keeps_covariance(shape) ? n * (n + 1) / 2 : n;
    size_t numbers = SINGLE_NUMBERS + 2 * shape->measurements + shape->controls + n + spread;
    return sizeof(uint16_t) + numbers * sizeof(double);
}

/* Writing */

static char *put(char *at, const double *values, size_t count)
{
    return mempcpy(at, values, count * sizeof *values);
}

static uint16_t row_flags(const journal_row *row, const lt_operator *const *overrides)
{
    unsigned flags =
        (isnan(row->observation.t) ? 0 : ROW_TIMED) | (row->estimate.dated ? ROW_DATED : 0) |
        (row->estimate.rejected ? ROW_REJECTED : 0) | (isnan(row->observation.dt) ? 0 : ROW_DT) |
        (row->observation.u ? ROW_CONTROL : 0) | (isnan(row->estimate.extra) ? 0 : ROW_EXTRA);
    for (size_t i = 0; i < OVERRIDES; i++) {
        flags |= overrides[i]->structure == LT_ABSENT ? 0 : ROW_OVERRIDE << i;
    }
    return (uint16_t)flags;
}

static char *row_put(char *at, const journal_shape *shape, const journal_row *row,
                     const lt_operator *const *overrides)
{
    const estimate *estimate = &row->estimate;
    uint16_t flags = row_flags(row, overrides);
    at = mempcpy(at, &flags, sizeof flags);
    at = put(at, &row->last_t, 1);
    at = put(at, row->observation.z, shape->measurements);
    at = flags & ROW_DT ? put(at, &row->observation.dt, 1) : at;
    at = row->observation.u ? put(at, row->observation.u, shape->controls) : at;
    for (size_t i = 0; i < OVERRIDES; i++) {
        if (overrides[i]->structure != LT_ABSENT) {
            *at++ = (char)overrides[i]->structure;
            at = put(at, overrides[i]->values, lt_operator_size(overrides[i]));
        }
    }
    at = put(at, &estimate->log_likelihood, 1);
    at = put(at, &estimate->nis, 1);
    at = flags & ROW_EXTRA ? put(at, &estimate->extra, 1) : at;
    at = put(at, estimate->innovation, shape->measurements);
    at = put(at, estimate->x, shape->states);
    if (!keeps_covariance(shape)) {
        return put(at, estimate->std, shape->states);
    }
    for (size_t i = 0; i < shape->states; i++) {
        at = put(at, estimate->P + i * shape->states, i + 1);
    }
    return at;
}

/* Begins an entry for `row`, with room for as many like it as are likely to follow. */
static bool entry_open(journal_writer *writer, const journal_row *row, size_t row_size)
{
    const journal_shape *shape = &writer->shape;
    if (writer->entry_count == writer->entry_capacity) {
        size_t capacity = lt_max(1, 4 * writer->entry_capacity);
        store_entry *entries = LT_ARRAY(writer->arena, store_entry, capacity);
        if (!entries) {
            return false;
        }
        for (size_t i = 0; i < writer->entry_count; i++) {
            entries[i] = writer->entries[i];
        }
        writer->entries = entries;
        writer->entry_capacity = capacity;
    }
    size_t to_come =
        lt_min(writer->expected, shape->segment - (row->estimate.step - 1) % shape->segment);
    size_t rows = lt_max(1, lt_min(to_come, ENTRY_TARGET_SIZE / row_size));
    size_t head = ENTRY_HEADER_SIZE + (row->checkpoint ? shape->state_size * sizeof(double) : 0);
    writer->open_capacity = head + rows * row_size;
    writer->open_rows = 0;
    writer->open = LT_ARRAY(writer->arena, char, writer->open_capacity);
    if (!writer->open) {
        return false;
    }
    writer->open[0] = ENTRY_FORMAT;
    if (row->checkpoint) {
        writer->open[1] = 1;
        put(writer->open + ENTRY_HEADER_SIZE, row->checkpoint, shape->state_size);
    }
    writer->entries[writer->entry_count++].bytes = (store_bytes){writer->open, head};
    return true;
}

bool journal_add(journal_writer *writer, const journal_row *row)
{
    const lt_observation *observation = &row->observation;
    const lt_operator *const overrides[OVERRIDES] = {&observation->F, &observation->H,
                                                     &observation->Q, &observation->R};
    size_t size = journal_row_size(&writer->shape);
    for (size_t i = 0; i < OVERRIDES; i++) {
        if (overrides[i]->structure != LT_ABSENT) {
            size += 1 + lt_operator_size(overrides[i]) * sizeof(double);
        }
    }
    bool fits = writer->open && (row->estimate.step - 1) % writer->shape.segment != 0 &&
                writer->entries[writer->entry_count - 1].bytes.size + size <= writer->open_capacity;
    if (!fits && !entry_open(writer, row, size)) {
        return false;
    }
    store_entry *entry = &writer->entries[writer->entry_count - 1];
    char *end = row_put(writer->open + entry->bytes.size, &writer->shape, row, overrides);
    entry->bytes.size = (size_t)(end - writer->open);
    entry->position = row->estimate.step;
    writer->open_rows++;
    memcpy(writer->open + ENTRY_ROWS_AT, &writer->open_rows, sizeof writer->open_rows);
    writer->expected -= writer->expected > 0;
    return true;
}

/* Reading */

/* Moves an entry's numbers to aligned memory, of which there is as much as the entry has bytes. */
typedef struct {
    cursor in;
    double *room;
} unpacker;

/* NULL past the end. An infinity fails the cursor too. */
static double *take(unpacker *from, size_t count)
{
    const char *bytes = cursor_take(&from->in, count * sizeof(double));
    if (!bytes) {
        return NULL;
    }
    double *values = memcpy(from->room, bytes, count * sizeof(double));
    from->room += count;
    for (size_t i = 0; i < count; i++) {
        from->in.failed |= isinf(values[i]) != 0;
    }
    return values;
}

static double take_number(unpacker *from)
{
    const double *value = take(from, 1);
    return value ? *value : NAN;
}

static lt_operator take_matrix(unpacker *from, size_t rows, size_t cols)
{
    uint8_t structure = cursor_u8(&from->in);
    if (structure < LT_SCALAR || structure > LT_DENSE) {
        from->in.failed = true;
        return (lt_operator){LT_ABSENT};
    }
    lt_operator matrix = {(lt_structure)structure, NULL, rows, cols};
    matrix.values = take(from, lt_operator_size(&matrix));
    return matrix;
}

static void observation_take(unpacker *from, const journal_shape *shape, unsigned flags,
                             journal_row *row)
{
    lt_observation *observation = &row->observation;
    size_t n = shape->states;
    size_t m = shape->measurements;
    lt_operator *const overrides[OVERRIDES] = {&observation->F, &observation->H, &observation->Q,
                                               &observation->R};
    const size_t rows[OVERRIDES] = {n, m, n, m};
    const size_t cols[OVERRIDES] = {n, n, n, m};
    row->last_t = take_number(from);
    observation->t = flags & ROW_TIMED ? row->last_t : NAN;
    observation->z = take(from, m);
    observation->dt = flags & ROW_DT ? take_number(from) : NAN;
    observation->u = flags & ROW_CONTROL ? take(from, shape->controls) : NULL;
    for (size_t i = 0; i < OVERRIDES; i++) {
        *overrides[i] = flags & (ROW_OVERRIDE << i) ? take_matrix(from, rows[i], cols[i])
                                                    : (lt_operator){LT_ABSENT};
    }
}

/* `spare` has room for n² + n. */
static void covariance_take(unpacker *from, size_t n, double *spare, estimate *estimate)
{
    const double *triangle = take(from, n * (n + 1) / 2);
    estimate->P = spare;
    estimate->std = spare + n * n;
    for (size_t i = 0; triangle && i < n; i++) {
        for (size_t j = 0; j <= i; j++) {
            estimate->P[i * n + j] = *triangle;
            estimate->P[j * n + i] = *triangle++;
        }
        estimate->std[i] = sqrt(fmax(estimate->P[i * n + i], 0));
    }
}

static bool row_take(unpacker *from, const journal_shape *shape, double *spare, journal_row *row)
{
    estimate *estimate = &row->estimate;
    unsigned flags = cursor_u8(&from->in);
    flags |= (unsigned)cursor_u8(&from->in) << 8;
    observation_take(from, shape, flags, row);
    estimate->t = row->observation.t;
    estimate->dated = flags & ROW_DATED;
    estimate->rejected = flags & ROW_REJECTED;
    estimate->log_likelihood = take_number(from);
    estimate->nis = take_number(from);
    estimate->extra = flags & ROW_EXTRA ? take_number(from) : NAN;
    estimate->innovation = take(from, shape->measurements);
    estimate->x = take(from, shape->states);
    if (keeps_covariance(shape)) {
        covariance_take(from, shape->states, spare, estimate);
    } else {
        estimate->std = take(from, shape->states);
    }
    return !from->in.failed && (!estimate->dated || date_in_range(row->last_t));
}

bool journal_read(journal_reader *reader, const store_entry *entry)
{
    const journal_shape *shape = &reader->shape;
    double spare[JOURNAL_MOST_COVARIANCE_STATES * (JOURNAL_MOST_COVARIANCE_STATES + 1)];
    unpacker from = {{{entry->bytes.data, entry->bytes.size}},
                     (double *)(void *)buffer_reserve(&reader->room, entry->bytes.size)};
    if (!from.room) {
        scope_adopt_failure(reader->scope, LT_NO_MEMORY);
        return false;
    }
    uint8_t format = cursor_u8(&from.in);
    bool checkpointed = cursor_u8(&from.in);
    uint32_t rows = cursor_u32(&from.in);
    journal_row row = {.estimate = {shape->states, shape->measurements},
                       .checkpoint = checkpointed ? take(&from, shape->state_size) : NULL};
    uint64_t before = entry->position - rows;
    if (from.in.failed || format != ENTRY_FORMAT || rows == 0 || rows > entry->position ||
        before >= reader->next || entry->position < reader->next) {
        return record_damaged(reader->scope, "log");
    }
    for (uint64_t step = before + 1; step <= entry->position; step++) {
        row.estimate.step = step;
        if (!row_take(&from, shape, spare, &row)) {
            return record_damaged(reader->scope, "log");
        }
        if (step == reader->next) {
            reader->next++;
            if (!reader->visit(reader->user, &row)) {
                return false;
            }
        }
        row.checkpoint = NULL;
    }
    return true;
}

static bool entry_visit(void *reader, const store_entry *entry)
{
    return journal_read(reader, entry);
}

bool journal_scan(scope *scope, store_view *view, const journal_shape *shape, uint64_t from,
                  journal_visitor *visit, void *user)
{
    journal_reader reader = {scope, *shape, from, visit, user};
    store_status status = store_view_scan(view, from, entry_visit, &reader);
    buffer_release(&reader.room);
    return scope->problem.status == 0 && !scope->arena.failed && scope_check_store(scope, status);
}

static bool position_note(void *last, const store_entry *entry)
{
    *(uint64_t *)last = entry->position;
    return true;
}

bool journal_find_last(scope *scope, store_view *view, uint64_t *last)
{
    return scope_check_store(scope, store_view_scan(view, *last + 1, position_note, last));
}
