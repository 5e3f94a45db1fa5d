#include "api/base/scope.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MIB (1024.0 * 1024.0)

static void collect_warning(void *user, const char *text)
{
    scope *scope = user;
    for (size_t i = 0; i < scope->warning_count; i++) {
        if (strcmp(scope->warnings[i], text) == 0) {
            return;
        }
    }
    if (scope->warning_count == SCOPE_MAX_WARNINGS) {
        scope->warnings[SCOPE_MAX_WARNINGS - 1] = "further warnings are left out";
        return;
    }
    const char *copy = lt_arena_text(&scope->arena, text, strlen(text));
    if (copy) {
        scope->warnings[scope->warning_count++] = copy;
    }
}

void scope_open(scope *scope, const limits *limits, budget *budget, lt_pool *pool)
{
    memset(scope, 0, sizeof *scope);
    scope->task.pool = pool;
    scope->task.on_warning = collect_warning;
    scope->task.user = scope;
    scope->limits = limits;
    scope->budget = budget;
}

void scope_clear(scope *scope)
{
    lt_arena_release(&scope->arena);
    if (scope->budget && scope->reserved > 0) {
        scope->budget->reserved -= scope->reserved;
    }
    scope->reserved = 0;
    scope->crowded = false;
    scope->warning_count = 0;
    scope->problem.status = 0;
    scope->task.field = NULL;
    scope->task.message[0] = '\0';
}

void scope_describe(scope *scope, http_status status, const char *field, const char *format, ...)
{
    /* Built aside, so that a caller may quote the problem it is replacing. */
    problem described = {.status = status};
    snprintf(described.field, sizeof described.field, "%s", field ? field : "");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(described.detail, sizeof described.detail, format, arguments);
    va_end(arguments);
    scope->problem = described;
}

void scope_adopt_failure(scope *scope, lt_status status)
{
    bool passing = status == LT_NO_MEMORY || status == LT_CANCELLED;
    scope_describe(scope, passing ? HTTP_BUSY : HTTP_INVALID, scope->task.field, "%s",
                   lt_explain(&scope->task, status));
    scope->task.field = NULL;
    scope->task.message[0] = '\0';
}

const problem *scope_failure(scope *scope)
{
    if (scope->problem.status == 0 || scope->arena.failed) {
        scope_describe(scope, HTTP_BUSY, NULL, "there is not enough memory; try again later");
    }
    return &scope->problem;
}

void scope_warn(scope *scope, const char *format, ...)
{
    char text[PROBLEM_DETAIL_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    collect_warning(scope, text);
}

char *scope_format(scope *scope, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *text = LT_ARRAY(&scope->arena, char, (size_t)length + 1);
    if (text) {
        va_start(arguments, format);
        vsnprintf(text, (size_t)length + 1, format, arguments);
        va_end(arguments);
    }
    return text;
}

bool scope_within(scope *scope, limit_id limit, double value, const char *field, const char *advice)
{
    if (value <= (double)scope->limits->of[limit]) {
        return true;
    }
    return refuse(scope, HTTP_TOO_LARGE, field, "%.0f is over the limit %s of %zu (--%s)%s%s",
                  value, limit_specs[limit].name, scope->limits->of[limit], limit_specs[limit].flag,
                  advice ? "; " : "", advice ? advice : "");
}

bool scope_reserve(scope *scope, double bytes)
{
    size_t limit = scope->limits->of[LIMIT_MEMORY];
    double needed = bytes + (double)scope->reserved;
    if (!(needed <= (double)limit)) {
        return refuse(scope, HTTP_TOO_LARGE, NULL,
                      "this needs about %.0f MiB, over the limit memory_bytes of %.0f MiB "
                      "(--max-memory); ask for less",
                      needed / MIB, (double)limit / MIB);
    }
    size_t amount = (size_t)bytes;
    if (amount == 0) {
        return true;
    }
    if (scope->budget && atomic_fetch_add(&scope->budget->reserved, amount) + amount > limit) {
        scope->budget->reserved -= amount;
        scope->crowded = true;
        return refuse(scope, HTTP_BUSY, NULL,
                      "other work holds the memory this needs (limit memory_bytes, --max-memory); "
                      "try again shortly");
    }
    scope->reserved += amount;
    return true;
}
