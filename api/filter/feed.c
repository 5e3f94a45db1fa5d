#include "api/filter/feed.h"

#include "api/format/date.h"
#include "api/format/number.h"

/* In nanoseconds. */
#define MOST_NETWORK_WORK 1e5
#define MOST_WORKER_WORK 2e8
#define READING_COST 300.0
#define COST_PER_COMPONENT 100.0

bool lane_for_work(request *request, double nanoseconds)
{
    if (nanoseconds <= MOST_NETWORK_WORK) {
        return true;
    }
    return request_need_lane(request, nanoseconds <= MOST_WORKER_WORK ? LANE_WORKER : LANE_COMPUTE);
}

double feed_cost(const filter_definition *definition)
{
    const lt_filter *filter = &definition->filter;
    return filter->cost + READING_COST + filter->belief_size +
           COST_PER_COMPONENT * (filter->system.states + filter->system.measurements);
}

bool feed_open(feed *feed, scope *scope, live_filter *filter, size_t count, bool covariance)
{
    const lt_filter *core = &filter->definition->filter;
    journal_shape shape = live_shape(filter);
    double checkpoints = core->method->smooth ? (double)count / shape.segment + 1 : 0;
    double states = 3 + checkpoints; /* two here, and a snapshot */
    if (!scope_reserve(scope, lt_runner_bytes(core) + states * shape.state_size * sizeof(double) +
                                  (double)count * journal_row_size(&shape))) {
        return false;
    }
    *feed =
        (struct feed){scope, filter, .log = {&scope->arena, shape, count}, .dated = filter->dated};
    feed->state = LT_MATRIX(&scope->arena, double, 2, shape.state_size);
    if (!feed->state) {
        return false;
    }
    feed->before = feed->state + shape.state_size;
    memcpy(feed->state, filter->state, shape.state_size * sizeof(double));
    covariance = covariance || shape.states <= JOURNAL_MOST_COVARIANCE_STATES;
    return estimate_open(scope, core, covariance, &feed->estimate) &&
           scope_check(scope, lt_runner_open(&feed->runner, core, &scope->arena, &scope->task));
}

static const char *time_spell(double time, bool dated, char text[DATE_TEXT_SIZE])
{
    _Static_assert((int)DATE_TEXT_SIZE >= (int)NUMBER_TEXT_SIZE, "either spelling fits");
    if (dated) {
        date_print(time, text);
    } else {
        number_print(time, text);
    }
    return text;
}

static bool time_check(const feed *feed, const reading *reading)
{
    double t = reading->observation.t;
    double last = feed->state[LT_STATE_LAST_T];
    if (isnan(t)) {
        return true;
    }
    if (reading->dated && !date_in_range(t)) {
        return refuse(feed->scope, HTTP_INVALID, "t",
                      "t lies outside the years 0 to 9999; check its unit");
    }
    if (!isnan(last) && reading->dated != feed->dated) {
        return refuse(feed->scope, HTTP_INVALID, "t", "%s",
                      feed->dated ? "this filter's times are dates, but t is a number; send a "
                                    "date, or set time_unit to declare a Unix time"
                                  : "this filter's times are plain numbers, but t is a date");
    }
    char given[DATE_TEXT_SIZE];
    char latest[DATE_TEXT_SIZE];
    return !(t < last) ||
           refuse(feed->scope, HTTP_CONFLICT, "t",
                  "t is %s, earlier than the last observation's %s; send readings in order",
                  time_spell(t, feed->dated, given), time_spell(last, feed->dated, latest));
}

/* Whether the reading suits the method's model at all. */
static bool model_check(const feed *feed, const lt_observation *observation)
{
    const lt_system *system = &feed->runner.filter->system;
    bool overrides = observation->F.structure != LT_ABSENT ||
                     observation->H.structure != LT_ABSENT ||
                     observation->Q.structure != LT_ABSENT || observation->R.structure != LT_ABSENT;
    if (overrides && !system->x0) {
        return refuse(feed->scope, HTTP_INVALID, NULL, "a filter of kind %s has no F, H, Q or R",
                      feed->filter->definition->kind->name);
    }
    return (!overrides && !(observation->dt < 0)) ||
           scope_check(feed->scope, lt_observation_check(system, observation, &feed->scope->task));
}

bool feed_step(feed *feed, const reading *reading)
{
    scope *scope = feed->scope;
    const lt_observation *observation = &reading->observation;
    if (!time_check(feed, reading) || !model_check(feed, observation)) {
        return false;
    }
    size_t state_bytes = feed->log.shape.state_size * sizeof(double);
    bool checkpointed = feed->runner.filter->method->smooth &&
                        (uint64_t)feed->state[LT_STATE_STEP] % feed->log.shape.segment == 0;
    if (checkpointed || feed->forgiving) {
        memcpy(feed->before, feed->state, state_bytes);
    }
    bool dated = isnan(observation->t) ? feed->dated : reading->dated;
    lt_status status = lt_cancelled(&scope->task)
                           ? LT_CANCELLED
                           : lt_filter_step(&feed->runner, observation, feed->state, NULL);
    if (!scope_check(scope, status) ||
        !estimate_take(scope, &feed->runner, feed->state, dated, &feed->estimate)) {
        if (feed->forgiving) {
            memcpy(feed->state, feed->before, state_bytes);
        }
        return false;
    }
    feed->dated = dated;
    journal_row row = {*observation, feed->state[LT_STATE_LAST_T], feed->estimate,
                       checkpointed ? feed->before : NULL};
    return journal_add(&feed->log, &row);
}

bool feed_commit(feed *feed, request *request, claim *claim)
{
    if (feed->log.entry_count == 0) {
        return true;
    }
    live_filter *filter = feed->filter;
    store_change *change = claim_change(request, claim);
    memcpy(filter->state, feed->state, feed->log.shape.state_size * sizeof(double));
    filter->dated = feed->dated;
    if (live_snapshot_due(filter) && !live_store(feed->scope, filter, change)) {
        return false;
    }
    /* Rows that a long batch has itself pushed out of the history are never written. */
    change->trim_before = live_first_needed(filter);
    change->entries = feed->log.entries;
    change->entry_count = feed->log.entry_count;
    while (change->entry_count > 0 && change->entries->position < change->trim_before) {
        change->entries++;
        change->entry_count--;
    }
    return true;
}
