#include "api/base/forecast.h"

#include "api/format/date.h"
#include "api/format/number.h"
#include "core/numeric/special.h"

enum {
    FIXED_COLUMNS = 5,
    BYTES_PER_CELL = 48, /* a double, and its name and text in the answer */
    USUAL_COLUMNS = 9,
};

const option forecast_options[] = {
    {"horizon", OPTION_COUNT, .fallback = "10", .min = 1, .max = INFINITY, .help = "Steps ahead"},
    LEVEL_OPTION,
    {0},
};

const option level_options[] = {LEVEL_OPTION, {0}};

bool forecast_admit(scope *scope, size_t horizon, size_t series_count)
{
    return scope_within(scope, LIMIT_HORIZON, horizon, "horizon", NULL) &&
           scope_reserve(scope, (double)horizon * series_count * USUAL_COLUMNS * BYTES_PER_CELL);
}

/* Adds the column mean + z std, in the data's unit. */
static bool add_quantile(scope *scope, const forecast *forecast, const char *name, double z,
                         table *rows)
{
    double *cells = name ? table_add_numbers(scope, rows, name, COLUMN_NUMBER) : NULL;
    if (!cells) {
        return false;
    }
    for (size_t s = 0; s < forecast->series_count; s++) {
        const forecast_series *series = &forecast->series[s];
        for (size_t h = 0; h < forecast->horizon; h++) {
            double value = series->mean[h * series->stride] + z * series->std[h * series->stride];
            *cells = series->restore ? series->restore(series->user, value) : value;
            if (!isfinite(*cells++)) {
                return refuse(scope, HTTP_INVALID, "horizon",
                              "the forecast of %s overflows at step %zu; ask for a shorter horizon",
                              series->name, h + 1);
            }
        }
    }
    return true;
}

static bool add_keys(scope *scope, const forecast *forecast, table *rows)
{
    double *steps = table_add_numbers(scope, rows, "step", COLUMN_NUMBER);
    double *times =
        table_add_numbers(scope, rows, "t", forecast->dated ? COLUMN_DATE : COLUMN_NUMBER);
    const char **names = table_add_texts(scope, rows, "series");
    if (!steps || !times || !names) {
        return false;
    }
    for (size_t s = 0; s < forecast->series_count; s++) {
        const forecast_series *series = &forecast->series[s];
        for (size_t h = 0; h < forecast->horizon; h++) {
            *steps++ = (forecast->backward ? -1.0 : 1.0) * (h + 1);
            *times = series->times ? series->times[h] : NAN;
            *names++ = series->name;
            if (series->times && !(forecast->dated ? date_in_range(*times) : isfinite(*times))) {
                return refuse(scope, HTTP_INVALID, "horizon",
                              "step %zu is past the end of the calendar; ask for a shorter horizon",
                              h + 1);
            }
            times++;
        }
    }
    return true;
}

static bool add_std(scope *scope, const forecast *forecast, table *rows)
{
    bool wanted = false;
    for (size_t s = 0; s < forecast->series_count; s++) {
        wanted |= !forecast->series[s].restore;
    }
    if (!wanted) {
        return true;
    }
    double *cells = table_add_numbers(scope, rows, "std", COLUMN_NUMBER);
    for (size_t s = 0; cells && s < forecast->series_count; s++) {
        const forecast_series *series = &forecast->series[s];
        for (size_t h = 0; h < forecast->horizon; h++) {
            cells[s * forecast->horizon + h] =
                series->restore ? NAN : series->std[h * series->stride];
        }
    }
    return cells != NULL;
}

const char *band_name(scope *scope, const char *side, double level)
{
    size_t length = strlen(side);
    char *name = LT_ARRAY(&scope->arena, char, length + 1 + NUMBER_TEXT_SIZE);
    if (name) {
        *stpcpy(name, side) = '_';
        number_print(level, name + length + 1);
    }
    return name;
}

bool bands_read(scope *scope, const options *options, band_set *bands)
{
    const number_array *levels = &option_get(options, "level")->array;
    if (levels->cols > MOST_BANDS) {
        return refuse(scope, HTTP_INVALID, "level", "give at most %d levels", MOST_BANDS);
    }
    bands->count = 0;
    for (size_t i = 0; i < levels->cols; i++) {
        bool repeated = false;
        for (size_t j = 0; j < i; j++) {
            repeated |= levels->values[j] == levels->values[i];
        }
        if (!repeated) {
            bands->levels[bands->count] = levels->values[i];
            bands->z[bands->count++] = lt_normal_quantile(0.5 + levels->values[i] / 200);
        }
    }
    return true;
}

static bool add_band(scope *scope, const forecast *forecast, double level, double z, table *rows)
{
    return add_quantile(scope, forecast, band_name(scope, "lower", level), -z, rows) &&
           add_quantile(scope, forecast, band_name(scope, "upper", level), z, rows);
}

bool forecast_table(scope *scope, const forecast *forecast, const options *options, table *rows)
{
    band_set bands;
    if (!bands_read(scope, options, &bands)) {
        return false;
    }
    *rows = (table){.row_count = forecast->series_count * forecast->horizon, .named = true};
    size_t unusual = lt_max(FIXED_COLUMNS + 2 * bands.count, USUAL_COLUMNS) - USUAL_COLUMNS;
    if (!scope_reserve(scope, (double)rows->row_count * unusual * BYTES_PER_CELL) ||
        !add_keys(scope, forecast, rows) || !add_quantile(scope, forecast, "value", 0, rows) ||
        !add_std(scope, forecast, rows)) {
        return false;
    }
    for (size_t i = 0; i < bands.count; i++) {
        if (!add_band(scope, forecast, bands.levels[i], bands.z[i], rows)) {
            return false;
        }
    }
    return true;
}
