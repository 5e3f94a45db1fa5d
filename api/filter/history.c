/* GET /v1/filters/{name}/history. The window is found by bisecting the log's positions, so a page
 * costs its own rows wherever it lies, and memory holds only the rows that are answered.
 */
#include <inttypes.h>

#include "api/engine/answer.h"
#include "api/filter/feed.h"
#include "api/filter/filters.h"
#include "api/filter/past.h"

#define SMOOTHING_STEPS 3.0 /* smoothing a step costs as much as so many steps */

enum {
    CELL_BYTES = 64, /* a double, and its name and text in the answer */
    FIRST_STATE_COLUMN = 2,
};

const option filter_history_options[] = {
    {"smooth", OPTION_FLAG, .fallback = "false",
     .help = "Estimate each step from all observations, the later ones too"},
    {0},
};

/* Steps first to last, and the rows that stand for them. */
typedef struct {
    filter_past past;
    bool timed;
    bool dated;
    uint64_t first;
    uint64_t last;
    size_t width;
    size_t count;
    double *cells; /* count × width, in the order of history_names */
    size_t filled; /* rows so far */
} window;

typedef struct {
    double last_t;
    bool dated;
    bool found;
} probe;

static bool probe_note(void *user, const journal_row *row)
{
    *(probe *)user = (probe){row->last_t, row->estimate.dated, true};
    return false;
}

static bool probe_step(filter_past *past, uint64_t step, probe *found)
{
    *found = (probe){0};
    return past_scan(past, step, probe_note, found) &&
           (found->found || record_damaged(past->scope, "log"));
}

/* The first step of the window whose time is at least `bound`, or above it when `beyond`; or the
 * step after the window. Without times, a step's time is its number. */
static bool step_find(window *window, double bound, bool beyond, uint64_t *step)
{
    uint64_t low = window->first;
    uint64_t high = window->last + 1;
    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        probe at = {middle};
        if (window->timed && !probe_step(&window->past, middle, &at)) {
            return false;
        }
        if (beyond ? at.last_t > bound : at.last_t >= bound) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    *step = low;
    return true;
}

static bool window_find(window *window, const options *options)
{
    filter_past *past = &window->past;
    probe latest = {NAN, true};
    if (past->first <= past->last && !probe_step(past, past->last, &latest)) {
        return false;
    }
    window->timed = !isnan(latest.last_t);
    window->dated = latest.dated;
    window->first = lt_max(past->first, option_count(options, "after") + 1);
    window->last = past->last;
    double from = 0;
    double to = 0;
    uint64_t end = past->last + 1;
    if (!window_read(past->scope, options, window->dated, &from, &to) ||
        (isfinite(from) && !step_find(window, from, false, &window->first)) ||
        (isfinite(to) && !step_find(window, to, true, &end))) {
        return false;
    }
    window->last = end - 1;
    window->first = lt_min(window->first, end);
    return true;
}

/* The row that stands for a step. The first and the last have their own, and those between share
 * the rest evenly. */
static size_t row_of(const window *window, uint64_t step)
{
    uint64_t steps = window->last + 1 - window->first;
    uint64_t place = step - window->first;
    if (steps == window->count || place == 0) {
        return place;
    }
    if (step == window->last || window->count == 2) {
        return window->count - 1;
    }
    return 1 + (size_t)((unsigned __int128)(place - 1) * (window->count - 2) / (steps - 2));
}

static void moments_put(double *cells, const double *x, const double *std, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        cells[FIRST_STATE_COLUMN + 2 * i] = x[i];
        cells[FIRST_STATE_COLUMN + 2 * i + 1] = std[i];
    }
}

/* A row keeps its first step, unless a later one is the first rejected, or the window's last. */
static bool row_keep(void *user, const journal_row *row)
{
    window *window = user;
    const estimate *estimate = &row->estimate;
    double *cells = window->cells + row_of(window, estimate->step) * window->width;
    double *rejected = &cells[window->width - 1];
    bool last = estimate->step == window->last;
    if (cells[0] != 0 && !last && (!estimate->rejected || *rejected != 0)) {
        return true;
    }
    cells[0] = estimate->step;
    cells[1] = estimate->t;
    moments_put(cells, estimate->x, estimate->std, estimate->states);
    memcpy(cells + FIRST_STATE_COLUMN + 2 * estimate->states, row->observation.z,
           estimate->measurements * sizeof *cells);
    cells[window->width - 2] = estimate->nis;
    *rejected = estimate->rejected;
    window->filled = (size_t)(cells - window->cells) / window->width + 1;
    return !last;
}

static void row_smooth(void *user, uint64_t step, const double *x, const double *std)
{
    window *window = user;
    if (step > window->last) {
        return;
    }
    double *cells = window->cells + row_of(window, step) * window->width;
    if (cells[0] == step) {
        moments_put(cells, x, std, window->past.shape.states);
    }
}

static bool symbols_spell(const window *window, column *column)
{
    scope *scope = window->past.scope;
    const filter_definition *definition = window->past.filter->definition;
    const char **texts = LT_ARRAY(&scope->arena, const char *, window->count);
    for (size_t row = 0; texts && row < window->count; row++) {
        double place = column_number(column, row);
        texts[row] = place >= 0 && place < definition->symbol_count
                         ? definition->symbols[(size_t)place]
                         : NULL;
    }
    column->type = COLUMN_TEXT;
    column->texts = texts;
    column->numbers = NULL;
    return texts != NULL;
}

static bool window_tabulate(const window *window, table *rows)
{
    scope *scope = window->past.scope;
    const filter_definition *definition = window->past.filter->definition;
    const char **names = history_names(scope, &definition->filter.system, definition->states,
                                       definition->measurements);
    *rows = (table){.row_count = window->count, .named = true};
    for (size_t i = 0; names && i < window->width; i++) {
        column added = {names[i], COLUMN_NUMBER, .numbers = window->cells + i,
                        .stride = window->width};
        added.type = i == 1 && window->dated ? COLUMN_DATE : added.type;
        added.type = i == window->width - 1 ? COLUMN_FLAG : added.type;
        bool symbolic =
            definition->symbols && i == FIRST_STATE_COLUMN + 2 * window->past.shape.states;
        if ((symbolic && !symbols_spell(window, &added)) || !table_add(scope, rows, added)) {
            return false;
        }
    }
    return names != NULL;
}

static bool window_fill(window *window, bool smooth)
{
    filter_past *past = &window->past;
    scope *scope = past->scope;
    window->width = history_width(&past->filter->definition->filter.system);
    if (!scope_reserve(scope, (double)window->count * window->width * CELL_BYTES)) {
        return false;
    }
    window->cells = LT_MATRIX(&scope->arena, double, window->count + 1, window->width);
    if (!window->cells ||
        (window->count > 0 && !past_scan(past, window->first, row_keep, window))) {
        return false;
    }
    if (window->filled != window->count) {
        return record_damaged(scope, "log");
    }
    uint64_t from = window->count > 0 ? window->first : past->last + 1;
    return !smooth || past_smooth(past, "smooth", from, row_smooth, window);
}

static bool window_answer(request *request, const options *options, window *window)
{
    const filter_past *past = &window->past;
    if (!window_find(window, options)) {
        return false;
    }
    uint64_t steps = window->last + 1 - window->first;
    bool thinned = option_given(options, "max_points");
    window->count = lt_min(steps, option_count(options, thinned ? "max_points" : "limit"));
    const char *next = NULL;
    if (!thinned && window->count < steps) {
        window->last = window->first + window->count - 1;
        next = scope_format(past->scope, "%" PRIu64, window->last);
    }
    bool smooth = option_flag(options, "smooth");
    double rerun = smooth ? SMOOTHING_STEPS * (past->last + 1 - window->first) : 0;
    table rows;
    return lane_for_work(request, rerun * feed_cost(past->filter->definition)) &&
           window_fill(window, smooth) && window_tabulate(window, &rows) &&
           answer_table(request, options, &rows, span_of(""), next);
}

bool filter_history(request *request)
{
    options options;
    window window = {0};
    if (!request_options(request, NULL, false, &options) || !past_open(request, &window.past)) {
        return false;
    }
    bool answered = window_answer(request, &options, &window);
    past_close(&window.past);
    return answered;
}
