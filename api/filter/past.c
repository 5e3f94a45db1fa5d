#include "api/filter/past.h"

bool past_open(request *request, filter_past *past)
{
    *past = (filter_past){&request->scope, request_view(request, &filter_type, request->name)};
    past->filter = past->view ? live_read(past->scope, past->view) : NULL;
    past->last = past->filter ? past->filter->snapshot : 0;
    if (!past->filter || !journal_find_last(past->scope, past->view, &past->last)) {
        past_close(past);
        return false;
    }
    past->shape = live_shape(past->filter);
    past->first = history_first(past->filter->definition->history, past->last);
    return true;
}

void past_close(filter_past *past)
{
    lt_arena_release(&past->era_arena);
    definition_release(past->era);
    live_destroy(past->filter);
    store_view_close(past->view);
    *past = (filter_past){0};
}

bool past_scan(filter_past *past, uint64_t from, journal_visitor *visit, void *user)
{
    return journal_scan(past->scope, past->view, &past->shape, from, visit, user);
}

/* Readies the runner with the definition that was in force at `step`. */
static bool era_enter(filter_past *past, uint64_t step)
{
    scope *scope = past->scope;
    const live_filter *filter = past->filter;
    size_t index = past->era ? past->era_index : 0;
    while (index > 0 && step <= filter->eras[index - 1].until) {
        index--;
    }
    while (index < filter->era_count && step > filter->eras[index].until) {
        index++;
    }
    if (past->era && index == past->era_index) {
        return true;
    }
    lt_arena_release(&past->era_arena);
    definition_release(past->era);
    past->era_index = index;
    past->era = index < filter->era_count ? definition_create(scope, filter->eras[index].text)
                                          : definition_retain(filter->definition);
    return past->era &&
           (live_fits(filter, past->era) || record_damaged(scope, "era_definitions")) &&
           scope_check(scope, lt_runner_open(&past->runner, &past->era->filter, &past->era_arena,
                                             &scope->task));
}

static bool checkpoints_need(const filter_past *past, const char *field)
{
    const filter_definition *definition = past->filter->definition;
    return definition->filter.method->smooth ||
           refuse(
               past->scope, HTTP_INVALID, field,
               "a filter of kind %s cannot be run again over its history; kalman, ekf and ukf can",
               definition->kind->name);
}

/* The step before the segment that holds `step`. */
static uint64_t segment_start(const filter_past *past, uint64_t step)
{
    return step - 1 - (step - 1) % past->shape.segment;
}

static bool checkpoint_take(filter_past *past, const journal_row *row, double *state)
{
    const double *checkpoint = row->checkpoint;
    if (!checkpoint || !lt_filter_accepts(&past->filter->definition->filter, checkpoint) ||
        checkpoint[LT_STATE_STEP] + 1 != row->estimate.step) {
        return record_damaged(past->scope, "checkpoint");
    }
    memcpy(state, checkpoint, past->shape.state_size * sizeof *state);
    return true;
}

/* Takes the row's step again. Its warnings were given the first time. */
static bool row_rerun(filter_past *past, const journal_row *row, double *state, double *link)
{
    scope *scope = past->scope;
    size_t warning_count = scope->warning_count;
    bool ran = scope_check(scope, lt_cancelled(&scope->task) ? LT_CANCELLED : LT_OK) &&
               era_enter(past, row->estimate.step) && row_check(scope, past->era, row) &&
               scope_check(scope, lt_filter_step(&past->runner, &row->observation, state, link));
    scope->warning_count = warning_count;
    return ran;
}

/* Smoothing */

/* One segment, run again: states[0] is its checkpoint, and states[i] and links[i - 1] are what its
 * step i left. */
typedef struct {
    filter_past *past;
    uint64_t start;
    size_t length;
    size_t done;
    double *states;
    double *links;
    size_t link_size;
    double *later; /* the smoothed state at the segment's end, from the segment after */
    double *x;     /* and std after it */
} segment;

static double *segment_state(const segment *segment, size_t index)
{
    return segment->states + index * segment->past->shape.state_size;
}

static bool segment_extend(void *user, const journal_row *row)
{
    segment *segment = user;
    filter_past *past = segment->past;
    size_t i = segment->done;
    if (i == 0 && !checkpoint_take(past, row, segment->states)) {
        return false;
    }
    double *state = memcpy(segment_state(segment, i + 1), segment_state(segment, i),
                           past->shape.state_size * sizeof *state);
    return row_rerun(past, row, state, segment->links + i * segment->link_size) &&
           ++segment->done < segment->length;
}

static bool segment_smooth(segment *segment, uint64_t from, smoothed_visitor *visit, void *user)
{
    filter_past *past = segment->past;
    size_t state_bytes = past->shape.state_size * sizeof(double);
    double *std = segment->x + past->shape.states;
    segment->length = lt_min(past->shape.segment, past->last - segment->start);
    segment->done = 0;
    if (!past_scan(past, segment->start + 1, segment_extend, segment) ||
        (segment->done < segment->length && !record_damaged(past->scope, "log"))) {
        return false;
    }
    if (segment->start + segment->length < past->last) {
        memcpy(segment_state(segment, segment->length), segment->later, state_bytes);
    }
    for (size_t i = segment->length; i > 0; i--) {
        lt_filter_estimate(&past->runner, segment_state(segment, i), segment->x, std, NULL);
        visit(user, segment->start + i, segment->x, std);
        if (segment->start + i == from) {
            return true;
        }
        const double *link = segment->links + (i - 1) * segment->link_size;
        if (!scope_check(past->scope,
                         lt_filter_smooth(&past->runner, link, segment_state(segment, i),
                                          segment_state(segment, i - 1)))) {
            return false;
        }
    }
    memcpy(segment->later, segment->states, state_bytes);
    return true;
}

bool past_smooth(filter_past *past, const char *field, uint64_t from, smoothed_visitor *visit,
                 void *user)
{
    lt_arena *arena = &past->scope->arena;
    size_t size = past->shape.state_size;
    size_t length = lt_min(past->shape.segment, past->last);
    segment segment = {past, .link_size = past->filter->definition->filter.link_size};
    if (!checkpoints_need(past, field) ||
        !scope_reserve(past->scope, (length + 2.0) * (size + segment.link_size) * sizeof(double))) {
        return false;
    }
    segment.states = LT_MATRIX(arena, double, length + 1, size);
    segment.links = LT_MATRIX(arena, double, length, segment.link_size);
    segment.later = LT_ARRAY(arena, double, size);
    segment.x = LT_MATRIX(arena, double, 2, past->shape.states);
    if (arena->failed) {
        return false;
    }
    for (uint64_t end = past->last; end >= from; end = segment.start) {
        segment.start = segment_start(past, end);
        if (!segment_smooth(&segment, from, visit, user)) {
            return false;
        }
    }
    return true;
}

/* Inputs */

typedef struct {
    filter_past *past;
    uint64_t from;
    double *start;
    lt_observation *observations;
    bool *rejected;
    double *numbers; /* z and u of each */
    size_t count;
} gathering;

static bool override_keep(scope *scope, lt_operator *matrix)
{
    size_t size = lt_operator_size(matrix);
    if (size == 0) {
        return true;
    }
    if (!scope_reserve(scope, (double)size * sizeof(double))) {
        return false;
    }
    matrix->values = lt_arena_copy(&scope->arena, matrix->values, size, sizeof(double));
    return matrix->values != NULL;
}

static bool input_gather(void *user, const journal_row *row)
{
    gathering *gathering = user;
    filter_past *past = gathering->past;
    scope *scope = past->scope;
    uint64_t step = row->estimate.step;
    if (step == segment_start(past, gathering->from) + 1 &&
        !checkpoint_take(past, row, gathering->start)) {
        return false;
    }
    if (step < gathering->from) {
        return row_rerun(past, row, gathering->start, NULL);
    }
    size_t m = past->shape.measurements;
    double *z = gathering->numbers + gathering->count * (m + past->shape.controls);
    lt_observation *kept = &gathering->observations[gathering->count];
    gathering->rejected[gathering->count++] = row->estimate.rejected;
    *kept = row->observation;
    kept->z = memcpy(z, kept->z, m * sizeof *z);
    kept->u = kept->u ? memcpy(z + m, kept->u, past->shape.controls * sizeof *z) : NULL;
    return row_check(scope, past->filter->definition, row) && override_keep(scope, &kept->F) &&
           override_keep(scope, &kept->H) && override_keep(scope, &kept->Q) &&
           override_keep(scope, &kept->R);
}

bool past_read_inputs(filter_past *past, const char *field, size_t most, past_inputs *inputs)
{
    lt_arena *arena = &past->scope->arena;
    size_t count = lt_min(most, past->last + 1 - past->first);
    size_t width = past->shape.measurements + past->shape.controls;
    if (!checkpoints_need(past, field) ||
        !scope_reserve(past->scope,
                       count * (sizeof(lt_observation) + 1.0 + width * sizeof(double)))) {
        return false;
    }
    gathering gathering = {
        .past = past,
        .from = past->last + 1 - count,
        .start = lt_arena_copy(arena, past->filter->state, past->shape.state_size, sizeof(double)),
        .observations = LT_ARRAY(arena, lt_observation, count),
        .rejected = LT_ARRAY(arena, bool, count),
        .numbers = LT_MATRIX(arena, double, count, width),
    };
    if (arena->failed || (count > 0 && !past_scan(past, segment_start(past, gathering.from) + 1,
                                                  input_gather, &gathering))) {
        return false;
    }
    *inputs =
        (past_inputs){gathering.start, gathering.observations, gathering.rejected, gathering.count};
    return true;
}
