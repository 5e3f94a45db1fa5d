/* Reads the system that most kinds of filter share: its sizes, matrices, presets and angles.
 * Shapes and covariances are checked afterwards, by lt_filter_prepare.
 */
#include "api/filter/kind.h"
#include "api/filter/matrix.h"
#include "api/filter/name_index.h"

/* A preset's P0, in units of the readings' variance: wide enough to leave the start to them. */
#define VAGUE_VARIANCE 1e7

const option system_options[] = {
    {"x0", OPTION_MATRIX, .help = "The state one step before the first observation"},
    {"P0", OPTION_MATRIX, .help = "The covariance of x0"},
    {"F", OPTION_MATRIX, .help = "Discrete dynamics: x' = F x + B u"},
    {"A", OPTION_MATRIX, .help = "Continuous dynamics: dx/dt = A x + B u"},
    {"B", OPTION_MATRIX, .help = "The effect of a control u"},
    {"Q", OPTION_MATRIX, .help = "The process noise's covariance, added once an observation"},
    {"Qc", OPTION_MATRIX, .help = "The process noise's spectral density, which grows with dt"},
    {"preset", OPTION_CHOICE, .choices = "level|constant_velocity|constant_acceleration",
     .help = "Ready-made continuous dynamics: positions, then velocities, then accelerations"},
    {"dimensions", OPTION_COUNT, .min = 1, .max = INFINITY,
     .help = "A preset's number of positions; by default from x0, else 1"},
    {"q", OPTION_NUMBERS, .min = 0, .max = INFINITY,
     .help = "A preset's spectral density, for all dimensions or for each; by default 1"},
    {"H", OPTION_MATRIX, .help = "The measurement: z = H x"},
    {"R", OPTION_MATRIX, .help = "The measurement noise's covariance"},
    {"angles", OPTION_NAMES, .help = "The states and measurements that wrap at plus or minus pi"},
    {0},
};

static const number_array *array_of(const filter_draft *draft, const char *name)
{
    return &option_get(draft->options, name)->array;
}

static bool given(const filter_draft *draft, const char *name)
{
    return option_given(draft->options, name);
}

/* How many things an option lists, or 0 when it is absent or does not say. */
static size_t length_of(const filter_draft *draft, const char *name)
{
    const option_value *value = option_get(draft->options, name);
    if (!value->given) {
        return 0;
    }
    return scan_type_of(value->json) == SCAN_LIST ? scan_count(value->json) : value->name_count;
}

/* The first length that one of `names`, which end with NULL, has; else `fallback`. */
static size_t first_length(const filter_draft *draft, const char *const *names, size_t fallback)
{
    for (; *names; names++) {
        size_t length = length_of(draft, *names);
        if (length > 0) {
            return length;
        }
    }
    return fallback;
}

static bool dynamics_check(const filter_draft *draft)
{
    static const char *const forms[] = {"F", "A", "preset", "f", "ode"};
    const char *chosen = NULL;
    for (size_t i = 0; i < LT_COUNT(forms); i++) {
        if (given(draft, forms[i]) && chosen) {
            return refuse(draft->scope, HTTP_INVALID, forms[i],
                          "%s and %s both give the dynamics; keep one", chosen, forms[i]);
        }
        chosen = given(draft, forms[i]) ? forms[i] : chosen;
    }
    return chosen || refuse(draft->scope, HTTP_INVALID, "F",
                            "the dynamics are missing: give F, A or a preset (or, to a nonlinear "
                            "kind, f or ode)");
}

static bool require(const filter_draft *draft, const char *name, const char *meaning)
{
    return given(draft, name) ||
           refuse(draft->scope, HTTP_INVALID, name, "%s is required: %s", name, meaning);
}

static bool exclude(const filter_draft *draft, const char *name, const char *reason)
{
    return !given(draft, name) || refuse(draft->scope, HTTP_INVALID, name, "%s %s", name, reason);
}

static bool parts_check(const filter_draft *draft)
{
    bool own_likelihood = given(draft, "log_likelihood");
    if (!dynamics_check(draft) ||
        (given(draft, "h") && !exclude(draft, "H", "and h both give the measurement; keep one")) ||
        (!own_likelihood && !require(draft, "R", "the variance of a reading's noise"))) {
        return false;
    }
    if (given(draft, "preset")) {
        return exclude(draft, "Qc", "is set by the preset; give q instead");
    }
    return exclude(draft, "dimensions", "belongs to a preset") &&
           exclude(draft, "q", "belongs to a preset; the process noise is Q or Qc") &&
           require(draft, "x0", "the state before the first observation, such as [0, 0]") &&
           require(draft, "P0", "the variance of x0; make it large if x0 is a guess") &&
           (own_likelihood || given(draft, "h") ||
            require(draft, "H", "the matrix that takes a state to a reading"));
}

/* How many derivatives of each position a preset's state holds, the position included. */
static size_t preset_order(const filter_draft *draft)
{
    return option_count(draft->options, "preset") + 1;
}

static size_t state_count(const filter_draft *draft)
{
    static const char *const sources[] = {"x0", "states", "F", "A", "f", "ode", "P0", "Q", NULL};
    static const char *const dimension_sources[] = {"q", "measurements", "R", NULL};
    const number_array *x0 = array_of(draft, "x0");
    const number_array *H = array_of(draft, "H");
    size_t measured = H->rank > 0 ? H->cols : 0;
    size_t listed = x0->rank == 2 ? x0->rows * x0->cols : first_length(draft, sources, measured);
    if (!given(draft, "preset")) {
        return lt_max(listed, 1);
    }
    size_t order = preset_order(draft);
    if (given(draft, "dimensions")) {
        return order * option_count(draft->options, "dimensions");
    }
    if (listed > 0) {
        return order * lt_max(listed / order, 1);
    }
    return order * (given(draft, "H") ? 1 : first_length(draft, dimension_sources, 1));
}

static size_t measurement_count(const filter_draft *draft, size_t states)
{
    static const char *const sources[] = {"h", "measurements", "measurement_positions", "R", NULL};
    if (given(draft, "H")) {
        return matrix_view(array_of(draft, "H"), FLAT_ROW, states).rows;
    }
    if (given(draft, "h")) {
        bool single = scan_type_of(option_get(draft->options, "h")->json) == SCAN_TEXT;
        return single ? 1 : first_length(draft, sources, states);
    }
    return given(draft, "preset") ? states / preset_order(draft) : first_length(draft, sources, 1);
}

static bool is_diagonal(const lt_operator *matrix)
{
    for (size_t i = 0; i < matrix->rows * matrix->cols; i++) {
        if (matrix->values[i] != 0 && i % (matrix->cols + 1) != 0) {
            return false;
        }
    }
    return matrix->rows == matrix->cols;
}

/* A covariance that is written out in full and has only its diagonal is kept as that. */
static bool matrix_read(filter_draft *draft, const char *name, flat_meaning flat, size_t size,
                        lt_operator *matrix)
{
    const number_array *array = array_of(draft, name);
    if (!array->values) {
        return true;
    }
    *matrix = matrix_view(array, flat, size);
    size_t stride = 1;
    if (flat == FLAT_DIAGONAL && matrix->structure == LT_DENSE && is_diagonal(matrix)) {
        matrix->structure = LT_DIAGONAL;
        stride = matrix->cols + 1;
    }
    size_t count = lt_operator_size(matrix);
    double *values = LT_ARRAY(draft->arena, double, count);
    for (size_t i = 0; values && i < count; i++) {
        values[i] = matrix->values[i * stride];
    }
    matrix->values = values;
    return values != NULL;
}

static bool start_read(filter_draft *draft, lt_system *system)
{
    const number_array *listed = array_of(draft, "x0");
    size_t n = system->states;
    bool vector = listed->rows == 1 || listed->cols == 1;
    if (listed->rank > 0 && (!vector || listed->rows * listed->cols != n)) {
        return refuse(draft->scope, HTTP_INVALID, "x0",
                      "x0 must be a list of %zu numbers, one for each state", n);
    }
    double *x0 = LT_ARRAY(draft->arena, double, n);
    for (size_t i = 0; x0 && listed->values && i < n; i++) {
        x0[i] = listed->values[listed->rank == 0 ? 0 : i];
    }
    system->x0 = x0;
    return x0 != NULL;
}

static bool matrices_read(filter_draft *draft, lt_system *system)
{
    size_t n = system->states;
    bool read = start_read(draft, system) &&
                matrix_read(draft, "P0", FLAT_DIAGONAL, n, &system->P0) &&
                matrix_read(draft, "F", FLAT_ROW, n, &system->F) &&
                matrix_read(draft, "A", FLAT_ROW, n, &system->A) &&
                matrix_read(draft, "B", FLAT_COLUMN, n, &system->B) &&
                matrix_read(draft, "Q", FLAT_DIAGONAL, n, &system->Q) &&
                matrix_read(draft, "Qc", FLAT_DIAGONAL, n, &system->Qc) &&
                matrix_read(draft, "H", FLAT_ROW, n, &system->H) &&
                matrix_read(draft, "R", FLAT_DIAGONAL, system->measurements, &system->R);
    system->controls = system->B.cols;
    return read;
}

/* The rows × cols matrix whose ones start `shift` columns to the right of the diagonal. */
static lt_operator shift_matrix(lt_arena *arena, size_t rows, size_t cols, size_t shift)
{
    if (rows == cols && (shift == 0 || shift >= cols)) {
        static const double one = 1;
        static const double zero = 0;
        return (lt_operator){LT_SCALAR, shift == 0 ? &one : &zero, rows, cols};
    }
    double *values = LT_MATRIX(arena, double, rows, cols);
    for (size_t i = 0; values && i < rows && i + shift < cols; i++) {
        values[i * cols + i + shift] = 1;
    }
    return (lt_operator){LT_DENSE, values, rows, cols};
}

/* Each block of states is the derivative of the one before, and white noise drives the last. */
static bool preset_apply(filter_draft *draft, lt_system *system)
{
    const number_array *q = array_of(draft, "q");
    size_t n = system->states;
    size_t dimensions = n / preset_order(draft);
    if (q->cols > 1 && q->cols != dimensions) {
        return refuse(draft->scope, HTTP_INVALID, "q",
                      "q must be one number, or one for each of the %zu dimensions", dimensions);
    }
    if (given(draft, "Q") && !given(draft, "q")) {
        scope_warn(draft->scope, "Q is added to the preset's own noise, of density q = 1; for Q "
                                 "alone, give q = 0");
    }
    double *densities = LT_ARRAY(draft->arena, double, n + 1);
    if (!densities) {
        return false;
    }
    for (size_t i = 0; i < dimensions; i++) {
        densities[n - dimensions + i] = q->cols > 0 ? q->values[i % q->cols] : 1;
    }
    system->Qc = (lt_operator){LT_DIAGONAL, densities, n, n};
    system->A = shift_matrix(draft->arena, n, n, dimensions);
    if (!given(draft, "H") && !given(draft, "h")) {
        system->H = shift_matrix(draft->arena, dimensions, n, 0);
    }
    if (!given(draft, "P0")) {
        double *vague = densities + n;
        *vague = VAGUE_VARIANCE;
        for (size_t i = 0; i < lt_operator_size(&system->R); i++) {
            *vague = fmax(*vague, VAGUE_VARIANCE * system->R.values[i]);
        }
        system->P0 = (lt_operator){LT_SCALAR, vague, n, n};
    }
    return !draft->arena->failed;
}

/* The marks of the components that `angles` names, in the filter's arena; or NULL for none. Also
 * marks in `known` the angles that are among the components. */
static const bool *angles_mark(filter_draft *draft, const char *const *components, size_t count,
                               bool *known)
{
    const option_value *angles = option_get(draft->options, "angles");
    name_index index;
    bool *marks = NULL;
    if (!name_index_build(&draft->scope->arena, components, count, &index)) {
        return NULL;
    }
    for (size_t i = 0; i < angles->name_count; i++) {
        size_t place = name_index_find(&index, span_of(angles->names[i]));
        if (place == count) {
            continue;
        }
        marks = marks ? marks : LT_ARRAY(draft->arena, bool, count);
        if (!marks) {
            return NULL;
        }
        marks[place] = true;
        known[i] = true;
    }
    return marks;
}

static bool angles_read(filter_draft *draft, lt_system *system)
{
    const option_value *angles = option_get(draft->options, "angles");
    if (angles->name_count == 0) {
        return true;
    }
    bool *known = LT_ARRAY(&draft->scope->arena, bool, angles->name_count);
    if (!known) {
        return false;
    }
    system->state_angles = angles_mark(draft, draft->states, system->states, known);
    system->measurement_angles =
        angles_mark(draft, draft->measurements, system->measurements, known);
    if (draft->arena->failed || draft->scope->arena.failed) {
        return false;
    }
    for (size_t i = 0; i < angles->name_count; i++) {
        if (!known[i]) {
            return refuse(draft->scope, HTTP_INVALID, "angles",
                          "angles names \"%.60s\", which is neither a state (such as \"%s\") nor a "
                          "measurement (such as \"%s\")",
                          angles->names[i], draft->states[0], draft->measurements[0]);
        }
    }
    return true;
}

bool draft_read_system(filter_draft *draft, limit_id limit)
{
    scope *scope = draft->scope;
    lt_system *system = &draft->filter->system;
    if (!parts_check(draft)) {
        return false;
    }
    bool preset = given(draft, "preset");
    if (array_of(draft, "A")->rank > 0 || (preset && preset_order(draft) > 1)) {
        limit = LIMIT_DENSE_STATES;
    }
    system->states = state_count(draft);
    system->measurements = measurement_count(draft, system->states);
    const char *more = limit == LIMIT_DENSE_STATES ? "an ensemble filter takes more" : NULL;
    if (!scope_within(scope, limit, system->states, preset ? "dimensions" : "x0", more) ||
        !scope_within(scope, limit, system->measurements, "H", more)) {
        return false;
    }
    if (!preset && !given(draft, "Q") && !given(draft, "Qc") && !given(draft, "f")) {
        scope_warn(scope, "there is no Q or Qc, so the dynamics are taken to be exact");
    }
    return matrices_read(draft, system) && (!preset || preset_apply(draft, system)) &&
           draft_name(draft) && angles_read(draft, system);
}
