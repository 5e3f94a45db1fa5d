/* A table's rows laid out on a calendar: sorted, merged, and missing wherever a step has no row.
 * Every model of series reads, extends and stores its data this way. */
#ifndef API_MODEL_SERIES_TIMELINE_H
#define API_MODEL_SERIES_TIMELINE_H

#include "api/model/kind.h"
#include "api/model/series/calendar.h"

extern const option timeline_options[]; /* frequency, aggregate */

typedef struct {
    const char *name; /* its group's; NULL when the table is not grouped */
    calendar calendar;
    const double *values; /* (count + ahead) × the layout's width; NaN is missing */
    size_t count;
    size_t ahead; /* steps still to come, whose regressors are known already */
} timeline;

/* Which columns a model's timelines hold. */
typedef struct {
    const char *time; /* NULL when rows are steps */
    const char *const *names;
    size_t width;
    size_t outputs; /* the first so many are modelled, and the rest are regressors */
} timeline_layout;

typedef struct {
    timeline_layout layout;
    timeline *items;
    size_t count;
} timeline_set;

/* Where a layout's columns are in one table. */
typedef struct {
    const table *table;
    const options *options; /* the model's */
    timeline_layout layout;
    const column *time;     /* may be NULL */
    const column **columns; /* one that is NULL is all missing */
} timeline_source;

/* Some rows of a table. */
typedef struct {
    const char *name;
    const size_t *rows; /* NULL for the first `count` */
    size_t count;
} row_group;

/* The source of a fit to one column: the one that `value` names, or the only one that could be it,
 * and then those that `regressors` names. `keys` tell groups apart, and are neither. */
bool timeline_source_of_value(model_call *call, const selection *keys, timeline_source *source);

/* The source of later rows: the layout's columns, by name or else by place among those that are not
 * in `except`. With `regressors_only` the outputs are not looked for. */
bool timeline_source_match(model_call *call, const timeline_layout *layout, const selection *except,
                           bool regressors_only, timeline_source *source);

/* Makes a timeline. It infers a calendar, unless `like` gives the grid. A 422 for two rows on one
 * step without `aggregate`, for a row with no time, and for a grid that is nearly all gaps. */
bool timeline_read(scope *scope, const timeline_source *source, const row_group *group,
                   const calendar *like, timeline *read);

/* Adds rows after the last step, in new memory. Rows with no time column take the next steps. A 409
 * that names the stamp for a step that is taken. */
bool timeline_extend(scope *scope, const timeline_source *source, const row_group *group,
                     timeline *line);

/* A step as a message names it: its date, its time, or "step 7". Never NULL. */
const char *timeline_step_name(scope *scope, const timeline *line, size_t step);

/* The two ways of a model that has one timeline, of all the table's chosen columns: reading it in a
 * fit, and loading it with the call's rows added. */
bool timelines_read_table(model_call *call, timeline_set *set);
bool timelines_load_extended(model_call *call, timeline_set *set, size_t *old_count);

/* Items whose names start with "timeline". Loading copies no values. */
bool timelines_store(model_call *call, const timeline_set *set);
bool timelines_load(const model_call *call, timeline_set *set);

/* The members n_observations, n_missing, and where there are times frequency, start and end. */
void timeline_emit(scope *scope, buffer *out, const timeline_layout *layout, const timeline *line);

#endif
