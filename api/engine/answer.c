#include "api/engine/answer.h"

#include "api/format/date.h"
#include "api/format/emit.h"
#include "api/format/number.h"

#define LIMIT_OPTION                                                          \
    {                                                                         \
        "limit", OPTION_COUNT, .fallback = "1000", .min = 1, .max = INFINITY, \
                               .help = "Rows in a page"                       \
    }

#define FORMAT_HELP "The answer's form; by default from Accept, else json"
#define MILLISECONDS 1000.0

const option format_options[] = {
    {"format", OPTION_CHOICE, .choices = "json|csv|npy", .help = FORMAT_HELP},
    {0},
};

const option page_options[] = {
    LIMIT_OPTION,
    {"after", OPTION_TEXT, .help = "The `next` of the page before"},
    {"format", OPTION_CHOICE, .choices = "json|csv", .help = FORMAT_HELP},
    {0},
};

const option window_options[] = {
    {"from", OPTION_TEXT, .help = "The earliest time; for dates, a date or Unix milliseconds"},
    {"to", OPTION_TEXT, .help = "The latest time; for dates, a date or Unix milliseconds"},
    LIMIT_OPTION,
    {"after", OPTION_COUNT, .help = "The `next` of the page before"},
    {"max_points", OPTION_COUNT, .min = 2, .max = INFINITY,
     .help = "Thin the whole window to this many rows, instead of paging"},
    {0},
};

/* The q of one media range in Accept. */
static double range_weight(span range)
{
    double weight = 1;
    const char *mark = memmem(range.data, range.size, "q=", strlen("q="));
    if (mark) {
        number_scan(span_of(mark + strlen("q=")), &weight);
    }
    return weight;
}

/* Of the forms that Accept names, the first with the greatest weight. */
static answer_format format_accepted(const char *accept)
{
    static const char *const marks[] = {
        [ANSWER_JSON] = "json", [ANSWER_CSV] = "text/csv", [ANSWER_NPY] = "npy"};
    answer_format best = ANSWER_JSON;
    double best_weight = 0;
    for (const char *at = accept; at && *at; at += *at == ',') {
        span range = {at, strcspn(at, ",")};
        double weight = range_weight(range);
        for (size_t i = 0; i < LT_COUNT(marks); i++) {
            if (weight > best_weight && memmem(at, range.size, marks[i], strlen(marks[i]))) {
                best = (answer_format)i;
                best_weight = weight;
            }
        }
        at += range.size;
    }
    return best;
}

answer_format answer_format_of(const request *request, const options *options)
{
    return option_given(options, "format") ? (answer_format)option_count(options, "format")
                                           : format_accepted(request->accept);
}

bool answer_table(request *request, const options *options, const table *rows, span members,
                  const char *next)
{
    response *response = &request->response;
    buffer *out = &response->body;
    if (next) {
        response->header = "Next-After";
        response->header_value = lt_arena_text(&request->scope.arena, next, strlen(next));
    }
    switch (answer_format_of(request, options)) {
    case ANSWER_CSV:
        response->type = "text/csv; charset=utf-8";
        table_write_csv(out, rows);
        break;
    case ANSWER_NPY:
        response->type = "application/x-npy";
        table_write_npy(out, rows);
        break;
    case ANSWER_JSON:
        emit_object(out, NULL);
        table_emit_rows(out, "rows", rows);
        emit_json(out, NULL, members);
        emit_json(out, "next", span_of(next ? next : "null"));
        emit_warnings(out, &request->scope);
        emit_object_end(out);
        break;
    }
    return true;
}

/* Lists of names */

typedef struct listed {
    struct listed *next;
    const char *name;
    span summary;
} listed;

typedef struct {
    lt_arena *arena;
    listed **end;
    size_t room;
    const char *last;
    bool more;
} name_page;

static bool collect_name(void *user, const char *name, store_bytes summary)
{
    name_page *page = user;
    page->more = page->room-- == 0;
    listed *row = page->more ? NULL : LT_ARRAY(page->arena, listed, 1);
    if (!row) {
        return false;
    }
    row->name = lt_arena_text(page->arena, name, strlen(name));
    row->summary = (span){lt_arena_text(page->arena, summary.data, summary.size), summary.size};
    page->last = row->name;
    *page->end = row;
    page->end = &row->next;
    return !page->arena->failed;
}

/* A JSON list of an object for each name, or NULL data. */
static span describe_all(request *request, const listed *first, const char *plural,
                         name_describer *describe)
{
    scope *scope = &request->scope;
    buffer out = {0};
    emit_list(&out, NULL);
    for (const listed *row = first; row; row = row->next) {
        emit_object(&out, NULL);
        emit_text(&out, "name", row->name);
        if (!describe(request, row->name, row->summary, &out)) {
            if (scope_failure(scope)->status == HTTP_BUSY) {
                buffer_release(&out);
                return (span){0};
            }
            scope_warn(scope, "of the %s, \"%s\" is damaged", plural, row->name);
            scope->problem.status = 0;
        }
        emit_object_end(&out);
    }
    emit_list_end(&out);
    return buffer_move(&out, &scope->arena);
}

/* Puts a member into the text column of its name, unless it is null or nested. */
static bool put_cell(scope *scope, table *flat, size_t row, const scan_walk *member)
{
    span value = member->value;
    scan_type type = scan_type_of(value);
    if (type == SCAN_NULL || type == SCAN_LIST || type == SCAN_OBJECT) {
        return true;
    }
    const char *name = scan_text(scope, member->key);
    if (!name || !(table_find(flat, name) || table_add_texts(scope, flat, name))) {
        return false;
    }
    const char **cells = (const char **)table_find(flat, name)->texts;
    cells[row] = type == SCAN_TEXT ? scan_text(scope, value)
                                   : lt_arena_text(&scope->arena, value.data, value.size);
    return cells[row] != NULL;
}

static bool flatten(scope *scope, span objects, table *flat)
{
    *flat = (table){.row_count = scan_count(objects), .named = true};
    bool filled = table_add_texts(scope, flat, "name") != NULL;
    size_t row = 0;
    for (scan_walk object = scan_enter(objects); filled && scan_next(&object); row++) {
        for (scan_walk member = scan_enter(object.value); filled && scan_next(&member);) {
            filled = put_cell(scope, flat, row, &member);
        }
    }
    return filled;
}

bool answer_names(request *request, store_space space, const char *plural, name_describer *describe)
{
    scope *scope = &request->scope;
    options options;
    if (!request_need_lane(request, LANE_WORKER) ||
        !request_options(request, NULL, false, &options)) {
        return false;
    }
    const char *after = option_given(&options, "after") ? option_text(&options, "after") : "";
    listed *first = NULL;
    name_page page = {&scope->arena, &first, option_count(&options, "limit")};
    if (!scope_check_store(scope, store_list(request->store, space, after, collect_name, &page)) ||
        scope->arena.failed) {
        return false;
    }
    span rows = describe_all(request, first, plural, describe);
    if (!rows.data) {
        return false;
    }
    const char *next = page.more ? page.last : NULL;
    if (answer_format_of(request, &options) == ANSWER_CSV) {
        table flat;
        return flatten(scope, rows, &flat) &&
               answer_table(request, &options, &flat, span_of(""), next);
    }
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_json(out, "rows", rows);
    emit_text(out, "next", next);
    emit_warnings(out, scope);
    emit_object_end(out);
    return true;
}

/* Windows */

static bool read_bound(scope *scope, const options *options, const char *name, bool dated,
                       double *bound)
{
    const char *text = option_text(options, name);
    if (!text) {
        return true;
    }
    if (number_parse(span_of(text), bound)) {
        *bound /= dated ? MILLISECONDS : 1;
        return true;
    }
    if (dated && date_parse(span_of(text), bound, NULL)) {
        return true;
    }
    return refuse(scope, HTTP_INVALID, name, "%s must be %s, not \"%.60s\"", name,
                  dated ? "a date such as 2024-01-31T12:00:00Z, or Unix milliseconds"
                        : "a number, as these times are",
                  text);
}

bool window_read(scope *scope, const options *options, bool dated, double *from, double *to)
{
    *from = -INFINITY;
    *to = INFINITY;
    return read_bound(scope, options, "from", dated, from) &&
           read_bound(scope, options, "to", dated, to);
}

static size_t first_flagged(const table *rows, size_t begin, size_t end)
{
    for (size_t c = 0; c < rows->column_count; c++) {
        for (size_t row = begin; rows->columns[c].type == COLUMN_FLAG && row < end; row++) {
            if (column_number(&rows->columns[c], row) == 1) {
                return row;
            }
        }
    }
    return begin + (end - begin) / 2;
}

bool table_thin(scope *scope, table *rows, size_t most)
{
    if (rows->row_count <= most || most < 2) {
        return true;
    }
    size_t *kept = LT_ARRAY(&scope->arena, size_t, most);
    if (!kept) {
        return false;
    }
    /* Between the first and the last, one row stands for each of most - 2 equal stretches. */
    size_t inner = rows->row_count - 2;
    for (size_t i = 1; i + 1 < most; i++) {
        kept[i] = first_flagged(rows, 1 + (i - 1) * inner / (most - 2), 1 + i * inner / (most - 2));
    }
    kept[most - 1] = rows->row_count - 1;
    table all = *rows;
    return table_take_rows(scope, &all, kept, most, rows);
}

bool answer_window(request *request, const options *options, const table *rows, span members)
{
    scope *scope = &request->scope;
    const column *time = table_find(rows, "t");
    if (!time || (rows->row_count > 0 && isnan(column_number(time, 0)))) {
        time = table_find(rows, "step");
    }
    double from = 0;
    double to = 0;
    size_t *kept = LT_ARRAY(&scope->arena, size_t, rows->row_count);
    if (!kept || !window_read(scope, options, time && time->type == COLUMN_DATE, &from, &to)) {
        return false;
    }
    size_t most = option_count(options, "max_points");
    size_t limit = most ? SIZE_MAX : option_count(options, "limit");
    size_t count = 0;
    const char *next = NULL;
    for (size_t row = option_count(options, "after"); row < rows->row_count; row++) {
        double t = time ? column_number(time, row) : (double)row;
        if (t < from || t > to) {
            continue;
        }
        if (count == limit) {
            next = scope_format(scope, "%zu", kept[count - 1] + 1);
            break;
        }
        kept[count++] = row;
    }
    table page;
    return table_take_rows(scope, rows, kept, count, &page) && table_thin(scope, &page, most) &&
           answer_table(request, options, &page, members, next);
}
