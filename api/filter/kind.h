/* What a kind of filter provides: the adapter from a definition to one method of core/.
 *
 * `build` is a pure function of the options. It runs when a filter is created, tuned, imported or
 * loaded. Observations, storage, history, smoothing, forecasts and events are done for it.
 *
 * A definition {"model": NAME, ...} is resolved first: the model's state holds a JSON object in its
 * text item "filter_definition", and the members beside `model` add to it or override it.
 */
#ifndef API_FILTER_KIND_H
#define API_FILTER_KIND_H

#include "api/base/options.h"
#include "core/filter/filter.h"

typedef struct {
    scope *scope;
    const options *options; /* gone after `build`: copy what the filter keeps */
    lt_arena *arena;        /* lasts as long as the filter */

    /* `build` sets its method, settings and system; lt_filter_prepare follows. The system's dt,
     * gate, max_rejections and seed are set already. */
    lt_filter *filter;

    /* Set by draft_name. */
    const char *const *states;
    const char *const *measurements;

    /* For a kind whose one measurement is a symbol: z reaches the method as its place in this list,
     * and the method's `outputs` are the symbols' probabilities. In `arena`. */
    const char *const *symbols;
    size_t symbol_count;
} filter_draft;

typedef struct {
    const char *name;
    const char *summary;

    /* Up to four groups. Every kind also has kind, model, states, measurements, dt, gate,
     * max_rejections, history and seed. */
    option_set options;

    /* Calls scope_within for its sizes. Memory for the state and the work is reserved for it. */
    bool (*build)(filter_draft *draft);
} filter_kind;

/* The kinds in turn; NULL after the last. */
const filter_kind *filter_kind_at(size_t index);

/* x0, P0, F, B, A, Q, Qc, preset, dimensions, q, H, R, angles */
extern const option system_options[];

/* Reads system_options into the system, and calls draft_name. `limit` bounds the states and the
 * measurements: LIMIT_DENSE_STATES, or LIMIT_STATES for a method that keeps no square of them.
 *
 * Where the kind declares `f`, `ode` and `h` (as OPTION_JSON), they count as the dynamics and the
 * measurement, and `h` gives m: its length, or for {"each": ...} the length of `measurements`,
 * `measurement_positions` or R, else n. With `log_likelihood`, H, h and R may all be absent, and
 * m is found as for "each" but is 1 by default. The kind compiles its expressions afterwards, and
 * raises system.controls to what they use. */
bool draft_read_system(filter_draft *draft, limit_id limit);

/* Names the components from `states` and `measurements`, once the system has its two sizes. */
bool draft_name(filter_draft *draft);

#endif
