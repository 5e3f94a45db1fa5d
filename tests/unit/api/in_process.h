/* The API with no server in front of it, on a store of its own that is deleted at the end. */
#ifndef TESTS_IN_PROCESS_H
#define TESTS_IN_PROCESS_H

#include "api/api.h"

api *in_process_open(void);
void in_process_close(api *api);

/* The text of kinds.json, checked; NULL data on failure. */
span in_process_kinds(scope *scope);

/* One of a kind's `calls` there. */
typedef struct {
    const char *method;
    const char *action;
    span body;
} kind_call;

kind_call kind_call_read(scope *scope, span call);

/* `target` may have one query parameter. The response's body is moved to `answer`. A call that
 * takes longer than `seconds` is abandoned, as if its client had left. */
http_status in_process_call(api *api, const char *method, const char *target, span body,
                            double seconds, buffer *answer);

#endif
