/* Discretisation: the three integrals of Van Loan (Computing integrals involving the matrix
 * exponential, 1978),
 *     F = exp(A t),    G = ∫ exp(A s) B ds,    W = ∫ exp(A s) Qc exp(A s)ᵀ ds.
 *
 * They are summed as Taylor series over a short step, which is then doubled up to t. Unlike the
 * exponential of his block matrix, which holds exp(-A t), this does not overflow when a stable
 * system meets a long gap.
 */
#include "core/filter/continuous.h"

#include "core/filter/gaussian_internal.h"

/* With |A| h at most a quarter, the terms of W shrink as 2⁻ᵏ / k!, and so past rounding in 16. */
static const double SHORT_STEP_NORM = 0.25;
enum {
    SERIES_TERMS = 16,
    MOST_DOUBLINGS = 2100, /* spans the range of a double */
};

typedef struct {
    size_t n;
    size_t controls;
    double *F;
    double *G;
    double *W;
} integrals;

static bool stays_diagonal(const lt_system *system, const lt_operator *Q)
{
    return system->A.structure != LT_DENSE && system->Qc.structure != LT_DENSE &&
           Q->structure != LT_DENSE;
}

static size_t control_count(const lt_system *system)
{
    return system->A.structure == LT_ABSENT || system->B.structure == LT_ABSENT ? 0
                                                                                : system->B.cols;
}

size_t lt_transition_size(const lt_system *system, const lt_operator *Q)
{
    size_t n = system->states;
    size_t square = stays_diagonal(system, Q) ? n : n * n;
    bool dense_control = !stays_diagonal(system, Q) || system->B.structure == LT_DENSE;
    return 2 * square + (dense_control ? n * control_count(system) : n);
}

size_t lt_transition_work_size(const lt_system *system, const lt_operator *Q)
{
    size_t n = system->states;
    if (system->A.structure == LT_ABSENT || stays_diagonal(system, Q)) {
        return 0;
    }
    return 4 * n * n + n * lt_max(n, control_count(system));
}

/* ∫ exp(rate s) ds from 0 to dt */
static double exponential_integral(double rate, double dt)
{
    return rate * dt == 0 ? dt : expm1(rate * dt) / rate;
}

static void find_diagonal(const lt_system *system, const lt_operator *Q, double *room,
                          lt_transition *transition)
{
    size_t n = system->states;
    double dt = transition->dt;
    bool dense = system->B.structure == LT_DENSE;
    size_t width = control_count(system) == 0 ? 0 : (dense ? system->B.cols : 1);
    double *F = work_take(&room, n);
    double *W = work_take(&room, n);
    double *G = room;
    for (size_t i = 0; i < n; i++) {
        double rate = lt_operator_at(&system->A, i, i);
        F[i] = exp(rate * dt);
        W[i] = lt_operator_at(Q, i, i) +
               lt_operator_at(&system->Qc, i, i) * exponential_integral(2 * rate, dt);
        for (size_t j = 0; j < width; j++) {
            G[i * width + j] =
                exponential_integral(rate, dt) * lt_operator_at(&system->B, i, dense ? j : i);
        }
    }
    transition->Q = (lt_operator){LT_DIAGONAL, W, n, n};
    if (system->A.structure != LT_ABSENT) {
        transition->F = (lt_operator){LT_DIAGONAL, F, n, n};
    }
    if (width > 0) {
        transition->B = (lt_operator){dense ? LT_DENSE : LT_DIAGONAL, G, n, system->B.cols};
    }
}

/* The larger of the greatest row sum and the greatest column sum. */
static double matrix_norm(const double *A, size_t n)
{
    double norm = 0;
    for (size_t i = 0; i < n; i++) {
        double row = 0;
        double column = 0;
        for (size_t j = 0; j < n; j++) {
            row += fabs(A[i * n + j]);
            column += fabs(A[j * n + i]);
        }
        norm = row > norm ? row : norm;
        norm = column > norm ? column : norm;
    }
    return norm;
}

/* Term k of F is (A h)ᵏ / k!, and that of G is h / (k + 1) times it times B. Term k of W is
 * h (A X + X Aᵀ) / (k + 1), where X is the term before. For the nilpotent A of a kinematic model
 * the series end by themselves. */
static void series_sum(const lt_system *system, const double *A, double h, const integrals *sum,
                       double *work)
{
    size_t n = sum->n;
    double *power = work_take(&work, n * n);
    double *noise = work_take(&work, n * n);
    double *held = work_take(&work, n * n);
    double *next = work;
    lt_identity(power, n);
    memset(noise, 0, n * n * sizeof *noise);
    memset(held, 0, n * n * sizeof *held);
    lt_operator_add(&system->Qc, h, noise);
    bool ended = false;
    for (size_t k = 0; k < SERIES_TERMS && !ended; k++) {
        for (size_t i = 0; i < n * n; i++) {
            sum->F[i] += power[i];
            sum->W[i] += noise[i];
            held[i] += power[i] * (h / (k + 1));
        }
        product(LT_NN, n, n, n, h / (k + 1), A, power, 0, next);
        memcpy(power, next, n * n * sizeof *power);
        product(LT_NN, n, n, n, h / (k + 2), A, noise, 0, next);
        ended = true;
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < n; j++) {
                noise[i * n + j] = next[i * n + j] + next[j * n + i];
                ended = ended && noise[i * n + j] == 0 && power[i * n + j] == 0;
            }
        }
    }
    if (sum->controls > 0) {
        lt_operator_expand(&system->B, next);
        product(LT_NN, n, sum->controls, n, 1, held, next, 0, sum->G);
    }
}

/* G += F G,    W += F W Fᵀ,    F = F F. */
static void step_double(const integrals *sum, double *work)
{
    size_t n = sum->n;
    double *next = work_take(&work, n * n);
    product(LT_NN, n, sum->controls, n, 1, sum->F, sum->G, 0, work);
    lt_add_scaled(sum->G, 1, work, n * sum->controls);
    product(LT_NN, n, n, n, 1, sum->F, sum->W, 0, next);
    product(LT_NT, n, n, n, 1, next, sum->F, 1, sum->W);
    product(LT_NN, n, n, n, 1, sum->F, sum->F, 0, next);
    memcpy(sum->F, next, n * n * sizeof *next);
}

static void integrate(const lt_system *system, double dt, const integrals *sum, double *work)
{
    double *A = work_take(&work, sum->n * sum->n);
    lt_operator_expand(&system->A, A);
    double norm = matrix_norm(A, sum->n);
    size_t doublings = 0;
    while (norm * dt > SHORT_STEP_NORM && doublings < MOST_DOUBLINGS) {
        dt /= 2;
        doublings++;
    }
    series_sum(system, A, dt, sum, work);
    for (size_t i = 0; i < doublings; i++) {
        step_double(sum, work);
    }
    lt_symmetrize(sum->W, sum->n);
}

void lt_transition_find(const lt_system *system, const lt_operator *Q, double dt, double *room,
                        double *work, lt_transition *transition)
{
    *transition = (lt_transition){.dt = dt, .F = system->F, .B = system->B};
    if (stays_diagonal(system, Q)) {
        find_diagonal(system, Q, room, transition);
        return;
    }
    size_t n = system->states;
    memset(room, 0, 2 * n * n * sizeof *room);
    integrals sum = {n, control_count(system), .F = room, .W = room + n * n, .G = room + 2 * n * n};
    if (system->A.structure == LT_ABSENT) {
        lt_operator_add(&system->Qc, dt, sum.W);
    } else {
        integrate(system, dt, &sum, work);
        transition->F = (lt_operator){LT_DENSE, sum.F, n, n};
    }
    if (sum.controls > 0) {
        transition->B = (lt_operator){LT_DENSE, sum.G, n, sum.controls};
    }
    lt_operator_add(Q, 1, sum.W);
    transition->Q = (lt_operator){LT_DENSE, sum.W, n, n};
}
