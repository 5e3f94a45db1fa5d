/* A table as the sequences of observations that a state-space model is fitted to. */
#include "api/model/kinds/latent.h"
#include "api/model/kinds/state_space.h"

/* Leaves room for a vague prior, which is some orders larger. */
#define LARGEST_MEAN_SQUARE 1e290

/* The columns that `measurements` names, where they all exist; else the usual choice. */
static bool outputs_choose(model_call *call, const column *const *others, size_t other_count,
                           selection *outputs)
{
    const option_value *named = option_get(call->options, "measurements");
    bool by_name = named->name_count > 0 && !option_given(call->options, "columns");
    for (size_t c = 0; c < named->name_count; c++) {
        by_name = by_name && table_find(call->data, named->names[c]);
    }
    return by_name
               ? table_pick(call->scope, call->data, named->names, named->name_count,
                            "measurements", outputs)
               : table_select(call->scope, call->data, call->options, others, other_count, outputs);
}

/* The measurements and then the controls. */
static bool source_choose(model_call *call, timeline_source *source)
{
    scope *scope = call->scope;
    const table *data = call->data;
    const option_value *controls = option_get(call->options, "controls");
    const column **others = LT_ARRAY(&scope->arena, const column *, controls->name_count + 1);
    if (!others || !table_time(scope, data, call->options, &others[0])) {
        return false;
    }
    for (size_t c = 0; c < controls->name_count; c++) {
        others[1 + c] = table_need(scope, data, controls->names[c], "controls");
        if (!others[1 + c]) {
            return false;
        }
    }
    selection outputs;
    if (!outputs_choose(call, others, controls->name_count + 1, &outputs)) {
        return false;
    }
    size_t width = outputs.count + controls->name_count;
    const column **columns = LT_ARRAY(&scope->arena, const column *, width);
    const char **names = LT_ARRAY(&scope->arena, const char *, width);
    for (size_t c = 0; columns && names && c < width; c++) {
        columns[c] = c < outputs.count ? outputs.columns[c] : others[1 + c - outputs.count];
        names[c] = data->named || data->column_count > 1 ? columns[c]->name : "value";
        if (!table_check_numeric(scope, data, columns[c], columns[c]->name)) {
            return false;
        }
    }
    timeline_layout layout = {others[0] ? others[0]->name : NULL, names, width, outputs.count};
    *source = (timeline_source){data, call->options, layout, others[0], columns};
    return columns && names && scope_within(scope, LIMIT_DENSE_STATES, width, "columns", NULL) &&
           scope_reserve(scope, (sizeof(stamp) + 3.0 * sizeof(double)) * data->row_count);
}

static bool times_assign(model_call *call, const column *time, const row_group *rows,
                         lt_observation *observations)
{
    for (size_t i = 0; i < rows->count; i++) {
        observations[i].t = column_number(time, rows->rows[i]);
        if (isnan(observations[i].t) || (i > 0 && observations[i].t < observations[i - 1].t)) {
            return refuse(call->scope, HTTP_INVALID, time->name,
                          "%s has no time, or one before the last; sort the rows, and part several "
                          "sequences with `lengths`",
                          table_place(call->scope, call->data, rows->rows[i]));
        }
    }
    return true;
}

/* Lays each sequence out on a timeline, whose gaps make it longer than its rows. */
static bool sequences_read(model_call *call, const timeline_source *source, const column *time,
                           const size_t *row_counts, state_space_data *data)
{
    scope *scope = call->scope;
    size_t count = data->recordings.count;
    size_t *rows = LT_ARRAY(&scope->arena, size_t, call->data->row_count);
    size_t *lengths = LT_ARRAY(&scope->arena, size_t, count);
    timeline *lines = LT_ARRAY(&scope->arena, timeline, count);
    for (size_t i = 0; rows && i < call->data->row_count; i++) {
        rows[i] = i;
    }
    for (size_t i = 0, first = 0; i < count; first += row_counts[i++]) {
        if (scope->arena.failed ||
            !timeline_read(scope, source, &(row_group){NULL, rows + first, row_counts[i]}, NULL,
                           &lines[i])) {
            return false;
        }
        lengths[i] = lines[i].count;
        data->steps += lengths[i];
    }
    double per_step = 2.0 * sizeof(lt_observation) + source->layout.width * sizeof(double);
    lt_observation *all = scope_reserve(scope, per_step * data->steps)
                              ? LT_ARRAY(&scope->arena, lt_observation, data->steps)
                              : NULL;
    for (size_t i = 0, first = 0; all && i < count; first += lengths[i++]) {
        lt_observation *own =
            state_space_observe(&scope->arena, &source->layout, &lines[i], 0, lengths[i]);
        if (!own ||
            (data->exact_times &&
             !times_assign(call, time, &(row_group){NULL, rows + first, lengths[i]}, own))) {
            return false;
        }
        memcpy(all + first, own, lengths[i] * sizeof *own);
    }
    data->recordings = (lt_recordings){all, lengths, count};
    data->series = (timeline_set){source->layout, lines + count - 1, 1};
    return all != NULL;
}

static double data_mean_square(const state_space_data *data)
{
    double mean = 0;
    size_t count = 0;
    for (size_t t = 0; t < data->steps; t++) {
        for (size_t j = 0; j < data->series.layout.outputs; j++) {
            double z = data->recordings.observations[t].z[j];
            mean += isnan(z) ? 0 : (z * z - mean) / ++count;
        }
    }
    return mean == 0 ? 1 : mean;
}

static bool data_drifts(const state_space_data *data)
{
    const double most_offset = 0.5;   /* in standard deviations */
    const double least_change = 0.02; /* of the variance, which is an autocorrelation of 0.99 */
    for (size_t j = 0; j < data->series.layout.outputs; j++) {
        double count = 0;
        double mean = 0;
        double squares = 0;
        double changes = 0;
        double last = 0;
        for (size_t t = 0; t < data->steps; t++) {
            double z = data->recordings.observations[t].z[j];
            if (!isnan(z)) {
                changes += count > 0 ? (z - last) * (z - last) : 0;
                squares += (z - mean) * (z - mean) * count / (count + 1);
                mean += (z - mean) / ++count;
                last = z;
            }
        }
        if (fabs(mean) > most_offset * sqrt(squares / count) || changes < least_change * squares) {
            return true;
        }
    }
    return false;
}

bool state_space_read(model_call *call, state_space_data *data)
{
    const options *given = call->options;
    timeline_source source;
    const size_t *row_counts = NULL;
    *data = (state_space_data){0};
    if (!source_choose(call, &source) ||
        !latent_lengths(call, call->data->row_count, &row_counts, &data->recordings.count)) {
        return false;
    }
    const column *time = source.time;
    data->exact_times = time && (option_given(given, "A") || option_given(given, "preset") ||
                                 option_given(given, "Qc"));
    if (data->exact_times) {
        source.time = NULL;
        source.layout.time = NULL;
        record_put_number(call->scope, &call->state, "dated", time->type == COLUMN_DATE);
    }
    if (!sequences_read(call, &source, time, row_counts, data)) {
        return false;
    }
    data->drifts = data_drifts(data);
    record_put_number(call->scope, &call->state, "drifts", data->drifts);
    data->mean_square = data_mean_square(data);
    return data->mean_square < LARGEST_MEAN_SQUARE ||
           refuse(call->scope, HTTP_INVALID, "data", "squares of the data overflow; rescale it");
}
