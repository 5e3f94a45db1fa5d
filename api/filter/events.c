/* GET /v1/filters/{name}/events. Estimates are read from the log, so each is durable before it is
 * sent, and a client that comes back misses none that the history still holds.
 */
#include "api/filter/filters.h"
#include "api/filter/live.h"
#include "api/format/emit.h"
#include "api/format/number.h"

enum {
    MOST_BYTES_AT_ONCE = 256 << 10
};

const option filter_event_options[] = {
    {"after", OPTION_COUNT,
     .help = "Start after this step; by default from now. Last-Event-ID overrides it"},
    {0},
};

typedef struct {
    bool started;
    uint64_t sent; /* the last step that the client has */
} subscription;

typedef struct {
    buffer *out;
    const char *extra_name;
    subscription *subscription;
} sender;

static bool event_send(void *user, const journal_row *row)
{
    sender *sender = user;
    estimate estimate = row->estimate;
    estimate.extra_name = sender->extra_name;
    event_begin(sender->out, estimate.step, "estimate");
    emit_object(sender->out, NULL);
    estimate_emit(sender->out, &estimate, true);
    emit_object_end(sender->out);
    event_end(sender->out);
    sender->subscription->sent = estimate.step;
    return sender->out->size < MOST_BYTES_AT_ONCE;
}

static bool subscription_start(request *request, uint64_t last, subscription *subscription)
{
    options options;
    if (!request_options(request, NULL, false, &options)) {
        return false;
    }
    double after = option_given(&options, "after") ? option_number(&options, "after") : last;
    const char *id = request->last_event_id;
    if (id && id[0] && (!number_parse(span_of(id), &after) || after < 0 || after != floor(after))) {
        return refuse(&request->scope, HTTP_INVALID, "Last-Event-ID",
                      "Last-Event-ID must be the number of a step");
    }
    subscription->started = true;
    subscription->sent = (uint64_t)fmin(after, last + 1.0);
    return true;
}

static bool events_send(request *request, store_view *view, subscription *subscription)
{
    scope *scope = &request->scope;
    filter_summary summary;
    if (!summary_read(scope, (span){view->summary.data, view->summary.size}, &summary)) {
        return false;
    }
    /* The search for the log's end starts at the last step sent, if that is still there. */
    uint64_t known =
        subscription->sent > summary.snapshot ? subscription->sent - 1 : summary.snapshot;
    uint64_t last = known;
    if (!journal_find_last(scope, view, &last)) {
        return false;
    }
    if (last == known && known != summary.snapshot) {
        last = summary.snapshot;
        if (!journal_find_last(scope, view, &last)) {
            return false;
        }
    }
    if (!subscription->started && !subscription_start(request, last, subscription)) {
        return false;
    }
    /* A client that is ahead was following a filter that has since been replaced. */
    subscription->sent = subscription->sent > last ? 0 : subscription->sent;
    uint64_t from = lt_max(subscription->sent + 1, history_first(lt_max(summary.history, 1), last));
    sender sender = {&request->response.body, summary.extra_name, subscription};
    request_stream(request, false);
    if (from <= last && !journal_scan(scope, view, &summary.shape, from, event_send, &sender)) {
        return false;
    }
    request_stream(request, sender.out->size >= MOST_BYTES_AT_ONCE);
    return true;
}

bool filter_events(request *request)
{
    subscription *subscription = request_keep(request, sizeof *subscription);
    request_watch(request, STORE_FILTER, request->name);
    store_view *view = subscription ? request_view(request, &filter_type, request->name) : NULL;
    bool sent = view && events_send(request, view, subscription);
    store_view_close(view);
    return sent;
}
