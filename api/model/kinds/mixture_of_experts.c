/* The model kind `mixture_of_experts`: linear regressions, and a gate that picks among them. */
#include "api/model/kinds/latent.h"
#include "core/mixture/experts.h"

enum {
    KEPT_INPUTS = 1000 /* rows of the data, for `sample` to draw inputs from */
};

static const option experts_options[] = {
    {"target", OPTION_TEXT, .help = "The column to predict; by default the last numeric one"},
    SIZE_OPTION("n_components", "2", "experts"),
    EM_OPTIONS("8", "500", "1e-6", "the mean log-likelihood of a row"),
    {0},
};

typedef struct {
    lt_matrix x;
    const double *y;
    lt_em_options options;
} experts_order;

static lt_status experts_fit_size(const void *user, lt_task *task, lt_arena *arena, size_t size,
                                  void *model, lt_mixture_summary *summary)
{
    const experts_order *order = user;
    return lt_experts_fit(task, arena, order->x, order->y, size, &order->options, model, summary);
}

static const column *target_choose(model_call *call)
{
    const char *name = option_text(call->options, "target");
    if (name) {
        return table_need(call->scope, call->data, name, "target");
    }
    selection numeric;
    bool found = table_select(call->scope, call->data, call->options, NULL, 0, &numeric);
    return found ? numeric.columns[numeric.count - 1] : NULL;
}

/* The target's values, side by side; NULL in `*y` when some are missing. */
static bool target_read(model_call *call, const column *target, const double **y)
{
    lt_matrix values;
    if (!table_check_numeric(call->scope, call->data, target, "target") ||
        !table_matrix(call->scope, call->data, &(selection){&target, 1}, &values)) {
        return false;
    }
    *y = lt_all_finite(values.values, values.rows) ? values.values : NULL;
    return true;
}

static bool experts_read_data(model_call *call, experts_order *order)
{
    scope *scope = call->scope;
    const column *target = target_choose(call);
    if (!target || !target_read(call, target, &order->y)) {
        return false;
    }
    for (size_t row = 0; !order->y; row++) {
        if (isnan(column_number(target, row))) {
            return refuse(scope, HTTP_INVALID, target->name,
                          "%s has no value of the target \"%s\"; leave the row out",
                          table_place(scope, call->data, row), target->name);
        }
    }
    const option_value *picked = option_get(call->options, "columns");
    for (size_t c = 0; c < picked->name_count; c++) {
        if (table_find(call->data, picked->names[c]) == target) {
            return refuse(scope, HTTP_INVALID, "columns",
                          "`columns` lists the inputs; name \"%s\" in `target` alone",
                          target->name);
        }
    }
    emit_text(&call->out, "target", target->name);
    record_put_text(scope, &call->state, "target", target->name);
    return model_features(call, MISSING_BY_OPTION, target, &order->x);
}

static bool experts_admit(model_call *call, lt_matrix x, size_t k)
{
    const double copies = 20;            /* partial sums of the gate's curvature */
    double starting = 20 + x.cols / 2.0; /* doubles a row, for k-means */
    double unknowns = (double)k * (x.cols + 2);
    double doubles = (double)x.rows * (x.cols + k + starting) + copies * unknowns * unknowns;
    return scope_within(call->scope, LIMIT_DENSE_STATES, unknowns, "n_components",
                        "that counts experts times inputs; use fewer of either") &&
           scope_reserve(call->scope, doubles * sizeof(double));
}

static bool inputs_keep(model_call *call, lt_matrix x)
{
    size_t count = lt_min(x.rows, KEPT_INPUTS);
    double *kept = LT_MATRIX(&call->scope->arena, double, count, x.cols);
    lt_random random = lt_random_stream(option_count(call->options, "seed"), 0);
    for (size_t i = 0; kept && i < count; i++) {
        size_t first = i * x.rows / count;
        size_t row = first + lt_random_below(&random, (i + 1) * x.rows / count - first);
        memcpy(kept + i * x.cols, x.values + row * x.cols, x.cols * sizeof(double));
    }
    model_put_matrix(call, "inputs", kept, count, x.cols);
    return kept != NULL;
}

static bool experts_fit(model_call *call)
{
    experts_order order = {.options = latent_em_options(call->options)};
    latent_sizes sizes;
    lt_experts model;
    if (!experts_read_data(call, &order) || !latent_sizes_read(call, "n_components", 0, &sizes) ||
        !experts_admit(call, order.x, sizes.largest) ||
        !latent_choose(call, &sizes, experts_fit_size, &order, &model, sizeof model)) {
        return false;
    }
    latent_keep_matrix(call, "gate_coefficients", model.gate, model.count, 1 + model.inputs);
    latent_keep_matrix(call, "coefficients", model.coefficients, model.count, 1 + model.inputs);
    latent_keep_vector(call, "sigmas", model.sigmas, model.count);
    return inputs_keep(call, order.x);
}

static bool experts_load(model_call *call, lt_experts *model)
{
    size_t terms = RECORD_ANY;
    *model = (lt_experts){.count = RECORD_ANY};
    model->gate = latent_load(call, "gate_coefficients", &model->count, &terms);
    model->coefficients =
        model->gate ? latent_load(call, "coefficients", &model->count, &terms) : NULL;
    model->sigmas =
        model->coefficients ? latent_load(call, "sigmas", &(size_t){1}, &model->count) : NULL;
    model->inputs = terms - 1;
    return model->sigmas != NULL;
}

/* New inputs, and their targets if they all have one. Plain rows have one when they are as wide as
 * the fit's. */
static bool experts_read_rows(model_call *call, const lt_experts *model, lt_matrix *x,
                              const double **y)
{
    const table *data = call->data;
    const char *name = record_text(call->scope, &call->model->state, "target");
    bool may_have = name && data && (data->named || data->column_count > model->inputs);
    const column *target = may_have ? table_find(data, name) : NULL;
    *y = NULL;
    return name && model_features(call, MISSING_BY_OPTION, target, x) &&
           (x->cols == model->inputs || record_damaged(call->scope, "coefficients")) &&
           (!target || target_read(call, target, y));
}

static bool experts_predict(model_call *call)
{
    scope *scope = call->scope;
    lt_experts model;
    lt_matrix x;
    const double *y = NULL;
    lt_membership membership;
    if (!experts_load(call, &model) || !experts_read_rows(call, &model, &x, &y) ||
        !membership_open(call, x.rows, model.count, &membership)) {
        return false;
    }
    double *values = LT_MATRIX(&scope->arena, double, 2, x.rows);
    double *std = values ? values + x.rows : NULL;
    if (!values || !scope_check(scope, lt_experts_predict(&scope->task, &model, x, y, values, std,
                                                          &membership))) {
        return false;
    }
    if (!lt_all_finite(values, 2 * x.rows)) {
        return refuse(scope, HTTP_INVALID, "data", "a prediction overflowed; check the units");
    }
    membership.log_density = y ? membership.log_density : NULL;
    emit_numbers(&call->out, "values", values, x.rows);
    emit_numbers(&call->out, "std", std, x.rows);
    return latent_add_numbers(call, "value", values) && latent_add_numbers(call, "std", std) &&
           membership_answer(call, &membership, x.rows, model.count);
}

/* The inputs' names, and then the target's. */
static bool experts_name_draws(model_call *call, size_t inputs)
{
    lt_matrix drawn = call->matrix;
    const char **names = LT_ARRAY(&call->scope->arena, const char *, inputs + 1);
    call->matrix.cols = inputs;
    if (!names || !model_name_features(call)) {
        return false;
    }
    memcpy(names, call->matrix_names, inputs * sizeof *names);
    names[inputs] = record_text(call->scope, &call->model->state, "target");
    call->matrix = drawn;
    call->matrix_names = names;
    return names[inputs] != NULL;
}

/* Inputs are the request's rows in turn, or else are drawn from those that the fit kept. */
static bool experts_sample(model_call *call)
{
    lt_experts model;
    latent_draws draws;
    lt_matrix x = {.rows = RECORD_ANY};
    const double *unused = NULL;
    if (!experts_load(call, &model) || !draws_open(call, model.inputs + 1, &draws) ||
        (call->data && !experts_read_rows(call, &model, &x, &unused))) {
        return false;
    }
    x.values = call->data ? x.values : latent_load(call, "inputs", &x.rows, &model.inputs);
    double *scratch = LT_ARRAY(&call->scope->arena, double, model.count);
    if (!x.values || !scratch) {
        return false;
    }
    lt_random random = lt_random_stream(draws.seed, 0);
    for (size_t i = 0; i < draws.n; i++) {
        size_t from = call->data ? i % x.rows : lt_random_below(&random, x.rows);
        double *row = draws.values + i * (model.inputs + 1);
        memcpy(row, x.values + from * model.inputs, model.inputs * sizeof(double));
        row[model.inputs] = lt_experts_draw(&model, row, &random, scratch, &draws.classes[i]);
    }
    call->labels = (table){0};
    emit_counts(&call->out, "clusters", draws.classes, draws.n);
    return experts_name_draws(call, model.inputs);
}

const model_kind mixture_of_experts_model = {
    .name = "mixture_of_experts",
    .summary = "Linear regressions under a softmax gate",
    .options = {{experts_options}},
    .fit = experts_fit,
    .actions = {[ACTION_PREDICT] = {experts_predict}, [ACTION_SAMPLE] = {experts_sample}},
};
