/* The Kalman filter of a stationary ARMA process in O(m) a step.
 *
 * The state is the forecasts of the next m values, so the transition T is a shift that ends with
 * the autoregression. From the stationary start the covariance changes by rank one each step,
 * P' - P = -L Lᵀ / K[0], and its first column K and the vector L follow Schur's recursion
 *
 *     ρ = L[0] / K[0],    K' = K - ρ L,    L' = T (L - ρ K),
 *
 * from K = γ(0 ... m - 1) and L = γ(1 ... m), with no matrix at all. These are the Chandrasekhar
 * recursions of Morf, Sidhu and Kailath (1974), which Mélard (1984) applied to ARMA. Once L has
 * died away the gain is steady and only the state moves.
 */
#include <math.h>
#include <string.h>

#include "core/numeric/simd.h"
#include "core/series/schur_internal.h"

typedef double lanes __attribute__((vector_size(LT_LANES * sizeof(double)), aligned(8)));

static const double STEADY = 1e-18;         /* |L|², by which K would still change */
static const double LARGE_PRODUCT = 1e100;  /* of variances: time to take its logarithm */
static const double LEAST_VARIANCE = 0.999; /* 1 but for rounding */

enum {
    CHECK_EVERY = 16
};

typedef struct {
    size_t count;
    size_t degree;
    size_t lags[LT_MAX_LAGS];
    lanes *weights;
} lane_lags;

struct lt_schur {
    lane_lags ar;
    lane_lags ma;
    size_t m;       /* of the state without differences */
    size_t reach;   /* the autocovariances kept, at least m + 1 */
    lanes *gamma;   /* reach */
    lanes *scratch; /* 5 × reach */
    lanes *K;
    lanes *L;
    lanes *states;      /* width × m */
    lanes *innovations; /* width */
    lanes *gram;        /* width × width */
    double log_det[LT_LANES];
};

lt_schur *lt_schur_create(lt_arena *arena, const lt_arima_order *largest, size_t width)
{
    size_t reach = lt_arima_state_size(largest) + 1;
    size_t ar_terms = (largest->p + 1) * (largest->P + 1);
    size_t ma_terms = (largest->q + 1) * (largest->Q + 1);
    size_t total = ar_terms + ma_terms + (8 + width) * reach + width * (width + 1);
    lt_schur *schur = LT_ARRAY(arena, lt_schur, 1);
    lanes *block = LT_ARRAY(arena, lanes, total); /* in one piece, to start on a cache line */
    if (!schur || !block) {
        return NULL;
    }
    schur->ar.weights = block;
    schur->ma.weights = schur->ar.weights + ar_terms;
    schur->gamma = schur->ma.weights + ma_terms;
    schur->scratch = schur->gamma + reach;
    schur->K = schur->scratch + 5 * reach;
    schur->L = schur->K + reach;
    schur->states = schur->L + reach;
    schur->innovations = schur->states + width * reach;
    schur->gram = schur->innovations + width;
    return schur;
}

/* The first set fills every lane, so that unused ones hold ordinary numbers. */
static void lane_lags_set(lane_lags *to, size_t lane, const lt_lags *from)
{
    if (lane > 0) {
        for (size_t j = 0; j < from->count; j++) {
            to->weights[j][lane] = from->weights[j];
        }
        return;
    }
    to->count = from->count;
    to->degree = from->count > 0 ? from->lags[from->count - 1] : 0;
    for (size_t j = 0; j < from->count; j++) {
        to->lags[j] = from->lags[j];
        to->weights[j] = (lanes){0} + from->weights[j];
    }
}

/* x[0] = ar(B) x[0], from the values before it. */
LT_INLINE void extend(const lane_lags *ar, lanes *x)
{
    lanes sum = {0};
    for (size_t j = ar->count; j-- > 0;) {
        sum += ar->weights[j] * *(x - ar->lags[j]);
    }
    *x = sum;
}

/* The autocovariances u(0 ... count - 1) of the autoregression alone. Levinson's recursion runs
 * down to the partial autocorrelations, left in a(1 ... p), and then up again. */
LT_INLINE void ar_autocovariances(const lane_lags *ar, lanes *a, lanes *u, size_t count)
{
    size_t p = ar->degree;
    memset(a, 0, (p + 1) * sizeof(*a));
    for (size_t j = 0; j < ar->count; j++) {
        a[ar->lags[j]] += ar->weights[j];
    }
    lanes variance = (lanes){0} + 1;
    for (size_t k = p; k > 0; k--) {
        lanes partial = a[k];
        lanes growth = 1 / (1 - partial * partial);
        variance *= growth;
        for (size_t j = 1; 2 * j <= k; j++) {
            lanes low = a[j];
            lanes high = a[k - j];
            a[j] = (low + partial * high) * growth;
            a[k - j] = (high + partial * low) * growth;
        }
    }
    u[0] = variance;
    for (size_t k = 1; k <= p; k++) {
        lanes partial = a[k];
        lanes sum = partial * variance;
        for (size_t j = 1; j < k; j++) {
            sum += a[j] * u[k - j];
        }
        u[k] = sum;
        variance *= 1 - partial * partial;
        for (size_t j = 1; 2 * j <= k; j++) {
            lanes low = a[j];
            lanes high = a[k - j];
            a[j] = low - partial * high;
            a[k - j] = high - partial * low;
        }
    }
    for (size_t k = p + 1; k < count; k++) {
        extend(ar, u + k);
    }
}

/* γ = (1 + ma(B)) (1 + ma(1 / B)) u, one factor at a time. */
LT_VECTORIZED static void autocovariances_compute(lt_schur *schur)
{
    const lane_lags *ma = &schur->ma;
    size_t q = ma->degree;
    lanes *u = schur->scratch + schur->reach; /* at lags from -q */
    lanes *half = u + 2 * schur->reach;
    ar_autocovariances(&schur->ar, half, u, schur->reach + q);
    for (size_t k = 1; k <= q; k++) {
        *(u - k) = u[k];
    }
    for (size_t k = 0; k < schur->reach + q; k++) {
        const lanes *at = u - q + k;
        lanes sum = *at;
        for (size_t j = 0; j < ma->count; j++) {
            sum += ma->weights[j] * at[ma->lags[j]];
        }
        half[k] = sum;
    }
    for (size_t k = 0; k < schur->reach; k++) {
        const lanes *at = half + q + k;
        lanes sum = *at;
        for (size_t j = 0; j < ma->count; j++) {
            sum += ma->weights[j] * *(at - ma->lags[j]);
        }
        schur->gamma[k] = sum;
    }
}

void lt_schur_load(lt_schur *schur, const lt_arima_order *order, const double *armas, size_t sets)
{
    lt_arima_order stationary = lt_arima_arma_of(order);
    for (size_t lane = 0; lane < sets; lane++) {
        lt_lags lags;
        lt_lags_ar(&stationary, armas + lane * LT_ARIMA_MAX_ARMA, &lags);
        lane_lags_set(&schur->ar, lane, &lags);
        lt_lags_ma(&stationary, armas + lane * LT_ARIMA_MAX_ARMA, &lags);
        lane_lags_set(&schur->ma, lane, &lags);
    }
    schur->m = lt_arima_state_size(&stationary);
    schur->reach = lt_arima_state_size(order) + 1;
    autocovariances_compute(schur);
}

void lt_schur_autocovariances(const lt_schur *schur, size_t lane, double *gamma)
{
    for (size_t k = 0; k + 1 < schur->reach; k++) {
        gamma[k] = schur->gamma[k][lane];
    }
}

/* a' = T (a + K v / K[0]) for each column's innovation v, whose products join the Gram matrix. */
LT_INLINE void states_advance(lt_schur *schur, const lt_columns *columns, size_t t,
                              const lanes *precision)
{
    size_t last = schur->m - 1;
    const lanes *K = schur->K;
    for (size_t c = 0; c < columns->width; c++) {
        lanes *a = schur->states + c * schur->m;
        lanes innovation = columns->values[c * columns->count + t] - a[0];
        lanes weighted = innovation * *precision;
#pragma GCC unroll 4
        for (size_t i = 0; i < last; i++) {
            a[i] = a[i + 1] + K[i + 1] * weighted;
        }
        extend(&schur->ar, a + last);
        schur->innovations[c] = innovation;
        lanes *products = schur->gram + c * columns->width;
        for (size_t other = 0; other <= c; other++) {
            products[other] += weighted * schur->innovations[other];
        }
    }
}

LT_INLINE void gain_advance(lt_schur *schur, const lanes *precision)
{
    size_t m = schur->m;
    lanes *K = schur->K;
    lanes *L = schur->L;
    lanes rho = L[0] * *precision;
    K[0] -= rho * L[0];
#pragma GCC unroll 4
    for (size_t i = 1; i < m; i++) {
        lanes k = K[i];
        lanes l = L[i];
        K[i] = k - rho * l;
        L[i - 1] = l - rho * k;
    }
    extend(&schur->ar, L + m - 1);
}

LT_INLINE bool gain_is_steady(const lt_schur *schur)
{
    lanes norm = {0};
    for (size_t i = 0; i < schur->m; i++) {
        norm += schur->L[i] * schur->L[i];
    }
    double total = 0;
    for (size_t lane = 0; lane < LT_LANES; lane++) {
        total += norm[lane];
    }
    return total < STEADY;
}

static void log_det_add(lt_schur *schur, const lanes *product)
{
    for (size_t lane = 0; lane < LT_LANES; lane++) {
        schur->log_det[lane] += log((*product)[lane]);
    }
}

LT_VECTORIZED static bool filter_run(const lt_task *task, lt_schur *schur,
                                     const lt_columns *columns)
{
    lanes product = (lanes){0} + 1;
    lanes precision = {0};
    bool steady = false;
    for (size_t t = 0; t < columns->count; t++) {
        product *= schur->K[0];
        if (product[0] > LARGE_PRODUCT) {
            lanes large = product;
            log_det_add(schur, &large);
            product = (lanes){0} + 1;
        }
        if (!steady) {
            precision = 1 / schur->K[0];
        }
        states_advance(schur, columns, t, &precision);
        if (!steady) {
            gain_advance(schur, &precision);
        }
        if (t % CHECK_EVERY == CHECK_EVERY - 1) {
            if (lt_cancelled(task)) {
                return false;
            }
            if (!steady && gain_is_steady(schur)) {
                steady = true;
                precision = 1 / schur->K[0];
            }
        }
    }
    lanes rest = product;
    log_det_add(schur, &rest);
    return true;
}

bool lt_schur_filter(const lt_task *task, lt_schur *schur, const lt_columns *columns)
{
    memcpy(schur->K, schur->gamma, schur->m * sizeof(lanes));
    memcpy(schur->L, schur->gamma + 1, schur->m * sizeof(lanes));
    memset(schur->states, 0, columns->width * schur->m * sizeof(lanes));
    memset(schur->gram, 0, columns->width * columns->width * sizeof(lanes));
    memset(schur->log_det, 0, sizeof(schur->log_det));
    return filter_run(task, schur, columns);
}

double lt_schur_outcome(const lt_schur *schur, size_t lane, size_t width, double *gram)
{
    for (size_t i = 0; i < width * width; i++) {
        gram[i] = schur->gram[i][lane];
    }
    return schur->K[0][lane] >= LEAST_VARIANCE ? schur->log_det[lane] : NAN;
}
