/* The threads that do the pending fits. Each takes a lease on one, reads its request from the
 * store, fits at low priority, and commits the outcome. A fit that a stop or a crash interrupts is
 * still in the store, so it starts again here or on another daemon. */
#ifndef API_MODEL_RUNNER_H
#define API_MODEL_RUNNER_H

#include "api/engine/engine.h"

typedef struct runners runners;

/* They can be told of work at once, and look for it once started. NULL on failure. */
runners *runners_create(engine *engine);
bool runners_start(runners *all);

/* A fit may be waiting. Never blocks. */
void runners_notify(runners *all);

/* Interrupts the fits and waits for the threads. */
void runners_stop(runners *all);

/* After runners_stop, and once nothing can notify. Accepts NULL. */
void runners_destroy(runners *all);

size_t runners_busy(runners *all);

/* The summary under which a PUT's query is stored, beside its upload as the body. */
span fit_summary(scope *scope, const parameter *query, size_t count);

/* Reads a lease's note. `stage` points into it. */
void fit_note_read(const char *note, double *fraction, const char **stage);

#endif
