/* The recursions along one sequence of a hidden Markov model. */
#include "core/mixture/hmm_internal.h"

#include <string.h>

#include "core/numeric/simd.h"

enum {
    CANCEL_INTERVAL = 64 /* steps */
};

/* No less than the likelihood that lt_columns_exp drops. */
#define LEAST_MASS 1e-130
#define MOST_LEAK 1e-9

/* A term this far below the largest is lost in the rounding of their sum. */
#define NEGLIGIBLE_LOG (-50.0)

static bool chain_stops(const lt_lattice *lattice, size_t t)
{
    return t % CANCEL_INTERVAL == 0 && lt_cancelled(lattice->task);
}

/* y = scale x A, for x (k) and A (k × width). Two running sums halve the chain of latencies. */
LT_INLINE void row_times(const double *x, const double *A, size_t k, size_t width, double scale,
                         double *y)
{
    for (size_t j = 0; j < width; j += LT_QUAD) {
        lt_quad even = {0};
        lt_quad odd = {0};
        for (size_t i = 0; i < k; i += 2) {
            even += x[i] * *(const lt_quad *)(A + i * width + j);
            odd += x[i + 1] * *(const lt_quad *)(A + (i + 1) * width + j);
        }
        *(lt_quad *)(y + j) = scale * (even + odd);
    }
}

/* Leaves each step's prediction in `posteriors`, and divides its evidence by the step's likelihood.
 * Returns the log-likelihood. */
LT_VECTORIZED static double scaled_forward(const lt_lattice *lattice, size_t begin, size_t end,
                                           double *restrict joint)
{
    size_t width = lattice->width;
    double log_likelihood = 0;
    double product = 1;
    memcpy(lattice->posteriors + begin * width, lattice->start, width * sizeof(double));
    for (size_t t = begin; t < end && !chain_stops(lattice, t); t++) {
        double *predicted = lattice->posteriors + t * width;
        double *evidence = lattice->evidence + t * width;
        lt_quad sums = {0};
        for (size_t j = 0; j < width; j += LT_QUAD) {
            lt_quad mass = *(lt_quad *)(predicted + j) * *(lt_quad *)(evidence + j) + LEAST_MASS;
            *(lt_quad *)(joint + j) = mass;
            sums += mass;
        }
        double likelihood = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        double scale = 1 / likelihood;
        if (t + 1 < end) {
            row_times(joint, lattice->forward, lattice->model->states, width, scale,
                      predicted + width);
        }
        for (size_t j = 0; j < width; j += LT_QUAD) {
            *(lt_quad *)(evidence + j) *= scale;
        }
        product *= likelihood;
        if (product < LEAST_MASS) {
            log_likelihood += log(product);
            product = 1;
        }
    }
    return log_likelihood + log(product);
}

/* With lift_t = β_t b_t / c_t: β_{t-1} = A lift_t, the posterior is prediction_t lift_t, and the
 * expected moves into step t are A ∘ (α_{t-1} lift_tᵀ). */
LT_VECTORIZED static void scaled_backward(const lt_lattice *lattice, size_t begin, size_t end,
                                          const lt_tally *tally)
{
    size_t k = lattice->model->states;
    size_t width = lattice->width;
    double *restrict beta = tally->work;
    double *restrict lift = beta + width;
    double *restrict moves = tally->moves;
    for (size_t j = 0; j < width; j++) {
        beta[j] = 1;
    }
    for (size_t t = end; t-- > begin && !chain_stops(lattice, t);) {
        double *posterior = lattice->posteriors + t * width;
        const double *evidence = lattice->evidence + t * width;
        for (size_t j = 0; j < width; j += LT_QUAD) {
            *(lt_quad *)(lift + j) = *(lt_quad *)(beta + j) * *(const lt_quad *)(evidence + j);
            *(lt_quad *)(posterior + j) *= *(lt_quad *)(lift + j);
        }
        if (t == begin) {
            break;
        }
        row_times(lift, lattice->backward, k, width, 1, beta);
        for (size_t i = 0; i < k; i++) {
            double alpha = (posterior - width)[i] * (evidence - width)[i];
            for (size_t j = 0; j < width; j += LT_QUAD) {
                *(lt_quad *)(moves + i * width + j) += alpha * *(lt_quad *)(lift + j);
            }
        }
    }
}

/* Scaling keeps the sum of the states' probabilities in range, but one state's can still underflow
 * and later be the only explanation. So the forward pass gives every state LEAST_MASS more than is
 * its due, and the backward pass counts only what was due. The first step's posteriors then fall
 * short of 1 by just the share of the likelihood that the gifts made up. */
void lt_chain_smooth_scaled(const lt_lattice *lattice, size_t begin, size_t end, lt_tally *tally)
{
    tally->log_likelihood += scaled_forward(lattice, begin, end, tally->work);
    scaled_backward(lattice, begin, end, tally);
    double kept = lt_mixture_sum(lattice->posteriors + begin * lattice->width, lattice->width);
    if (!(fabs(kept - 1) < MOST_LEAK)) {
        tally->failure = begin + 1;
    }
}

/* The place of the largest a[i] + b[i]; the first of equals. */
static size_t sums_argmax(const double *a, const double *b, size_t count)
{
    size_t best = 0;
    for (size_t i = 1; i < count; i++) {
        best = a[i] + b[i] > a[best] + b[best] ? i : best;
    }
    return best;
}

double lt_log_dot(const double *a, const double *b, size_t count)
{
    size_t best = sums_argmax(a, b, count);
    double most = a[best] + b[best];
    double rest = 0;
    for (size_t i = 0; i < count; i++) {
        rest += i != best && a[i] + b[i] - most > NEGLIGIBLE_LOG ? exp(a[i] + b[i] - most) : 0;
    }
    return rest > 0 ? most + log1p(rest) : most;
}

/* Leaves each step's log filtered probabilities in `posteriors`, and its log prediction in
 * `evidence`. */
static void logs_forward(const lt_lattice *lattice, size_t begin, size_t end, lt_tally *tally)
{
    size_t k = lattice->model->states;
    size_t width = lattice->width;
    double *predicted = tally->work;
    memcpy(predicted, lattice->start, k * sizeof(double));
    for (size_t t = begin; t < end && !chain_stops(lattice, t); t++) {
        double *filtered = lattice->posteriors + t * width;
        double *evidence = lattice->evidence + t * width;
        double log_likelihood = lt_log_dot(predicted, evidence, k);
        if (!isfinite(log_likelihood)) {
            tally->failure = t + 1;
            return;
        }
        tally->log_likelihood += log_likelihood;
        for (size_t j = 0; j < k; j++) {
            filtered[j] = predicted[j] + (evidence[j] - log_likelihood);
            evidence[j] = predicted[j];
        }
        for (size_t j = 0; j < k; j++) {
            predicted[j] = lt_log_dot(filtered, lattice->backward + j * width, k);
        }
    }
}

/* P(i at t, j next) = filtered_t(i) A_ij posterior_{t+1}(j) / predicted_{t+1}(j) */
void lt_chain_smooth_logs(const lt_lattice *lattice, size_t begin, size_t end, lt_tally *tally)
{
    size_t k = lattice->model->states;
    size_t width = lattice->width;
    logs_forward(lattice, begin, end, tally);
    if (tally->failure) {
        return;
    }
    double *last = lattice->posteriors + (end - 1) * width;
    for (size_t j = 0; j < k; j++) {
        last[j] = exp(last[j]);
    }
    for (size_t t = end - 1; t-- > begin && !chain_stops(lattice, t);) {
        double *row = lattice->posteriors + t * width;
        const double *later = row + width;
        const double *predicted = lattice->evidence + (t + 1) * width;
        for (size_t i = 0; i < k; i++) {
            double sum = 0;
            for (size_t j = 0; j < k; j++) {
                double log_joint = row[i] + lattice->forward[i * width + j];
                if (later[j] > 0 && log_joint > -INFINITY) {
                    double move = later[j] * exp(log_joint - predicted[j]);
                    tally->moves[i * width + j] += move;
                    sum += move;
                }
            }
            row[i] = sum;
        }
    }
}

/* The scores replace the evidence. No pointers are kept: the way back finds each again in O(k). */
void lt_chain_decode(const lt_lattice *lattice, size_t begin, size_t end, lt_tally *tally)
{
    size_t k = lattice->model->states;
    size_t width = lattice->width;
    lt_add_scaled(lattice->evidence + begin * width, 1, lattice->start, k);
    for (size_t t = begin + 1; t < end && !chain_stops(lattice, t); t++) {
        double *scores = lattice->evidence + t * width;
        const double *before = scores - width;
        for (size_t j = 0; j < k; j++) {
            const double *into = lattice->backward + j * width;
            size_t from = sums_argmax(before, into, k);
            scores[j] += before[from] + into[from];
        }
    }
    const double *last = lattice->evidence + (end - 1) * width;
    lattice->path[end - 1] = sums_argmax(last, last, k);
    tally->log_likelihood += last[lattice->path[end - 1]];
    for (size_t t = end - 1; t-- > begin;) {
        const double *into = lattice->backward + lattice->path[t + 1] * width;
        lattice->path[t] = sums_argmax(lattice->evidence + t * width, into, k);
    }
}
