/* What a kind of model provides: the adapter between a request and one method of core/.
 *
 * An adapter is a few pure functions. `fit` turns options and a table into a record and a result;
 * an action turns the record and a table into an answer. Storing, queueing, progress, cancelling,
 * formats and export are done for it. Actions on one model may run on several threads at once.
 */
#ifndef API_MODEL_KIND_H
#define API_MODEL_KIND_H

#include "api/base/record.h"
#include "api/format/emit.h"
#include "api/format/table.h"

/* A fitted model. It never changes. */
typedef struct {
    const struct model_kind *kind;
    options options; /* those it was fitted with */
    record state;
    span result; /* a run of JSON members */
} fitted;

typedef struct {
    scope *scope;           /* pass &scope->task to core/ */
    const options *options; /* this request's */
    const table *data;      /* NULL when the request has none */
    const fitted *model;    /* NULL in `fit` */

    /* What `fit`, `refit` and `append` leave. For `append` it starts as a copy of the model's.
     * Names that start with a dot are the engine's. */
    record state;

    /* The answer. A fit emits the members of `result` to `out`, and an embedding sets `matrix`.
     * An action sets `matrix` (transform, inverse_transform, sample) or `rows` (forecast, history,
     * backtest; predict, for the CSV form of its answer), and may emit members beside them. */
    buffer out;
    lt_matrix matrix;
    const char *const *matrix_names; /* for the header of a CSV; may be NULL */
    table rows;
    table labels;   /* carried along beside `matrix`; model_features sets it */
    bool refit_due; /* set by `append` to have `refit` run in the background */
} model_call;

typedef bool model_function(model_call *call);

typedef enum {
    ACTION_TRANSFORM,
    ACTION_INVERSE_TRANSFORM,
    ACTION_PREDICT,
    ACTION_SAMPLE,   /* the route declares `n` and `seed` */
    ACTION_FORECAST, /* the route declares forecast_options */
    ACTION_HISTORY,  /* give all rows: the route cuts the window, pages and thins */
    ACTION_BACKTEST,
    ACTION_APPEND, /* deterministic, for it is replayed after a restart; takes no options */
    ACTION_COUNT,
} model_action_id;

typedef struct {
    model_function *run;   /* NULL when the kind has no such action */
    const option *options; /* beside the route's own; may be NULL */

    /* Whether this call takes only microseconds, and so may run on a network thread; may be NULL.
     */
    bool (*is_quick)(const model_call *call);
} model_action;

typedef struct model_kind {
    const char *name;
    const char *summary;
    option_set options; /* up to three groups; `kind`, `seed` and table_options are added */
    bool data_optional;

    /* Checks what it cheaply can, and calls scope_within and scope_reserve, before the work. */
    model_function *fit;
    model_function *refit; /* fits again on the data that the model holds; may be NULL */
    model_action actions[ACTION_COUNT];
} model_kind;

/* Every kind, by place from 0; NULL past the last. */
const model_kind *model_kind_at(size_t place);

/* Helpers for the state */

/* Puts doubles into the state of the model being fitted. */
void model_put_matrix(model_call *call, const char *name, const double *values, size_t rows,
                      size_t cols);

/* A stored matrix of doubles that is not empty. Either size may be RECORD_ANY. */
bool model_load_matrix(model_call *call, const char *name, size_t rows, size_t cols,
                       lt_matrix *matrix);

/* A stored list of texts, none of them NULL, that is not empty. `count` may be RECORD_ANY. */
const record_item *model_load_texts(model_call *call, const char *name, size_t count);

/* Helpers for the kinds whose data is a matrix of features */

/* `missing`: refuse (the default), drop or mean. For a kind to list among its options. */
extern const option missing_options[];

typedef enum {
    MISSING_BY_OPTION, /* refused by row and column, unless the model's `missing` says otherwise */
    MISSING_KEPT,      /* left as NaN */
} missing_policy;

/* The data's features. In a fit: chooses the columns (never `except`, which may be NULL), keeps
 * their names in the state, and emits them as `columns`. In an action: finds the same columns, by
 * name or else by place. Either way there is at least one row, and `labels` is set. */
bool model_features(model_call *call, missing_policy policy, const column *except,
                    lt_matrix *features);

/* Two parts of the above, for a kind whose features are not numbers. The labels are the columns
 * that were not chosen and are text, dates or marked as labels. */
bool model_need_rows(model_call *call);
bool model_collect_labels(model_call *call, const selection *chosen);

/* The data as a complete matrix of `cols` columns whatever their names, as an embedding is. */
bool model_coordinates(model_call *call, size_t cols, lt_matrix *coordinates);

/* Gives `matrix` the names of the fit's features, for an answer in the data's own space. */
bool model_name_features(model_call *call);

/* The embedding that the fit left in `matrix`. */
bool model_embedding(scope *scope, const fitted *model, lt_matrix *embedding);

#endif
