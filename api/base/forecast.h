/* The rows of a forecast, the same for filters and models:
 * step, t, series, value, std, lower_80, upper_80, ..., ordered by series and then by step. */
#ifndef API_BASE_FORECAST_H
#define API_BASE_FORECAST_H

#include "api/format/table.h"

#define LEVEL_OPTION                                                              \
    {                                                                             \
        "level", OPTION_NUMBERS, .fallback = "80,95", .min = 1, .max = 99.999999, \
                                 .help = "The bands' coverage, in percent"        \
    }

extern const option forecast_options[]; /* horizon (from 1), level */
extern const option level_options[];    /* level alone */

enum {
    MOST_BANDS = 100
};

/* The distinct values of `level`, and the normal quantile of each band's upper edge. */
typedef struct {
    double levels[MOST_BANDS];
    double z[MOST_BANDS];
    size_t count;
} band_set;

bool bands_read(scope *scope, const options *options, band_set *bands);

/* One series' normal predictive distributions. Entry h of `mean` and `std` is at h * stride. */
typedef struct {
    const char *name;
    const double *mean;
    const double *std;
    size_t stride;
    const double *times; /* `horizon` of them; NULL leaves `t` null */

    /* When set, a rising map that takes value and bounds back to the data's unit; `std` is then
     * left out. */
    double (*restore)(const void *user, double value);
    const void *user;
} forecast_series;

typedef struct {
    const forecast_series *series;
    size_t series_count;
    size_t horizon;
    bool dated;
    bool backward; /* steps count -1, -2, ... */
} forecast;

/* Checks a horizon against its limit, and reserves memory for that many series' rows. */
bool forecast_admit(scope *scope, size_t horizon, size_t series_count);

/* "lower" and 99.5 give "lower_99.5". */
const char *band_name(scope *scope, const char *side, double level);

/* A 422 when a number is not finite. */
bool forecast_table(scope *scope, const forecast *forecast, const options *options, table *rows);

#endif
