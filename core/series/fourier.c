/* Fourier terms, and how many of them a season needs.
 *
 * Every candidate wave is fitted by backfitting, which takes O(n) a wave and no matrix. A wave's
 * power is then set against the spectrum, at its own frequency, of an autoregression fitted to what
 * is left; so a wandering level, whose power lies at low frequencies, is not taken for a season.
 * For a wave that is not there the ratio is about chi-square with two degrees of freedom.
 */
#include "core/series/fourier.h"

#include <complex.h>
#include <math.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"
#include "core/numeric/special.h"
#include "core/series/statistics.h"

static const double LEAST_PENALTY = 6; /* for one wave; chance exceeds it one time in twenty */
static const double LEAST_NOISE = 1e-8;

enum {
    SWEEPS = 4,
    NOISE_ORDER = 8,
};

typedef struct {
    double frequency; /* radians a step; 0 for a wave that an earlier season has */
    double complex amplitude;
} wave;

typedef struct {
    double variance;
    double ar[NOISE_ORDER];
} spectrum;

void lt_fourier_pair(double period, size_t harmonic, size_t step, double pair[2])
{
    double turn = fmod(harmonic * (step + 1.0), period) / period;
    pair[0] = turn == 0.5 ? 0 : sin(2 * LT_PI * turn);
    pair[1] = cos(2 * LT_PI * turn);
}

static size_t harmonics_tried(const lt_season *season)
{
    return (size_t)fmin(season->period / 2, LT_MAX_CHOSEN_HARMONICS);
}

/* Two waves are one when they drift apart by under half a cycle over the series. */
static void waves_list(const lt_season *seasons, size_t count, wave *waves)
{
    size_t listed = 0;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        for (size_t k = 1; k <= harmonics_tried(&seasons[i]); k++) {
            double frequency = 2 * LT_PI * k / seasons[i].period;
            for (size_t j = 0; j < listed; j++) {
                frequency = fabs(waves[j].frequency - frequency) * count < LT_PI ? 0 : frequency;
            }
            waves[listed++].frequency = frequency;
        }
    }
}

static void line_remove(double *residuals, size_t count)
{
    double centre = 0;
    lt_summary summary = lt_summarize(residuals, count);
    for (size_t t = 0; t < count; t++) {
        centre += isnan(residuals[t]) ? 0 : (double)t / summary.observed;
    }
    double product = 0;
    double squares = 0;
    for (size_t t = 0; t < count; t++) {
        if (!isnan(residuals[t])) {
            product += (t - centre) * residuals[t];
            squares += (t - centre) * (t - centre);
        }
    }
    for (size_t t = 0; t < count; t++) {
        residuals[t] -= summary.mean + (squares > 0 ? (t - centre) * product / squares : 0);
    }
}

/* Projects the residuals on the wave's cosine and then its sine, as if they were orthogonal, and
 * moves that part from them to the wave. */
static void wave_improve(wave *wave, double *residuals, size_t count, size_t observed)
{
    double complex turn = cexp(I * wave->frequency);
    double complex phase = 1;
    double complex sum = 0;
    for (size_t t = 0; t < count; t++) {
        sum += isnan(residuals[t]) ? 0 : residuals[t] * phase;
        phase *= turn;
    }
    bool alternates = fabs(wave->frequency - LT_PI) * count < LT_PI;
    double complex amplitude = (alternates ? 1 : 2) * sum / observed;
    phase = 1;
    for (size_t t = 0; t < count; t++) {
        residuals[t] -= creal(amplitude) * creal(phase) + cimag(amplitude) * cimag(phase);
        phase *= turn;
    }
    wave->amplitude += amplitude;
}

/* Yule-Walker. The variance allows for the `fitted` numbers taken out of the residuals. */
static spectrum spectrum_estimate(double *residuals, size_t count, size_t observed, size_t fitted)
{
    spectrum noise;
    double acf[NOISE_ORDER + 1];
    double pacf[NOISE_ORDER];
    lt_interpolate(residuals, count);
    lt_autocorrelations(residuals, count, NOISE_ORDER, acf);
    double share = lt_partial_autocorrelations(acf, NOISE_ORDER, pacf, noise.ar);
    double freedom = fmax((double)observed - fitted, 1) / observed;
    noise.variance = share * lt_dot(residuals, residuals, count) / (count * freedom);
    return noise;
}

static double spectrum_at(const spectrum *noise, double frequency)
{
    double complex response = 1;
    for (size_t j = 0; j < NOISE_ORDER; j++) {
        response -= noise->ar[j] * cexp(I * frequency * (j + 1.0));
    }
    return fmax(noise->variance / creal(response * conj(response)), LEAST_NOISE);
}

static size_t harmonics_worth_keeping(const wave *waves, size_t count, const spectrum *noise,
                                      size_t observed)
{
    double penalty = fmax(LEAST_PENALTY, log(observed));
    double score = 0;
    double best_score = 0;
    size_t best = 0;
    for (size_t k = 0; k < count; k++) {
        if (waves[k].frequency > 0) {
            double power = observed * pow(cabs(waves[k].amplitude), 2) / 2;
            score += power / spectrum_at(noise, waves[k].frequency) - penalty;
        }
        if (score > best_score) {
            best_score = score;
            best = k + 1;
        }
    }
    return best;
}

static lt_status waves_fit(const lt_task *task, wave *waves, size_t wave_count, double *residuals,
                           size_t count, size_t observed)
{
    for (size_t sweep = 0; sweep < SWEEPS; sweep++) {
        line_remove(residuals, count);
        for (size_t k = 0; k < wave_count; k++) {
            if (lt_cancelled(task)) {
                return LT_CANCELLED;
            }
            if (waves[k].frequency > 0) {
                wave_improve(&waves[k], residuals, count, observed);
            }
        }
    }
    return LT_OK;
}

lt_status lt_fourier_choose(const lt_task *task, const double *values, size_t count,
                            lt_season *seasons)
{
    size_t wave_count = 0;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        seasons[i].harmonics = 0;
        wave_count += harmonics_tried(&seasons[i]);
    }
    lt_summary summary = lt_summarize(values, count);
    if (summary.spread == 0) {
        return LT_OK;
    }
    lt_arena arena = {0};
    double *residuals = LT_ARRAY(&arena, double, count);
    if (!residuals) {
        return LT_NO_MEMORY;
    }
    for (size_t t = 0; t < count; t++) {
        residuals[t] = (values[t] - summary.mean) / summary.spread;
    }
    wave waves[LT_MAX_SEASONS * LT_MAX_CHOSEN_HARMONICS] = {0};
    waves_list(seasons, count, waves);
    lt_status status = waves_fit(task, waves, wave_count, residuals, count, summary.observed);
    spectrum noise = spectrum_estimate(residuals, count, summary.observed, 2 * wave_count + 2);
    const wave *next = waves;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        size_t tried = harmonics_tried(&seasons[i]);
        seasons[i].harmonics = harmonics_worth_keeping(next, tried, &noise, summary.observed);
        next += tried;
    }
    lt_arena_release(&arena);
    return status;
}
