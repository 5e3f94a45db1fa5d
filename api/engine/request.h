/* A request, as its handler sees it.
 *
 * A handler returns true with the answer filled in, or false with the scope's problem set. It also
 * returns false when request_need_lane, request_claim or request_sleep does: the engine then runs
 * it again from the top, later or elsewhere, with a cleared scope and an empty answer. It does the
 * same when a commit loses a race. So a handler changes nothing but what it has claimed.
 *
 * After a handler succeeds, the engine commits its changes, and only then sends the answer.
 */
#ifndef API_ENGINE_REQUEST_H
#define API_ENGINE_REQUEST_H

#include "api/base/options.h"
#include "api/format/table.h"
#include "storage/store.h"

typedef struct request request;
typedef bool request_handler(request *request);

/* Where a handler runs. A request only moves down this list. */
typedef enum {
    LANE_NETWORK, /* some tens of microseconds, and no disk */
    LANE_WORKER,  /* may read the store; work in proportion to the request's size */
    LANE_COMPUTE, /* may take minutes, at low priority */
} lane;

typedef enum {
    ACCESS_OPEN, /* needs no token */
    ACCESS_READ, /* changes nothing, whatever its method */
    ACCESS_WRITE,
} route_access;

typedef struct {
    const char *method;
    const char *path; /* {name} matches a name */
    request_handler *handler;
    route_access access;
    lane lane; /* where it starts; a large body starts no higher than LANE_WORKER */
    option_set options;
    const char *summary;
    const char *takes; /* schemas in the OpenAPI document; NULL for no body */
    const char *gives;
    bool raw; /* only gzip is taken off: `body` is empty, with the bytes as its content */
} route;

typedef struct response {
    http_status status; /* 200 unless the handler sets another */
    const char *type;   /* application/json unless it sets another; a string literal */
    buffer body;
    int file; /* when not -1, the body is this file's first file_size bytes, and it is closed after
               */
    uint64_t file_size;
    const char *header; /* one more header, or NULL; a string literal */
    const char *header_value;
    bool streaming; /* see request_stream */
} response;

struct request {
    /* Filled in by the server. */
    const char *method;
    const char *path;
    const parameter *query;
    size_t query_count;
    const char *accept; /* these headers may be NULL */
    const char *idempotency_key;
    const char *last_event_id;
    buffer upload;

    /* Filled in by the engine. */
    struct engine *engine;
    store *store;
    const route *route;
    char name[STORE_NAME_SIZE]; /* the path's {name}, valid */
    lane lane;
    body body; /* the upload, opened */
    scope scope;

    /* The handler's. `memo` and `context` outlast a rerun. */
    response response;
    uint64_t memo;
    void *context;
};

/* Input */

/* Reads the route's options and `more` (may be NULL) from the query and a form's fields, and when
 * `members` from a JSON object's members too. */
bool request_options(request *request, const option_set *more, bool members, options *options);

/* The same places, for options_peek. */
bool request_source(request *request, bool members, option_source *source);

/* The table: a file, a bare JSON list, or an object's `data`. NULL in `*data` when there is none.
 */
bool request_table(request *request, const options *options, const table **data);

/* The same two, for a query and a body that have been stored. */
typedef struct {
    const parameter *query;
    size_t query_count;
    const body *body;
} input;

input request_input(const request *request);
bool input_source(scope *scope, const input *input, bool members, option_source *source);
bool input_table(scope *scope, const input *input, const options *options, const table **data);

bool name_is_valid(const char *name);

/* Whether a call to the store worked; if not, the problem is set. STORE_ABSENT is a 404. */
bool scope_check_store(scope *scope, store_status status);

/* Makes the scope's problem the response. A handler that does this and returns true refuses the
 * request and still has its changes committed. */
void request_answer_problem(request *request);

/* Sets `context`, the first time, to zeroed memory that lasts as long as the request. */
void *request_keep(request *request, size_t size);

/* Scheduling */

/* True when the request is on that lane or a later one. Otherwise the handler returns false. */
bool request_need_lane(request *request, lane lane);

/* From now on, a commit to this name by any process wakes the request. Call it before looking. */
void request_watch(request *request, store_space space, const char *name);

/* Always false. After request_watch, the handler runs again when its watch is woken, or after
 * `seconds`. */
bool request_sleep(request *request, double seconds);

/* Seconds since the request arrived. */
double request_age(const request *request);

/* Whether the daemon is stopping or the client has gone, and so the request should not sleep. */
bool request_stopping(const request *request);

/* Once this handler has succeeded and its changes are durable, `next` runs and gives the answer.
 * It has no body to read. */
void request_then(request *request, request_handler *next);

/* Server-sent events. A handler calls request_watch, then this, and writes the events that are new
 * since `memo`. It runs again once they are sent: at once if `more`, else when woken. A run that
 * does not call this, or that fails, ends the stream. The engine adds heartbeats. */
void request_stream(request *request, bool more);

/* An event's data is one JSON value, emitted between these two. */
void event_begin(buffer *out, uint64_t id, const char *type);
void event_end(buffer *out);

#endif
