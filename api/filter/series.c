#include "api/filter/series.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "api/format/emit.h"

enum {
    NAME_ROOM = 1024,     /* of a name before it is shortened */
    HASH_DIGITS = 16,     /* that end one which has been */
    DELIVERY_BYTES = 768, /* a delivery, its name, and a claim */
};

typedef struct {
    char text[NAME_ROOM];
    size_t length;
} name_draft;

/* Adds a part, with an underscore for each byte that a name cannot have. */
static void name_extend(name_draft *name, span part)
{
    if (name->length > 0 && name->length + 1 < NAME_ROOM) {
        name->text[name->length++] = ':';
    }
    char *added = name->text + name->length;
    line_unescape(part, added, NAME_ROOM - name->length);
    for (; *added; added++, name->length++) {
        if (!isalnum((unsigned char)*added) && !strchr("._-", *added)) {
            *added = '_';
        }
    }
}

/* A valid name: one that is too long ends in a hash of all of it. */
static const char *name_finish(scope *scope, const name_draft *name)
{
    char text[STORE_NAME_SIZE];
    const char *prefix = isalnum((unsigned char)name->text[0]) ? "" : "0";
    if ((size_t)snprintf(text, sizeof text, "%s%s", prefix, name->text) >= sizeof text) {
        snprintf(text + sizeof text - HASH_DIGITS - 2, HASH_DIGITS + 2, "-%016" PRIx64,
                 span_hash((span){name->text, name->length}, 0));
    }
    return lt_arena_text(&scope->arena, text, strlen(text));
}

/* Whether an option lists a key, or is not given. */
static bool is_wanted(const option_value *listed, span key)
{
    char text[NAME_ROOM];
    if (listed->given) {
        line_unescape(key, text, sizeof text);
    }
    for (size_t i = 0; i < listed->name_count; i++) {
        if (strcmp(listed->names[i], text) == 0) {
            return true;
        }
    }
    return !listed->given;
}

void series_refuse(series_batch *batch, line_record *line, const char *name, const char *detail)
{
    if (line->fate != LINE_REFUSED && batch->error_count++ < MOST_ERRORS_LISTED) {
        emit_object(&batch->errors, NULL);
        emit_count(&batch->errors, "line", line->number);
        emit_text(&batch->errors, "name", name);
        emit_text(&batch->errors, "detail", detail);
        emit_object_end(&batch->errors);
    }
    line->fate = LINE_REFUSED;
}

/* Whole seconds and their fraction are converted apart, since 64 bits do not fit a double. */
static double point_time(const line_point *point, const options *options, double now)
{
    static const int64_t ticks_in_second[] = {1000000000, 1000000, 1000, 1};
    int64_t ticks = ticks_in_second[option_count(options, "precision")];
    if (!point->stamped) {
        return now;
    }
    int64_t seconds = point->stamp / ticks;
    return seconds + (double)(point->stamp % ticks) / ticks;
}

/* A template with several measurements makes a filter of a whole line, unless it is there already.
 */
static bool point_address(series_batch *batch, const line_point *point, line_record *line, double t)
{
    scope *scope = &batch->request->scope;
    name_draft series = {.length = 0};
    name_extend(&series, point->measurement);
    for (size_t i = 0; i < point->tag_count; i++) {
        if (is_wanted(option_get(batch->options, "tags"), point->tags[i].key)) {
            name_extend(&series, point->tags[i].value);
        }
    }
    const char *own = name_finish(scope, &series);
    const claim *claim = own ? request_claim(batch->request, &filter_type, own) : NULL;
    if (!claim) {
        return false;
    }
    bool whole =
        claim->exists || (batch->template && batch->template->filter.system.measurements > 1);
    size_t stem = series.length;
    line_field field;
    for (span rest = point->fields; line_next_field(&rest, &field);) {
        if (!is_wanted(option_get(batch->options, "fields"), field.key)) {
            continue;
        }
        series.length = stem;
        name_extend(&series, field.key);
        const char *name = whole ? own : name_finish(scope, &series);
        batch->deliveries[batch->delivery_count++] = (delivery){name, whole, line, t, field};
    }
    return !scope->arena.failed;
}

static int delivery_compare(const void *a, const void *b)
{
    const delivery *first = a;
    const delivery *second = b;
    int order = strcmp(first->name, second->name);
    if (order == 0) {
        order = (first->t > second->t) - (first->t < second->t);
    }
    const char *here = first->field.key.data;
    const char *there = second->field.key.data;
    return order != 0 ? order : (here > there) - (here < there);
}

static bool room_make(series_batch *batch, span text)
{
    scope *scope = &batch->request->scope;
    size_t lines = 0;
    size_t fields = 0;
    line_point point;
    line_field field;
    for (line_reader reader = {text}; line_next(&reader, &point); lines++) {
        while (!point.fault && line_next_field(&point.fields, &field)) {
            fields++;
        }
    }
    if (!scope_reserve(scope, (double)(lines + fields) * DELIVERY_BYTES)) {
        return false;
    }
    batch->lines = LT_ARRAY(&scope->arena, line_record, lines);
    batch->deliveries = LT_ARRAY(&scope->arena, delivery, fields);
    return batch->lines && batch->deliveries;
}

bool series_read(series_batch *batch, span text)
{
    struct timespec clock;
    clock_gettime(CLOCK_REALTIME, &clock);
    double now = clock.tv_sec + clock.tv_nsec * 1e-9;
    if (!room_make(batch, text)) {
        return false;
    }
    line_point point;
    for (line_reader reader = {text}; line_next(&reader, &point);) {
        line_record *line = &batch->lines[batch->line_count++];
        line->number = point.number;
        if (point.fault) {
            series_refuse(batch, line, NULL, point.fault);
        } else if (!point_address(batch, &point, line, point_time(&point, batch->options, now))) {
            return false;
        }
    }
    qsort(batch->deliveries, batch->delivery_count, sizeof *batch->deliveries, delivery_compare);
    return true;
}
