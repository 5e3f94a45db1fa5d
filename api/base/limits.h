/* What a request may ask for. One table, limit_specs, feeds the flags, GET /v1 and the refusals. */
#ifndef API_BASE_LIMITS_H
#define API_BASE_LIMITS_H

#include <stddef.h>

typedef enum {
    LIMIT_BODY, /* bytes, as sent and as unpacked */
    LIMIT_NESTING,
    LIMIT_COLUMNS,
    LIMIT_STATES,       /* or measurements, of a filter that keeps no square matrix of them */
    LIMIT_DENSE_STATES, /* or measurements, of one that does */
    LIMIT_PARTICLES,    /* or ensemble members */
    LIMIT_HORIZON,
    LIMIT_DENSE_ROWS, /* of a method that forms a rows × rows matrix */
    LIMIT_QUEUE,
    LIMIT_CONNECTIONS,
    LIMIT_UPLOAD_SECONDS,
    LIMIT_MEMORY, /* bytes, for all work in progress together */
    LIMIT_COUNT,
} limit_id;

typedef struct {
    size_t of[LIMIT_COUNT];
} limits;

typedef struct {
    const char *name; /* in GET /v1 */
    const char *flag;
    size_t fallback;
    const char *help;
} limit_spec;

extern const limit_spec limit_specs[LIMIT_COUNT];

/* Memory is left unlimited: only the server knows the machine. */
limits limits_default(void);

#endif
