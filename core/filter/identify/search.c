/* The search for a state-space model's matrices: its checks, its memory, and its stages. */
#include "core/filter/identify/identify_internal.h"

#include <string.h>

#include "core/filter/kalman.h"

enum {
    APPROACH_ROUNDS = 50,
};

/* Before a polish, EM hands over once it gains less than this a step. */
#define APPROACH_TOLERANCE 1e-4

/* Of the variance of the readings' changes: predictions better than this have no noise to miss. */
#define ROUNDING_SHARE 1e-16

const char *const lt_part_names[LT_PART_COUNT] = {"F", "B", "H", "x0", "Q", "Qc", "R", "P0"};

/* NULL for x0, which is no operator. */
static lt_operator *system_member(lt_system *system, lt_part part)
{
    lt_operator *const members[] = {&system->F, &system->B,  &system->H, NULL,
                                    &system->Q, &system->Qc, &system->R, &system->P0};
    return members[part];
}

lt_operator lt_system_part(const lt_system *system, lt_part part)
{
    size_t n = system->states;
    if (part == LT_PART_X0) {
        return (lt_operator){LT_DENSE, system->x0, n, 1};
    }
    lt_system copy = *system;
    lt_operator matrix = *system_member(&copy, part);
    matrix.rows = part == LT_PART_H || part == LT_PART_R ? system->measurements : n;
    matrix.cols = part == LT_PART_R ? system->measurements : n;
    matrix.cols = part == LT_PART_B ? system->B.cols : matrix.cols;
    return matrix;
}

lt_system lt_search_system(const lt_search *search)
{
    lt_system system = search->problem->start->system;
    system.x0 = search->parts[LT_PART_X0].values;
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        const lt_estimand *part = &search->parts[p];
        bool derived = p == LT_PART_P0 && search->problem->stationary;
        if ((part->free || derived) && p != LT_PART_X0) {
            *system_member(&system, p) =
                (lt_operator){LT_DENSE, part->values, part->rows, part->cols};
        }
    }
    return system;
}

bool lt_estimand_is_blocked(const lt_estimand *part)
{
    size_t size = part->rows;
    for (size_t i = 0; i < size; i++) {
        const bool *row = part->free + i * size;
        for (size_t j = 0; j < size; j++) {
            bool fits = row[j] ? row[i] && memcmp(row, part->free + j * size, size) == 0
                               : !row[i] || part->values[i * size + j] == 0;
            if (!fits) {
                return false;
            }
        }
    }
    return true;
}

/* Setting out */

static bool filter_is_kalman(const lt_filter *filter)
{
    return filter->method == &lt_kalman || filter->method == &lt_kalman_square_root;
}

size_t lt_identify_free_count(const lt_identification *problem)
{
    size_t count = 0;
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        lt_operator shape = lt_system_part(&problem->start->system, p);
        for (size_t i = 0; problem->free[p] && i < shape.rows * shape.cols; i++) {
            bool mirrored = lt_part_is_covariance(p) && i % shape.cols > i / shape.cols;
            count += problem->free[p][i] && !mirrored;
        }
    }
    return count;
}

static size_t recordings_longest(const lt_recordings *data)
{
    size_t longest = 0;
    for (size_t i = 0; i < data->count; i++) {
        longest = lt_max(longest, data->lengths[i]);
    }
    return longest;
}

double lt_identify_bytes(const lt_identification *problem)
{
    const double matrices = 8; /* of the size of the workspace, for the parts and their sums */
    const lt_system *system = &problem->start->system;
    double free_count = lt_identify_free_count(problem);
    double tape = (recordings_longest(&problem->data) + 1.0) * lt_search_record_size(system);
    return (tape + matrices * lt_search_work_size(system) + free_count * free_count) *
           sizeof(double);
}

static lt_status problem_check(lt_task *task, const lt_identification *problem)
{
    const lt_system *system = &problem->start->system;
    bool discrete = system->F.structure != LT_ABSENT;
    if (!discrete && (problem->free[LT_PART_F] || problem->free[LT_PART_B])) {
        return lt_fail(task, LT_INVALID, "estimate",
                       "F and B can be estimated only for discrete dynamics; give F to start from");
    }
    if (problem->stationary && (!discrete || system->Qc.values || problem->free[LT_PART_QC])) {
        return lt_fail(task, LT_INVALID, "initialization",
                       "a stationary start needs discrete dynamics, given as F and Q");
    }
    if (problem->stationary && problem->free[LT_PART_P0]) {
        return lt_fail(task, LT_INVALID, "estimate",
                       "a stationary start takes P0 from F and Q, so it cannot be estimated");
    }
    return LT_OK;
}

static size_t weight_size(const lt_estimand *part)
{
    return part->cols * part->cols;
}

static lt_status search_open(lt_search *search, lt_arena *arena, lt_arena *work)
{
    const lt_identification *problem = search->problem;
    const lt_system *system = &problem->start->system;
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        lt_operator shape = lt_system_part(system, p);
        search->parts[p] = (lt_estimand){shape.rows, shape.cols, problem->free[p]};
        search->value_count += shape.rows * shape.cols;
        search->sum_count += shape.rows * shape.cols + weight_size(&search->parts[p]);
    }
    size_t records = search->scored ? recordings_longest(&problem->data) + 1 : 0;
    double *values = search->values = LT_ARRAY(arena, double, search->value_count);
    double *sums = search->sums = LT_ARRAY(work, double, search->sum_count);
    search->best_values = LT_ARRAY(work, double, search->value_count);
    search->tape = LT_MATRIX(work, double, records, lt_search_record_size(system));
    search->work = LT_ARRAY(work, double, lt_search_work_size(system));
    if (arena->failed || work->failed) {
        return LT_NO_MEMORY;
    }
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        lt_estimand *part = &search->parts[p];
        lt_operator given = lt_system_part(system, p);
        part->values = values;
        part->score = sums;
        part->weight = sums + part->rows * part->cols;
        values += part->rows * part->cols;
        sums = part->weight + weight_size(part);
        lt_operator_add(&given, 1, part->values);
    }
    return LT_OK;
}

/* The readings of the steps that are conditioned on. */
static size_t problem_burnt_readings(const lt_identification *problem)
{
    const lt_observation *first = problem->data.observations;
    size_t count = 0;
    for (size_t i = 0; i < problem->data.count; first += problem->data.lengths[i++]) {
        for (size_t t = 0; t < lt_min(problem->burn, problem->data.lengths[i]); t++) {
            for (size_t j = 0; first[t].z && j < problem->start->system.measurements; j++) {
                count += !isnan(first[t].z[j]);
            }
        }
    }
    return count;
}

/* Counts a component's readings, and gives half the mean square of their changes. */
static double search_survey(const lt_search *search, size_t component, size_t *count)
{
    const lt_observation *observations = search->problem->data.observations;
    double last = NAN;
    double squares = 0;
    for (size_t t = 0; t < search->steps; t++) {
        double z = observations[t].z ? observations[t].z[component] : NAN;
        if (!isnan(z)) {
            squares += (*count)++ > 0 ? (z - last) * (z - last) : 0;
            last = z;
        }
    }
    return *count > 1 ? 0.5 * squares / (*count - 1) : 1;
}

/* Counts the readings, and writes each component's scale as a variance. `noiseless` gets the
 * log-likelihood above which the readings are explained to within rounding. */
static lt_status search_check_data(const lt_search *search, lt_identified *result,
                                   double *variances, double *noiseless)
{
    const lt_estimand *R = &search->parts[LT_PART_R];
    for (size_t j = 0; j < R->rows; j++) {
        size_t count = 0;
        variances[j] = search_survey(search, j, &count);
        if (!isfinite(variances[j])) {
            return lt_fail(search->task, LT_NUMERIC, NULL,
                           "squares of the data overflow; rescale it");
        }
        if (variances[j] == 0 && R->free && R->free[j * R->cols + j]) {
            return lt_fail(
                search->task, LT_INVALID, "data",
                "measurement %zu is constant, so its noise cannot be estimated; leave it "
                "out, or leave its entries of R out of `estimate`",
                j);
        }
        variances[j] = variances[j] > 0 ? variances[j] : 1;
        result->readings += count;
        *noiseless -= 0.5 * count * log(ROUNDING_SHARE * variances[j]);
    }
    result->readings -= problem_burnt_readings(search->problem);
    if (result->readings <= result->free_parameters + (result->free_parameters > 0)) {
        return lt_fail(
            search->task, LT_INVALID, "data",
            "%zu readings are too few to estimate %zu numbers; send more, or `estimate` fewer",
            result->readings, result->free_parameters);
    }
    return LT_OK;
}

/* EM cannot leave a variance of zero. */
static void search_wake_variances(const lt_search *search, const double *variances)
{
    size_t m = search->parts[LT_PART_R].rows;
    double least = INFINITY;
    for (size_t j = 0; j < m; j++) {
        least = fmin(least, variances[j]);
    }
    for (lt_part p = LT_PART_Q; p < LT_PART_COUNT; p++) {
        const lt_estimand *part = &search->parts[p];
        for (size_t i = 0; part->free && i < part->rows; i++) {
            size_t at = i * part->rows + i;
            if (part->free[at] && part->values[at] == 0) {
                part->values[at] = p == LT_PART_R ? variances[i] : least;
            }
        }
    }
}

static lt_status search_solve(lt_search *search, lt_identified *result)
{
    const lt_identification *problem = search->problem;
    *result =
        (lt_identified){.free_parameters = lt_identify_free_count(problem), .converged = true};
    double noiseless = 0;
    LT_TRY(search_check_data(search, result, search->work, &noiseless));
    search_wake_variances(search, search->work);
    LT_TRY(lt_search_evaluate(search, search->task));
    if (result->free_parameters > 0 && search->scored) {
        size_t rounds =
            problem->polish ? lt_min(problem->max_iter, APPROACH_ROUNDS) : problem->max_iter;
        double tol = problem->polish ? fmax(problem->tol, APPROACH_TOLERANCE) : problem->tol;
        LT_TRY(lt_search_em(search, rounds, tol, result));
    }
    if (result->free_parameters > 0 && problem->polish) {
        LT_TRY(lt_search_polish(search, result));
    }
    result->exact = result->free_parameters > 0 && search->best > noiseless;
    if (result->exact) {
        lt_warn(search->task,
                "the model of size %zu explains the readings exactly, so its noises "
                "are no more than rounding",
                problem->start->system.states);
    } else if (!result->converged) {
        lt_warn(
            search->task,
            "the model of size %zu did not converge within max_iter = %zu; raise max_iter or tol",
            problem->start->system.states, problem->max_iter);
    }
    memcpy(search->values, search->best_values, search->value_count * sizeof(double));
    result->system = lt_search_system(search);
    result->log_likelihood = search->best;
    return LT_OK;
}

lt_status lt_identify(lt_task *task, lt_arena *arena, const lt_identification *problem,
                      lt_identified *result)
{
    LT_TRY(problem_check(task, problem));
    lt_search search = {task, problem, filter_is_kalman(problem->start), .best = -INFINITY};
    for (size_t i = 0; i < problem->data.count; i++) {
        search.steps += problem->data.lengths[i];
    }
    lt_arena work = {0};
    lt_status status = search_open(&search, arena, &work);
    if (status == LT_OK) {
        status = search_solve(&search, result);
    }
    lt_arena_release(&work);
    return status;
}
