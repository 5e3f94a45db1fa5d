/* The API with no server in front of it, on a store of its own that is deleted at the end. */
#ifndef TESTS_IN_PROCESS_H
#define TESTS_IN_PROCESS_H

#include "api/api.h"

api *in_process_open(void);
void in_process_close(api *api);

/* `target` may have one query parameter. The response's body is moved to `answer`. */
http_status in_process_call(api *api, const char *method, const char *target, span body,
                            buffer *answer);

#endif
