/* Chooses whatever the caller leaves open in an ARIMA form, and fits it.
 *
 * The steps are those of Hyndman and Khandakar (2008): a seasonal difference by the strength of the
 * season, ordinary ones by the KPSS test, then a search of the orders by AICc. Seasons that are
 * long, fractional or several become Fourier terms. No choice depends on the series' unit.
 */
#ifndef LATENT_SERIES_ARIMA_AUTO_H
#define LATENT_SERIES_ARIMA_AUTO_H

#include <stdint.h>

#include "core/series/arima.h"

/* In place of a count that is to be chosen. */
#define LT_CHOOSE SIZE_MAX

enum {
    LT_ARIMA_MAX_SEARCHED = 10,       /* p and q */
    LT_ARIMA_MAX_CHOSEN_PERIOD = 24,  /* of a seasonal part; longer seasons get Fourier terms */
    LT_ARIMA_MAX_REPEAT_PERIOD = 400, /* of a series that is found to repeat exactly */
};

typedef enum {
    LT_TREND_NONE,
    LT_TREND_CONSTANT, /* a mean, or after one difference a drift */
    LT_TREND_DRIFT,    /* a drift, and a mean too when nothing is differenced */
    LT_TREND_AUTO,     /* by AICc in a search; else a mean when nothing is differenced */
} lt_trend;

typedef struct {
    /* p and q are given or LT_CHOOSE together, and so are P and Q. A period of 0 takes the first
     * season's, if that is short and whole. What is given obeys lt_arima_form_valid. */
    lt_arima_order order;
    lt_arima_order largest; /* the p, q, P and Q that a search may reach */
    lt_trend trend;
    lt_season seasons[LT_MAX_SEASONS]; /* ascending; all harmonics are given, or all LT_CHOOSE */
    size_t regressor_count;
    bool stepwise; /* false tries every order whose p + q + P + Q is at most 5 */
    size_t max_iter;
    double tol;
} lt_arima_request;

typedef struct {
    lt_arima_order order;
    bool mean;
    bool drift;
    double aicc; /* infinite when the fit failed, or has a root next to the unit circle */
} lt_arima_candidate;

typedef struct {
    lt_arima_estimate estimate; /* with standard errors */
    const lt_arima_candidate *candidates;
    size_t candidate_count;
} lt_arima_choice;

/* A form that takes at least as much memory as any that `request` can lead to on `count` steps. */
lt_arima_form lt_arima_largest_form(const lt_arima_request *request, size_t count);

/* Warns of each fallback. Results are in `arena`. Fails as lt_arima_fit. */
lt_status lt_arima_choose(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_request *request, lt_arima_choice *choice);

#endif
