#include "api/base/limits.h"

#include <stdint.h>

#define GIB ((size_t)1 << 30)

const limit_spec limit_specs[LIMIT_COUNT] = {
    [LIMIT_BODY] = {"body_bytes", "max-body", 2 * GIB, "Bytes in a request body, unpacked too"},
    [LIMIT_NESTING] = {"nesting", "max-nesting", 64, "Depth of JSON"},
    [LIMIT_COLUMNS] = {"columns", "max-columns", 100000, "Columns in a table"},
    [LIMIT_STATES] = {"states", "max-states", 100000,
                      "States or measurements of an ensemble or particle filter"},
    [LIMIT_DENSE_STATES] = {"dense_states", "max-dense-states", 2000,
                            "States or measurements where a full matrix of them is kept"},
    [LIMIT_PARTICLES] = {"particles", "max-particles", 5000000, "Particles or ensemble members"},
    [LIMIT_HORIZON] = {"horizon", "max-horizon", 100000, "Steps in a forecast"},
    [LIMIT_DENSE_ROWS] = {"dense_rows", "max-dense-rows", 10000,
                          "Rows for a method that compares every pair"},
    [LIMIT_QUEUE] = {"queue", "max-queue", 1024, "Requests, or fits, waiting for a thread"},
    [LIMIT_CONNECTIONS] = {"connections", "max-connections", 4096, "Open connections"},
    [LIMIT_UPLOAD_SECONDS] = {"upload_seconds", "max-upload-seconds", 600,
                              "Seconds in which a request must arrive"},
    [LIMIT_MEMORY] = {"memory_bytes", "max-memory", PTRDIFF_MAX,
                      "Bytes for all work in progress (default: half of the memory there is)"},
};

limits limits_default(void)
{
    limits defaults;
    for (size_t i = 0; i < LIMIT_COUNT; i++) {
        defaults.of[i] = limit_specs[i].fallback;
    }
    return defaults;
}
