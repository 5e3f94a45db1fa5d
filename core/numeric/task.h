/* How a computation talks to its caller: threads, progress, warnings, cancellation and failure.
 *
 * A zeroed lt_task is valid: it runs on the calling thread and reports nothing. A task belongs to
 * one thread; only lt_cancelled may be called from the body of a parallel loop.
 */
#ifndef LATENT_NUMERIC_TASK_H
#define LATENT_NUMERIC_TASK_H

#include <stdatomic.h>
#include <stdbool.h>

/* Whether a call worked. An outcome such as "reached max_iter" is a result and a warning. */
typedef enum {
    LT_OK,
    LT_INVALID,   /* the input or an option cannot be used */
    LT_NUMERIC,   /* the arithmetic overflowed, or a factorisation failed */
    LT_NO_MEMORY, /* an allocation failed, or its size does not fit */
    LT_CANCELLED,
} lt_status;

enum {
    LT_MESSAGE_SIZE = 320
};

typedef struct lt_pool lt_pool;

typedef struct {
    lt_pool *pool;             /* NULL: no threads but the caller's */
    const atomic_bool *cancel; /* NULL: cannot be cancelled */
    void (*on_progress)(void *user, const char *stage, double fraction);
    void (*on_warning)(void *user, const char *text);
    void *user;

    /* Set by lt_fail. A call that fails without it leaves them empty: see lt_explain. */
    const char *field; /* the option at fault, or NULL; a string literal */
    char message[LT_MESSAGE_SIZE];
} lt_task;

#define LT_PRINTF(text, first) __attribute__((format(printf, text, first)))

/* Returns from the enclosing function unless `call` gives LT_OK. Only where nothing is owned. */
#define LT_TRY(call)                 \
    do {                             \
        lt_status lt_tried = (call); \
        if (lt_tried != LT_OK) {     \
            return lt_tried;         \
        }                            \
    } while (0)

/* Records what is wrong and how to mend it. */
void lt_describe(lt_task *task, const char *field, const char *format, ...) LT_PRINTF(3, 4);

/* lt_fail(task, status, field, format, ...) describes a failure and has the value `status`. */
#define lt_fail(task, status, ...) (lt_describe(task, __VA_ARGS__), (status))

/* The task's message, or a general one for `status` when none was recorded. */
const char *lt_explain(const lt_task *task, lt_status status);

/* Tells the caller something that does not stop the work. */
void lt_warn(lt_task *task, const char *format, ...) LT_PRINTF(2, 3);

/* Reports that `fraction` (0 to 1) of `stage`, a string literal, is done.
 * Returns LT_CANCELLED when the caller wants the work to stop. */
lt_status lt_progress(lt_task *task, const char *stage, double fraction);

bool lt_cancelled(const lt_task *task);

#endif
