/* The model kind `binomial_mixture`: counts of successes from coins of several kinds. */
#include "api/model/kinds/latent.h"
#include "core/mixture/binomial.h"

static const option binomial_options[] = {
    {"trials", OPTION_COUNTS, .min = 1, .max = INFINITY, .required = true,
     .help = "How many trials a count is out of: one number, or one for each row"},
    SIZE_OPTION("n_components", "2", "components"),
    {"probabilities", OPTION_NUMBERS, .min = 0, .max = 1,
     .help = "The success probabilities to start from; their order is kept"},
    {"weights", OPTION_NUMBERS, .help = "The components' weights, which are then held fixed"},
    EM_OPTIONS("5", "1000", "1e-8", "the mean log-likelihood of a row"),
    {0},
};

static const option trials_options[] = {
    {"trials", OPTION_COUNTS, .min = 1, .max = INFINITY,
     .help = "One number, or one for each row; by default the fit's"},
    {0},
};

typedef struct {
    lt_tosses data;
    lt_binomials_options options;
} binomial_order;

/* The request's trials, else the fit's if that had one number for all rows. */
static bool trials_read(model_call *call, size_t rows, lt_tosses *tosses)
{
    const number_array *trials = &option_get(call->options, "trials")->array;
    if (!trials->values) {
        trials = &option_get(&call->model->options, "trials")->array;
        if (trials->cols != 1) {
            return refuse(call->scope, HTTP_INVALID, "trials",
                          "the model's rows had trials of their own, so give trials here too");
        }
    }
    if (trials->cols != 1 && trials->cols != rows) {
        return refuse(call->scope, HTTP_INVALID, "trials",
                      "trials lists %zu numbers for %zu rows; give one for each, or one for all",
                      trials->cols, rows);
    }
    *tosses = (lt_tosses){NULL, trials->values, trials->cols > 1, rows};
    return true;
}

static bool tosses_read(model_call *call, lt_tosses *tosses)
{
    lt_matrix counts;
    if (!model_features(call, MISSING_BY_OPTION, NULL, &counts) ||
        !trials_read(call, counts.rows, tosses)) {
        return false;
    }
    tosses->successes = counts.values;
    return counts.cols == 1 ||
           refuse(call->scope, HTTP_INVALID, "columns",
                  "the data has %zu numeric columns; name the one of successes in `columns`",
                  counts.cols);
}

static lt_status binomial_fit_size(const void *user, lt_task *task, lt_arena *arena, size_t size,
                                   void *model, lt_mixture_summary *summary)
{
    const binomial_order *order = user;
    lt_binomials_options options = order->options;
    options.n_components = size;
    return lt_binomials_fit(task, arena, order->data, &options, model, summary);
}

static bool binomial_fit(model_call *call)
{
    scope *scope = call->scope;
    const options *given = call->options;
    size_t implied = lt_max(option_get(given, "probabilities")->array.cols,
                            option_get(given, "weights")->array.cols);
    binomial_order order = {.options.em = latent_em_options(given)};
    double *probabilities = NULL;
    double *weights = NULL;
    latent_sizes sizes;
    if (!tosses_read(call, &order.data) ||
        !latent_sizes_read(call, "n_components", implied, &sizes) ||
        !scope_reserve(scope, gaussians_bytes(call, sizes.largest, 1, LT_COVARIANCE_SPHERICAL)) ||
        !latent_option_values(scope, &scope->arena, given, "probabilities", 1, implied,
                              &probabilities) ||
        !latent_option_shares(scope, &scope->arena, given, "weights", 1, implied, &weights)) {
        return false;
    }
    order.options.probabilities = probabilities;
    order.options.weights = weights;
    lt_binomials mixture;
    if (!latent_choose(call, &sizes, binomial_fit_size, &order, &mixture, sizeof mixture)) {
        return false;
    }
    latent_keep_vector(call, "probabilities", mixture.probabilities, mixture.count);
    latent_keep_vector(call, "weights", mixture.weights, mixture.count);
    return true;
}

static bool binomial_load(model_call *call, lt_binomials *mixture)
{
    mixture->count = RECORD_ANY;
    mixture->weights = latent_load_shares(call, "weights", &(size_t){1}, &mixture->count);
    if (!mixture->weights) {
        return false;
    }
    mixture->probabilities = latent_load(call, "probabilities", &(size_t){1}, &mixture->count);
    return mixture->probabilities != NULL;
}

static bool binomial_predict(model_call *call)
{
    scope *scope = call->scope;
    lt_binomials mixture;
    lt_tosses tosses;
    lt_membership membership;
    return binomial_load(call, &mixture) && tosses_read(call, &tosses) &&
           membership_open(call, tosses.rows, mixture.count, &membership) &&
           scope_check(scope, lt_binomials_predict(&scope->task, &mixture, tosses, &membership)) &&
           membership_answer(call, &membership, tosses.rows, mixture.count);
}

static bool binomial_sample(model_call *call)
{
    lt_binomials mixture;
    latent_draws draws;
    lt_tosses tosses;
    if (!binomial_load(call, &mixture) || !draws_open(call, 1, &draws) ||
        !trials_read(call, draws.n, &tosses)) {
        return false;
    }
    lt_binomials_sample(&mixture, tosses, draws.seed, draws.classes, draws.values);
    emit_counts(&call->out, "clusters", draws.classes, draws.n);
    return draws_flatten(call, &draws, "successes");
}

const model_kind binomial_mixture_model = {
    .name = "binomial_mixture",
    .summary = "A mixture of binomial distributions, for counts of successes",
    .options = {{binomial_options, missing_options}},
    .fit = binomial_fit,
    .actions = {[ACTION_PREDICT] = {binomial_predict, trials_options},
                [ACTION_SAMPLE] = {binomial_sample, trials_options}},
};
