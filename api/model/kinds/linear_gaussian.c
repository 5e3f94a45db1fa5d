/* The model kind `linear_gaussian`: the posterior of x, given y = A x + noise. */
#include "api/model/kinds/latent.h"
#include "core/mixture/inverse.h"

static const option inverse_options[] = {
    {"A", OPTION_MATRIX, .help = "A row for each reading; it may be the data instead"},
    {"y", OPTION_NUMBERS, .help = "The readings; by default the data's column y"},
    {"R", OPTION_MATRIX, .required = true,
     .help = "The noise's covariance: a variance, a list of them, or a matrix"},
    {"noise_mean", OPTION_NUMBERS, .fallback = "0", .help = "The noise's mean: one, or one each"},
    {"x0", OPTION_NUMBERS, .fallback = "0", .help = "The prior mean: one, or one each"},
    {"P0", OPTION_MATRIX, .help = "The prior covariance, in the forms of R"},
    {"smoothness", OPTION_NUMBER, .min = 0, .above_min = true, .max = INFINITY,
     .help = "In place of P0: the prior standard deviation of each second difference"},
    {0},
};

/* A list of `count` numbers; one number stands for all of them. */
static const double *vector_read(model_call *call, const char *name, size_t count, const char *per)
{
    const number_array *given = &option_get(call->options, name)->array;
    if (given->cols == count) {
        return given->values;
    }
    if (given->rank > 0 || strcmp(name, "y") == 0) {
        scope_describe(call->scope, HTTP_INVALID, name,
                       "%s must list %zu numbers, one for each %s of A, not %zu", name, count, per,
                       given->cols);
        return NULL;
    }
    double *values = LT_ARRAY(&call->scope->arena, double, count);
    for (size_t i = 0; values && i < count; i++) {
        values[i] = given->values[0];
    }
    return values;
}

static bool covariance_read(model_call *call, const char *name, size_t size,
                            lt_operator *covariance)
{
    static const lt_structure by_rank[] = {LT_SCALAR, LT_DIAGONAL, LT_DENSE};
    const number_array *given = &option_get(call->options, name)->array;
    if (given->rank > 0 && (given->cols != size || (given->rank == 2 && given->rows != size))) {
        return refuse(
            call->scope, HTTP_INVALID, name,
            "to suit A, %s must be a number, a list of %zu variances, or a %zu × %zu matrix", name,
            size, size, size);
    }
    *covariance = (lt_operator){by_rank[given->rank], given->values, size, size};
    return scope_check(call->scope, lt_covariance_check(covariance, name, &call->scope->task));
}

/* A and y from the options, or from a table of the readings and what each one weighs. */
static bool readings_read(model_call *call, lt_inverse_problem *problem)
{
    scope *scope = call->scope;
    const number_array *A = &option_get(call->options, "A")->array;
    if ((A->values != NULL) == (call->data != NULL)) {
        return refuse(scope, HTTP_INVALID, "A",
                      "give the matrix A once, as an option or as the data, and the readings in y");
    }
    bool listed = option_given(call->options, "y");
    const column *y = call->data && !listed ? table_find(call->data, "y") : NULL;
    problem->A = (lt_matrix){A->values, A->rows, A->cols};
    if (!listed && (!y || y->type == COLUMN_TEXT)) {
        return refuse(scope, HTTP_INVALID, "y", "give the readings in y, one for each row of A");
    }
    if (call->data && !model_features(call, MISSING_BY_OPTION, y, &problem->A)) {
        return false;
    }
    if (listed) {
        problem->y = vector_read(call, "y", problem->A.rows, "row");
        return problem->y != NULL;
    }
    lt_matrix readings;
    if (!table_matrix(scope, call->data, &(selection){&y, 1}, &readings)) {
        return false;
    }
    problem->y = readings.values;
    return lt_all_finite(readings.values, readings.rows) ||
           refuse(scope, HTTP_INVALID, "y", "a reading in y is missing; leave its row out");
}

static bool inverse_admit(model_call *call, size_t m, size_t n)
{
    const double copies = 10; /* factors, results and their text */
    const number_array *R = &option_get(call->options, "R")->array;
    bool independent = R->rank < 2;
    for (size_t i = 0; i < R->cols; i++) {
        independent = independent && R->values[i] > 0;
    }
    double width = n + (independent ? 0 : m);
    return scope_within(call->scope, LIMIT_DENSE_STATES, n, "A", "use a coarser grid") &&
           (independent ||
            scope_within(call->scope, LIMIT_DENSE_STATES, m, "R",
                         "give R as positive variances, which have no such limit")) &&
           scope_reserve(call->scope, copies * width * (m + n) * sizeof(double));
}

static bool problem_read(model_call *call, lt_inverse_problem *problem)
{
    bool smooth = option_given(call->options, "smoothness");
    if (smooth == option_given(call->options, "P0")) {
        return refuse(call->scope, HTTP_INVALID, smooth ? "smoothness" : "P0",
                      "give one prior: a covariance P0, or smoothness");
    }
    *problem = (lt_inverse_problem){.smoothness = option_number(call->options, "smoothness")};
    if (!readings_read(call, problem) || !inverse_admit(call, problem->A.rows, problem->A.cols)) {
        return false;
    }
    problem->noise_mean = vector_read(call, "noise_mean", problem->A.rows, "row");
    problem->x0 = problem->noise_mean ? vector_read(call, "x0", problem->A.cols, "column") : NULL;
    return problem->x0 && covariance_read(call, "R", problem->A.rows, &problem->R) &&
           (smooth || covariance_read(call, "P0", problem->A.cols, &problem->P0));
}

static bool inverse_fit(model_call *call)
{
    scope *scope = call->scope;
    lt_inverse_problem problem;
    lt_posterior posterior;
    if (!problem_read(call, &problem) ||
        !scope_check(scope, lt_inverse_solve(&scope->task, &scope->arena, &problem, &posterior))) {
        return false;
    }
    size_t m = problem.A.rows;
    size_t n = problem.A.cols;
    double *std = LT_ARRAY(&scope->arena, double, n);
    if (!std) {
        return false;
    }
    for (size_t i = 0; i < n; i++) {
        std[i] = sqrt(posterior.covariance[i * n + i]);
    }
    latent_keep_vector(call, "mean", posterior.mean, n);
    latent_keep_vector(call, "std", std, n);
    emit_matrix(&call->out, "covariance", posterior.covariance, n, n);
    emit_number(&call->out, "log_likelihood", posterior.log_evidence);
    model_put_matrix(call, "root", posterior.root, n, posterior.root_cols);
    model_put_matrix(call, "gain", posterior.gain, n, m);
    model_put_matrix(call, "y", problem.y, 1, m);
    return true;
}

/* Answers, for each row of `moves`, the posterior mean plus `map` times that row. */
static bool inverse_answer(model_call *call, const record_item *map, const double *moves,
                           size_t rows)
{
    size_t n = map->rows;
    const double *mean = record_doubles(call->scope, &call->model->state, "mean", 1, n);
    if (!mean || !scope_reserve(call->scope, (double)rows * n * sizeof(double))) {
        return false;
    }
    double *values = LT_MATRIX(&call->scope->arena, double, rows, n);
    if (!values) {
        return false;
    }
    for (size_t i = 0; i < rows; i++) {
        memcpy(values + i * n, mean, n * sizeof(double));
    }
    lt_multiply_parallel(call->scope->task.pool, LT_NT, rows, n, map->cols, 1, moves, map->doubles,
                         1, values);
    call->matrix = (lt_matrix){values, rows, n};
    return true;
}

static const record_item *inverse_matrix(model_call *call, const char *name)
{
    return record_need(call->scope, &call->model->state, name, RECORD_DOUBLES, RECORD_ANY,
                       RECORD_ANY);
}

/* The posterior means for other readings, a set to a row; one set may also be a flat list. */
static bool inverse_predict(model_call *call)
{
    scope *scope = call->scope;
    const record_item *gain = inverse_matrix(call, "gain");
    const double *y = gain ? record_doubles(scope, &call->model->state, "y", 1, gain->cols) : NULL;
    if (!y) {
        return false;
    }
    size_t m = gain->cols;
    bool flat = call->data && call->data->column_count == 1 && call->data->row_count == m;
    lt_matrix readings;
    if (!model_coordinates(call, flat ? 1 : m, &readings)) {
        return false;
    }
    size_t count = readings.rows * readings.cols;
    double *moves = lt_arena_copy(&scope->arena, readings.values, count, sizeof(double));
    for (size_t at = 0; moves && at < count; at += m) {
        lt_add_scaled(moves + at, -1, y, m);
    }
    return moves && inverse_answer(call, gain, moves, flat ? 1 : readings.rows);
}

static bool inverse_sample(model_call *call)
{
    const record_item *root = inverse_matrix(call, "root");
    latent_draws draws;
    if (!root || !draws_open(call, root->cols, &draws)) {
        return false;
    }
    lt_random random = lt_random_stream(draws.seed, 0);
    lt_random_normals(&random, draws.values, draws.n * root->cols);
    return inverse_answer(call, root, draws.values, draws.n);
}

const model_kind linear_gaussian_model = {
    .name = "linear_gaussian",
    .summary = "The posterior of x in y = A x + noise, under a normal prior",
    .options = {{inverse_options}},
    .data_optional = true,
    .fit = inverse_fit,
    .actions = {[ACTION_PREDICT] = {inverse_predict}, [ACTION_SAMPLE] = {inverse_sample}},
};
