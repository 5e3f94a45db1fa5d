/* Tables as answers: the choice of format, paging, thinning, and the rows of a forecast. */
#ifndef API_ENGINE_ANSWER_H
#define API_ENGINE_ANSWER_H

#include "api/engine/request.h"

extern const option format_options[]; /* format */
extern const option page_options[];   /* limit, after: for a list of names */
extern const option window_options[]; /* from, to, limit, after (a count), max_points */

typedef enum {
    ANSWER_JSON,
    ANSWER_CSV,
    ANSWER_NPY,
} answer_format;

/* From `format`, else from Accept. */
answer_format answer_format_of(const request *request, const options *options);

/* Answers {"rows": [...], members..., "warnings": [...]}, or the table alone as CSV or .npy.
 * `members` is a run of JSON members, and may be empty. `next` is the `after` of the following
 * page as JSON, or NULL on the last; it becomes the member `next` and the header Next-After. */
bool answer_table(request *request, const options *options, const table *rows, span members,
                  const char *next);

/* Answers a page of the names in a space. `describe` writes a row's members after `name`. */
typedef bool name_describer(request *request, const char *name, span summary, buffer *out);
bool answer_names(request *request, store_space space, const char *plural,
                  name_describer *describe);

/* `from` and `to`, both inclusive and infinite when absent. When `dated` they are dates or Unix
 * milliseconds, and come back as seconds. */
bool window_read(scope *scope, const options *options, bool dated, double *from, double *to);

/* At most `most` rows, evenly spread, that keep the first, the last and where they can the rows
 * whose flag columns are set. */
bool table_thin(scope *scope, table *rows, size_t most);

/* Answers the part of a whole table that window_options ask for. Time is the column `t`, or where
 * there is none `step`. With max_points the window is thinned instead of paged. */
bool answer_window(request *request, const options *options, const table *rows, span members);

#endif
