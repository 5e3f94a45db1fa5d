/* POST /v1/write: line protocol, for filters and series models.
 *
 * An agent sends a whole batch again after any answer but a 2xx. So a bad line is counted and not
 * refused, and a reading no later than its filter's last is passed over as a repeat.
 */
#include "api/filter/filters.h"
#include "api/filter/reading.h"
#include "api/filter/series.h"
#include "api/format/date.h"
#include "api/format/number.h"
#include "api/model/models.h"

#define IGNORED "Taken for InfluxDB's clients, and ignored"

enum {
    KEY_SIZE = 256
};

const option filter_write_options[] = {
    {"precision", OPTION_CHOICE, .fallback = "ns", .choices = "ns|us|ms|s",
     .help = "The unit of the timestamps"},
    {"template", OPTION_TEXT, .help = "A filter whose definition each new series gets"},
    {"tags", OPTION_NAMES, .help = "The tags that tell series apart; by default all"},
    {"fields", OPTION_NAMES, .help = "The fields to take; by default all"},
    {"db", OPTION_TEXT, .help = IGNORED},
    {"rp", OPTION_TEXT, .help = IGNORED},
    {"consistency", OPTION_TEXT, .help = IGNORED},
    {"org", OPTION_TEXT, .help = IGNORED},
    {"bucket", OPTION_TEXT, .help = IGNORED},
    {0},
};

/* The deliveries to one name, and who has it. */
typedef struct {
    const delivery *deliveries;
    size_t count;
    claim *filter;
    claim *model; /* NULL when the filter exists */
} address;

typedef struct {
    series_batch batch;
    filter_definition *template;
    address *addresses;
    size_t address_count;
    size_t observations;
    size_t created;
} writing;

static void fate_set(const delivery *delivery, line_fate fate)
{
    delivery->line->fate = fate > delivery->line->fate ? fate : delivery->line->fate;
}

/* Lays the scope's problem on these deliveries' lines. False when it is the whole request's. */
static bool problem_pass(writing *writing, const delivery *deliveries, size_t count)
{
    scope *scope = &writing->batch.request->scope;
    if (scope_failure(scope)->status == HTTP_BUSY) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        series_refuse(&writing->batch, deliveries[i].line, deliveries[i].name,
                      scope->problem.detail);
    }
    scope->problem = (problem){0};
    return true;
}

/* The measurement that a field gives, or m. A filter of one measurement takes the field addressed
 * to it, and a line's only field, whatever their keys. */
static size_t field_place(const filter_definition *definition, const delivery *delivery, bool alone)
{
    size_t m = definition->filter.system.measurements;
    if (delivery->field.text.data && !definition->symbols) {
        return m;
    }
    if (m == 1 && (alone || !delivery->whole)) {
        return 0;
    }
    char key[KEY_SIZE];
    line_unescape(delivery->field.key, key, sizeof key);
    return measurement_place(definition, key);
}

static bool field_take(reading_parser *parser, const line_field *field, double *z)
{
    if (!parser->definition->symbols) {
        *z = field->number;
        return true;
    }
    char symbol[KEY_SIZE];
    if (field->text.data) {
        line_unescape(field->text, symbol, sizeof symbol);
    } else {
        number_print(field->number, symbol);
    }
    return reading_symbol(parser, symbol, z);
}

/* Makes one observation of the deliveries that share a time. */
static bool moment_feed(writing *writing, reading_parser *parser, feed *feed,
                        const delivery *deliveries, size_t count)
{
    size_t m = parser->definition->filter.system.measurements;
    reading reading = {{.z = parser->z, .t = deliveries->t, .dt = NAN}, .dated = true};
    bool repeated = feed->dated && deliveries->t <= feed->state[LT_STATE_LAST_T];
    bool any = false;
    for (size_t i = 0; i < m; i++) {
        parser->z[i] = NAN;
    }
    for (size_t i = 0; i < count; i++) {
        size_t place = field_place(parser->definition, &deliveries[i], count == 1);
        if (place < m && !field_take(parser, &deliveries[i].field, &parser->z[place])) {
            return problem_pass(writing, &deliveries[i], 1);
        }
        any = any || place < m;
    }
    if (any && !repeated && !feed_step(feed, &reading)) {
        return problem_pass(writing, deliveries, count);
    }
    writing->observations += any && !repeated;
    for (size_t i = 0; any && i < count; i++) {
        if (field_place(parser->definition, &deliveries[i], count == 1) < m) {
            fate_set(&deliveries[i], repeated ? LINE_REPEATED : LINE_ACCEPTED);
        }
    }
    return true;
}

static bool filter_feed(writing *writing, const address *address, live_filter *filter, feed *feed)
{
    scope *scope = &writing->batch.request->scope;
    const delivery *deliveries = address->deliveries;
    reading_parser parser;
    if (!reading_parser_open(&parser, scope, filter->definition, NULL) ||
        !feed_open(feed, scope, filter, address->count, false)) {
        return false;
    }
    feed->forgiving = true;
    size_t end = 0;
    for (size_t begin = 0; begin < address->count; begin = end) {
        while (end < address->count && deliveries[end].t == deliveries[begin].t) {
            end++;
        }
        if (!moment_feed(writing, &parser, feed, deliveries + begin, end - begin)) {
            return false;
        }
    }
    return true;
}

/* The new filter is kept only if it took a reading. */
static bool template_serve(writing *writing, const address *address)
{
    request *request = writing->batch.request;
    live_filter *filter = live_create(&request->scope, writing->template, (span){0});
    feed feed;
    bool fed = filter && filter_feed(writing, address, filter, &feed);
    if (!fed || feed.log.entry_count == 0) {
        live_destroy(filter);
        return fed;
    }
    writing->created++;
    return live_install(request, address->filter, filter) &&
           feed_commit(&feed, request, address->filter);
}

/* A model takes its rows together, or refuses them together. */
static bool model_serve(writing *writing, const address *address)
{
    request *request = writing->batch.request;
    scope *scope = &request->scope;
    table rows = {.row_count = address->count};
    double *times = table_add_numbers(scope, &rows, "0", COLUMN_DATE);
    double *values = table_add_numbers(scope, &rows, "1", COLUMN_NUMBER);
    if (!times || !values) {
        return false;
    }
    rows.row_count = 0;
    for (size_t i = 0; i < address->count; i++) {
        const delivery *delivery = &address->deliveries[i];
        if (!date_in_range(delivery->t) || delivery->field.text.data) {
            series_refuse(&writing->batch, delivery->line, delivery->name,
                          "a model takes numbers, at times in the years 0 to 9999");
        } else if (rows.row_count == 0 || times[rows.row_count - 1] < delivery->t) {
            times[rows.row_count] = delivery->t;
            values[rows.row_count++] = delivery->field.number;
        }
    }
    if (rows.row_count == 0) {
        return true;
    }
    bool ready = claim_fitted(request, address->model) != NULL;
    bool taken = ready && claim_append(request, address->model, &rows, NULL);
    if (!taken && (!ready || scope->problem.status != HTTP_CONFLICT)) {
        return problem_pass(writing, address->deliveries, address->count);
    }
    scope->problem = (problem){0};
    writing->observations += taken ? rows.row_count : 0;
    for (size_t i = 0; i < address->count; i++) {
        fate_set(&address->deliveries[i], taken ? LINE_ACCEPTED : LINE_REPEATED);
    }
    return true;
}

static bool address_serve(writing *writing, const address *address)
{
    request *request = writing->batch.request;
    if (address->model && address->model->exists) {
        return model_serve(writing, address);
    }
    if (!address->filter->exists) {
        return !writing->template || template_serve(writing, address);
    }
    live_filter *filter = claim_object(request, address->filter);
    if (!filter) {
        return problem_pass(writing, address->deliveries, address->count);
    }
    feed feed;
    return filter_feed(writing, address, filter, &feed) &&
           feed_commit(&feed, request, address->filter);
}

static bool addresses_claim(writing *writing)
{
    request *request = writing->batch.request;
    const delivery *deliveries = writing->batch.deliveries;
    size_t count = writing->batch.delivery_count;
    writing->addresses = LT_ARRAY(&request->scope.arena, address, count);
    double work = 0;
    size_t end = 0;
    for (size_t begin = 0; writing->addresses && begin < count; begin = end) {
        const char *name = deliveries[begin].name;
        while (end < count && strcmp(deliveries[end].name, name) == 0) {
            end++;
        }
        claim *filter = request_claim(request, &filter_type, name);
        bool seeks_model = filter && !filter->exists && !deliveries[begin].whole;
        claim *model = seeks_model ? request_claim(request, &model_type, name) : NULL;
        if (!filter || (seeks_model && !model)) {
            return false;
        }
        const live_filter *live = filter->object;
        const filter_definition *definition = live ? live->definition : writing->template;
        work += definition ? (end - begin) * feed_cost(definition) : 0;
        writing->addresses[writing->address_count++] =
            (address){deliveries + begin, end - begin, filter, model};
    }
    return writing->addresses && lane_for_work(request, work);
}

static bool template_find(writing *writing, const char *name)
{
    request *request = writing->batch.request;
    claim *claim = name_is_valid(name) ? request_claim(request, &filter_type, name) : NULL;
    if (!name_is_valid(name) || (claim && !claim->exists)) {
        return refuse(&request->scope, HTTP_INVALID, "template",
                      "there is no filter called \"%.128s\" to be the template; a PUT creates it",
                      name);
    }
    const live_filter *filter = claim ? claim_object(request, claim) : NULL;
    writing->template = filter ? filter->definition : NULL;
    writing->batch.template = writing->template;
    return filter != NULL;
}

static void writing_answer(const writing *writing)
{
    static const char *const fates[LINE_FATES] = {"unrouted", "repeated", "accepted", "refused"};
    const series_batch *batch = &writing->batch;
    buffer *out = &batch->request->response.body;
    size_t counts[LINE_FATES] = {0};
    for (size_t i = 0; i < batch->line_count; i++) {
        counts[batch->lines[i].fate]++;
    }
    emit_object(out, NULL);
    emit_count(out, "lines", batch->line_count);
    for (line_fate fate = 0; fate < LINE_FATES; fate++) {
        emit_count(out, fates[fate], counts[fate]);
    }
    emit_count(out, "observations", writing->observations);
    emit_count(out, "created", writing->created);
    emit_list(out, "errors");
    emit_json(out, NULL, batch->error_count > 0 ? buffer_span(&batch->errors) : span_of(""));
    emit_list_end(out);
    emit_warnings(out, &batch->request->scope);
    emit_object_end(out);
}

/* The route is raw, so that no line, however bad, has the whole body refused. */
bool filter_write_lines(request *request)
{
    options options;
    span text = request->body.content;
    if (!request_need_lane(request, LANE_WORKER) ||
        !request_options(request, NULL, false, &options)) {
        return false;
    }
    writing writing = {.batch = {request, &options}};
    const char *template = option_text(&options, "template");
    bool done = (!template || template_find(&writing, template)) &&
                series_read(&writing.batch, text) && addresses_claim(&writing);
    for (size_t i = 0; done && i < writing.address_count; i++) {
        done = address_serve(&writing, &writing.addresses[i]);
    }
    done = done && !writing.batch.errors.failed;
    if (done) {
        writing_answer(&writing);
    }
    buffer_release(&writing.batch.errors);
    return done;
}
