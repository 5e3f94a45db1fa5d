/* A request's target, split and unescaped here because libmicrohttpd unescapes %2F and %00 before
 * routing, and turns the + of +02:00 into a space. */
#ifndef SERVER_URI_H
#define SERVER_URI_H

#include "api/engine/request.h"

/* Sets the request's path and query, in `arena`. False when memory is short.
 * An escaped NUL, and in the path an escaped slash, stay escaped. */
bool uri_read(lt_arena *arena, const char *target, request *request);

#endif
