/* BFGS on the inverse Hessian, with a line search for the weak Wolfe conditions.
 * Nocedal and Wright, Numerical Optimization, 2nd edition, sections 3.1, 3.5 and 6.1. */
#include "core/numeric/optimize.h"

#include <math.h>
#include <string.h>

#include "core/numeric/linalg.h"

static const double SUFFICIENT_DECREASE = 1e-4;
static const double SUFFICIENT_FLATTENING = 0.9;
static const double LONGEST_MOVE = 2; /* of any one variable, in a line's first trial */
static const double STRETCH = 3;
static const double GRADIENT_STEP = 6e-6; /* the cube root of the machine's precision */
static const double HESSIAN_STEP = 2e-4;

enum {
    MAX_TRIALS = 25
};

typedef struct {
    double *x;
    double *gradient;
    double value;
} point;

struct lt_minimizer {
    size_t capacity;
    point here;
    point next;
    point trial;
    double *direction;
    double *change;  /* of the gradient over a step */
    double *product; /* inverse × change */
    double *inverse; /* n × n: the estimate of the inverse Hessian */
};

lt_minimizer *lt_minimizer_create(lt_arena *arena, size_t capacity)
{
    lt_minimizer *minimizer = LT_ARRAY(arena, lt_minimizer, 1);
    if (!minimizer) {
        return NULL;
    }
    point *points[] = {&minimizer->here, &minimizer->next, &minimizer->trial};
    for (size_t i = 0; i < LT_COUNT(points); i++) {
        points[i]->x = LT_ARRAY(arena, double, capacity);
        points[i]->gradient = LT_ARRAY(arena, double, capacity);
    }
    minimizer->capacity = capacity;
    minimizer->direction = LT_ARRAY(arena, double, capacity);
    minimizer->change = LT_ARRAY(arena, double, capacity);
    minimizer->product = LT_ARRAY(arena, double, capacity);
    minimizer->inverse = LT_MATRIX(arena, double, capacity, capacity);
    return arena->failed ? NULL : minimizer;
}

static void point_swap(point *a, point *b)
{
    point held = *a;
    *a = *b;
    *b = held;
}

/* One-sided where the other side lies outside the objective's region. */
static double partial_derivative(const lt_objective *objective, point *at, size_t i)
{
    double centre = at->x[i];
    double step = GRADIENT_STEP * fmax(1, fabs(centre));
    at->x[i] = centre + step;
    double above = objective->value(objective->user, at->x);
    at->x[i] = centre - step;
    double below = objective->value(objective->user, at->x);
    at->x[i] = centre;
    if (isfinite(above) && isfinite(below)) {
        return (above - below) / (2 * step);
    }
    return isfinite(above) ? (above - at->value) / step : (at->value - below) / step;
}

/* Whether the value is at most `ceiling` and the gradient finite. Differences are taken only for a
 * point that passes the first test. */
static bool point_evaluate(const lt_task *task, const lt_objective *objective, point *at,
                           double ceiling)
{
    bool analytic = objective->value_and_gradient != NULL;
    at->value = analytic ? objective->value_and_gradient(objective->user, at->x, at->gradient)
                         : objective->value(objective->user, at->x);
    if (!isfinite(at->value) || at->value > ceiling) {
        return false;
    }
    for (size_t i = 0; !analytic && i < objective->n; i++) {
        if (lt_cancelled(task)) {
            return false;
        }
        at->gradient[i] = partial_derivative(objective, at, i);
    }
    return lt_all_finite(at->gradient, objective->n);
}

/* The lowest point of the parabola with this slope at 0 and this rise at `length`, kept between a
 * tenth and a half of the way. */
static double shorter_length(double length, double slope, double rise)
{
    double lowest = -slope * length * length / (2 * (rise - slope * length));
    return fmin(fmax(lowest, 0.1 * length), 0.5 * length);
}

/* Looks along `direction` for a lower point, and leaves it in `next`. */
static bool line_search(const lt_task *task, lt_minimizer *work, const lt_objective *objective,
                        double slope)
{
    size_t n = objective->n;
    double length = 1;
    for (size_t i = 0; i < n; i++) {
        length =
            fmin(length, LONGEST_MOVE * fmax(1, fabs(work->here.x[i])) / fabs(work->direction[i]));
    }
    bool found = false;
    bool shortened = false;
    for (size_t attempt = 0; attempt < MAX_TRIALS && !lt_cancelled(task); attempt++) {
        for (size_t i = 0; i < n; i++) {
            work->trial.x[i] = work->here.x[i] + length * work->direction[i];
        }
        double ceiling =
            found ? work->next.value : work->here.value + SUFFICIENT_DECREASE * length * slope;
        if (point_evaluate(task, objective, &work->trial, ceiling)) {
            point_swap(&work->trial, &work->next);
            found = true;
            double slope_there = lt_dot(work->next.gradient, work->direction, n);
            if (shortened || slope_there >= SUFFICIENT_FLATTENING * slope) {
                break;
            }
            length *= STRETCH;
        } else if (found) {
            break;
        } else {
            length = shorter_length(length, slope, work->trial.value - work->here.value);
            shortened = true;
        }
    }
    return found;
}

/* H += (1 + yᵀHy / sᵀy) s sᵀ / sᵀy - (s (Hy)ᵀ + Hy sᵀ) / sᵀy, for the step s from `here` to
 * `next` and the gradient's change y. A step that shows no positive curvature is passed over. */
static void inverse_update(lt_minimizer *work, size_t n)
{
    double *s = work->direction;
    double *y = work->change;
    double *Hy = work->product;
    for (size_t i = 0; i < n; i++) {
        s[i] = work->next.x[i] - work->here.x[i];
        y[i] = work->next.gradient[i] - work->here.gradient[i];
    }
    double curvature = lt_dot(s, y, n);
    if (!(curvature > 0)) {
        return;
    }
    for (size_t i = 0; i < n; i++) {
        Hy[i] = lt_dot(work->inverse + i * n, y, n) / curvature;
    }
    double weight = (1 + lt_dot(y, Hy, n)) / curvature;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            work->inverse[i * n + j] += weight * s[i] * s[j] - s[i] * Hy[j] - Hy[i] * s[j];
        }
    }
}

/* Sets the direction to -H g, and returns the objective's slope along it. */
static double direction_choose(lt_minimizer *work, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        work->direction[i] = -lt_dot(work->inverse + i * n, work->here.gradient, n);
    }
    return lt_dot(work->direction, work->here.gradient, n);
}

static lt_status descend(lt_task *task, lt_minimizer *work, const lt_objective *objective,
                         const lt_minimize_options *options, lt_minimum *minimum)
{
    size_t n = objective->n;
    bool fresh = true; /* no step has yet shaped the inverse */
    double gain = INFINITY;
    lt_identity(work->inverse, n);
    for (; minimum->iterations < options->max_iter; minimum->iterations++) {
        if (options->stage) {
            double fraction = (double)minimum->iterations / (double)options->max_iter;
            LT_TRY(lt_progress(task, options->stage, fraction));
        }
        double slope = direction_choose(work, n);
        double negligible = options->tol * (1 + fabs(work->here.value));
        if (gain <= negligible && fabs(slope) <= negligible) {
            minimum->converged = true;
            break;
        }
        if (slope < 0 && line_search(task, work, objective, slope)) {
            gain = work->here.value - work->next.value;
            inverse_update(work, n);
            point_swap(&work->here, &work->next);
            fresh = false;
        } else if (fresh || gain <= negligible) {
            minimum->converged = true; /* rounding hides whatever slope is left */
            break;
        } else {
            lt_identity(work->inverse, n);
            fresh = true;
        }
    }
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
}

lt_status lt_minimize(lt_task *task, lt_minimizer *minimizer, const lt_objective *objective,
                      const lt_minimize_options *options, double *x, lt_minimum *minimum)
{
    size_t n = objective->n;
    if (n > minimizer->capacity) {
        return LT_INVALID;
    }
    memcpy(minimizer->here.x, x, n * sizeof(*x));
    if (!point_evaluate(task, objective, &minimizer->here, INFINITY)) {
        return lt_cancelled(task) ? LT_CANCELLED : LT_NUMERIC;
    }
    *minimum = (lt_minimum){0};
    LT_TRY(descend(task, minimizer, objective, options, minimum));
    memcpy(x, minimizer->here.x, n * sizeof(*x));
    minimum->value = minimizer->here.value;
    return LT_OK;
}

lt_status lt_hessian(const lt_task *task, lt_minimizer *minimizer, const lt_objective *objective,
                     const double *x, double *hessian)
{
    size_t n = objective->n;
    if (n > minimizer->capacity) {
        return LT_INVALID;
    }
    point *above = &minimizer->next;
    point *below = &minimizer->trial;
    for (size_t i = 0; i < n; i++) {
        double step = HESSIAN_STEP * fmax(1, fabs(x[i]));
        memcpy(above->x, x, n * sizeof(*x));
        memcpy(below->x, x, n * sizeof(*x));
        above->x[i] += step;
        below->x[i] -= step;
        bool finite = point_evaluate(task, objective, above, INFINITY) &&
                      point_evaluate(task, objective, below, INFINITY);
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        if (!finite) {
            return LT_NUMERIC;
        }
        for (size_t j = 0; j < n; j++) {
            hessian[i * n + j] = (above->gradient[j] - below->gradient[j]) / (2 * step);
        }
    }
    lt_symmetrize(hessian, n);
    return LT_OK;
}
