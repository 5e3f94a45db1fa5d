/* One piece of work: the memory it has taken, and what it has to tell the caller.
 *
 * Throughout api/, a function that takes a scope allocates its results in the scope's arena, and
 * on failure returns false or NULL with the scope's problem set. One shortcut: when an arena
 * allocation fails it is enough to return false, for a failure with no problem set means no memory.
 */
#ifndef API_BASE_SCOPE_H
#define API_BASE_SCOPE_H

#include "api/base/limits.h"
#include "core/numeric/arena.h"
#include "core/numeric/task.h"

typedef enum {
    HTTP_OK = 200,
    HTTP_CREATED = 201,
    HTTP_ACCEPTED = 202,
    HTTP_NO_CONTENT = 204,
    HTTP_UNREADABLE = 400,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_BAD_METHOD = 405,
    HTTP_TIMEOUT = 408,
    HTTP_CONFLICT = 409,
    HTTP_TOO_LARGE = 413,
    HTTP_INVALID = 422,
    HTTP_DAMAGED = 500,
    HTTP_BUSY = 503,
    HTTP_FULL = 507,
} http_status;

enum {
    PROBLEM_FIELD_SIZE = 132,
    PROBLEM_DETAIL_SIZE = 512,
    SCOPE_MAX_WARNINGS = 20,
};

typedef struct {
    http_status status; /* 0 while all is well */
    size_t line;        /* in a file, from 1; 0 for none */
    char field[PROBLEM_FIELD_SIZE];
    char detail[PROBLEM_DETAIL_SIZE];
} problem;

/* The memory that all scopes share. */
typedef struct {
    atomic_size_t reserved;
} budget;

typedef struct scope {
    lt_arena arena;
    lt_task task; /* for calls into core/; its warnings land below */
    const limits *limits;
    budget *budget; /* NULL: only the limit itself is checked */
    size_t reserved;
    bool crowded; /* a reservation failed only because of other work */
    const char *warnings[SCOPE_MAX_WARNINGS];
    size_t warning_count;
    problem problem;
} scope;

/* A scope points to itself, so it must not be copied. `budget` and `pool` may be NULL. */
void scope_open(scope *scope, const limits *limits, budget *budget, lt_pool *pool);

/* Frees the memory and forgets the problem and warnings. The scope stays usable. */
void scope_clear(scope *scope);

void scope_describe(scope *scope, http_status status, const char *field, const char *format, ...)
    LT_PRINTF(4, 5);

/* refuse(scope, status, field, format, ...) sets the problem and is false. The text says what is
 * wrong and how to mend it; `field` names the option or column, or is NULL. */
#define refuse(scope, ...) (scope_describe(scope, __VA_ARGS__), false)

/* Makes a failure of core/ the scope's problem. */
void scope_adopt_failure(scope *scope, lt_status status);

/* Whether a call into core/ worked; if not, its failure is the scope's problem. */
static inline bool scope_check(scope *scope, lt_status status)
{
    if (status != LT_OK) {
        scope_adopt_failure(scope, status);
    }
    return status == LT_OK;
}

/* The problem of a call that has failed, with the shortcut above filled in. */
const problem *scope_failure(scope *scope);

/* A repeated warning is kept once. */
void scope_warn(scope *scope, const char *format, ...) LT_PRINTF(2, 3);

char *scope_format(scope *scope, const char *format, ...) LT_PRINTF(2, 3);

/* A 413 that names the limit and its flag when `value` is above it. `advice` may be NULL. */
bool scope_within(scope *scope, limit_id limit, double value, const char *field,
                  const char *advice);

/* Sets memory aside before work starts, until the scope is cleared: 413 when the budget could never
 * hold it, 503 when it cannot now. A double, so that a product of sizes cannot overflow. */
bool scope_reserve(scope *scope, double bytes);

#endif
