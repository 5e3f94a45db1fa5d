/* From a method and a path to a line of the route table. */
#include <stdio.h>

#include "api/api.h"

#define NAME_HOLE "{name}"

static bool path_matches(const char *pattern, const char *path, span *name)
{
    *name = (span){0};
    while (*pattern) {
        if (*pattern == NAME_HOLE[0]) {
            *name = (span){path, strcspn(path, "/")};
            if (name->size == 0) {
                return false;
            }
            path += name->size;
            pattern += strlen(NAME_HOLE);
        } else if (*pattern++ != *path++) {
            return false;
        }
    }
    return path[0] == '\0' || (path[0] == '/' && path[1] == '\0');
}

const char *api_allowed_methods(request *request)
{
    buffer methods = {0};
    span name;
    for (const route *each = api_of(request)->routes; each->method; each++) {
        if (path_matches(each->path, request->path, &name)) {
            buffer_printf(&methods, "%s%s", methods.size ? ", " : "", each->method);
        }
    }
    return buffer_move(&methods, &request->scope.arena).data;
}

/* The pattern with the request's own name in it, so that only the fixed parts are compared. */
static const char *fill_pattern(request *request, const char *pattern)
{
    const char *hole = strstr(pattern, NAME_HOLE);
    size_t before = hole ? (size_t)(hole - pattern) : 0;
    if (!hole || strncmp(pattern, request->path, before) != 0) {
        return hole ? NULL : pattern;
    }
    const char *name = request->path + before;
    return scope_format(&request->scope, "%.*s%.*s%s", (int)before, pattern,
                        (int)strcspn(name, "/"), name, hole + strlen(NAME_HOLE));
}

static bool refuse_route(request *request)
{
    scope *scope = &request->scope;
    const char *allowed = api_allowed_methods(request);
    if (allowed && allowed[0]) {
        return refuse(scope, HTTP_BAD_METHOD, NULL, "%.200s takes %s, not %.20s", request->path,
                      allowed, request->method);
    }
    suggestion nearest = {0};
    for (const route *each = api_of(request)->routes; each->method; each++) {
        const char *candidate = fill_pattern(request, each->path);
        if (candidate) {
            suggestion_offer(&nearest, request->path, candidate);
        }
    }
    return refuse(scope, HTTP_NOT_FOUND, NULL, "there is no route %.200s; %s%.200s%s",
                  request->path, nearest.best ? "did you mean " : "/openapi.json lists them",
                  nearest.best ? nearest.best : "", nearest.best ? "?" : "");
}

static bool take_name(request *request, span name)
{
    if (name.size < sizeof request->name) {
        memcpy(request->name, name.data, name.size);
        request->name[name.size] = '\0';
    }
    return name_is_valid(request->name) ||
           refuse(
               &request->scope, HTTP_INVALID, "name",
               "a name is 1 to 128 letters, digits and . _ : -, and starts with a letter or digit");
}

/* A route with options reads them itself. Probes and browsers may add what they like. */
static bool check_no_options(request *request)
{
    const route *route = request->route;
    options none;
    return route->options.groups[0] || route->access == ACCESS_OPEN ||
           request_options(request, NULL, false, &none);
}

bool api_route(request *request)
{
    const char *method = strcmp(request->method, "HEAD") == 0 ? "GET" : request->method;
    span name;
    for (const route *each = api_of(request)->routes; each->method; each++) {
        if (strcmp(each->method, method) == 0 && path_matches(each->path, request->path, &name)) {
            request->route = each;
            return (!name.data || take_name(request, name)) && check_no_options(request);
        }
    }
    return refuse_route(request);
}
