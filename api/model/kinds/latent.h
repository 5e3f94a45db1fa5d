/* What the adapters of latent-class models share. */
#ifndef API_MODEL_KINDS_LATENT_H
#define API_MODEL_KINDS_LATENT_H

#include "api/model/kind.h"
#include "core/mixture/gmm.h"

enum {
    LATENT_MOST_ROUNDS = 100000000,
    LATENT_MOST_STARTS = 100000,
    LATENT_MOST_CLASSES = 100000,
    LATENT_CELL_BYTES = 32, /* of a number in an answer: as a double, and as text */
};

/* clang-format off */
/* The options of a fit by EM, as lines of a group. `unit` is what `tol` measures. */
#define EM_OPTIONS(starts, rounds, tolerance, unit)                                                \
    {"n_init", OPTION_COUNT, .fallback = (starts), .min = 1, .max = LATENT_MOST_STARTS,            \
     .choices = "auto", .help = "Starts to try, of which the best is kept"},                       \
    {"max_iter", OPTION_COUNT, .fallback = (rounds), .min = 1, .max = LATENT_MOST_ROUNDS,          \
     .help = "Rounds from each start, at most"},                                                   \
    {"tol", OPTION_NUMBER, .fallback = (tolerance), .min = 0, .max = INFINITY,                     \
     .help = "Stop when a round changes " unit " by less"}

/* The option that gives a model's size, or several to compare. */
#define SIZE_OPTION(name, size, noun)                                                              \
    {name, OPTION_COUNTS, .fallback = (size), .min = 1, .max = LATENT_MOST_CLASSES,                \
     .help = "How many " noun "; a list is compared by BIC"}

#define LENGTHS_OPTION                                                                             \
    {"lengths", OPTION_COUNTS, .min = 1, .max = INFINITY,                                          \
     .help = "The lengths of the sequences that lie end to end in the data; by default one"}

#define COVARIANCE_TYPE_OPTION(type)                                                               \
    {"covariance_type", OPTION_CHOICE, .fallback = (type), .choices = "full|tied|diag|spherical",  \
     .help = "Each its own matrix, one for all, each its own diagonal, or each one variance"}

#define REG_COVAR_OPTION                                                                           \
    {"reg_covar", OPTION_NUMBER, .fallback = "1e-6", .min = 0, .max = INFINITY,                    \
     .help = "Added to every variance, so that none collapses to zero"}
/* clang-format on */

lt_em_options latent_em_options(const options *options);

/* The sizes that a fit may have. */
typedef struct {
    const char *name; /* of the option */
    const double *values;
    size_t count;
    size_t largest;
} latent_sizes;

/* Reads the option `name`. A start that implies a size (0 for none) must agree with it. */
bool latent_sizes_read(model_call *call, const char *name, size_t implied, latent_sizes *sizes);

/* Fits one size, leaving its model in `model` and its memory in `arena`. */
typedef lt_status latent_fitter(const void *user, lt_task *task, lt_arena *arena, size_t size,
                                void *model, lt_mixture_summary *summary);

/* Fits every size, and keeps in `model` (of `model_bytes`) the one of least BIC. Emits its size,
 * likelihood, criteria and convergence, and for a list the `candidates`. */
bool latent_choose(model_call *call, const latent_sizes *sizes, latent_fitter *fit,
                   const void *user, void *model, size_t model_bytes);

/* Checks that `name` holds rows × cols numbers (a vector may be flat), and copies them to `arena`.
 * NULL in `*values` when it was not given. */
bool latent_option_values(scope *scope, lt_arena *arena, const options *options, const char *name,
                          size_t rows, size_t cols, double **values);

/* Likewise, for rows of probabilities. `name` is a string literal. */
bool latent_option_shares(scope *scope, lt_arena *arena, const options *options, const char *name,
                          size_t rows, size_t cols, double **shares);

/* Reads `lengths`, which must sum to `rows`. */
bool latent_lengths(model_call *call, size_t rows, const size_t **lengths, size_t *count);

/* Emits a vector or a matrix under `name`, and keeps it in the state under the same. */
void latent_keep_vector(model_call *call, const char *name, const double *values, size_t count);
void latent_keep_matrix(model_call *call, const char *name, const double *values, size_t rows,
                        size_t cols);

/* Ends the JSON object that is open in `definition`, and keeps it as what a filter takes from
 * {"model": NAME}. Releases the buffer. */
bool latent_offer_filter(model_call *call, buffer *definition);

/* A copy of the model's item `name`, which must be finite, and for shares rows of probabilities. A
 * size of RECORD_ANY is replaced by the item's own, which is not 0. */
double *latent_load(model_call *call, const char *name, size_t *rows, size_t *cols);
double *latent_load_shares(model_call *call, const char *name, size_t *rows, size_t *cols);

/* Reserves and allocates the classes of `rows` rows among k. */
bool membership_open(model_call *call, size_t rows, size_t k, lt_membership *membership);

/* Answers `clusters`, `probabilities` and, unless it is NULL, `log_density`; as a table too. */
bool membership_answer(model_call *call, const lt_membership *membership, size_t rows, size_t k);

/* Adds to call->rows a column of counts, a column of numbers, and one for each of k classes. */
bool latent_add_counts(model_call *call, const char *name, const size_t *counts);
bool latent_add_numbers(model_call *call, const char *name, const double *values);
bool latent_add_probabilities(model_call *call, const double *probabilities, size_t k);

/* Room for a request's `n` draws. */
typedef struct {
    size_t n;
    uint64_t seed;
    size_t *classes;
    double *values; /* n × cols; it is call->matrix too */
} latent_draws;

bool draws_open(model_call *call, size_t cols, latent_draws *draws);

/* Makes `data` a flat list, which in a table is the column `name`. */
bool draws_flatten(model_call *call, const latent_draws *draws, const char *name);

/* Normal components: latent_gaussians.c */

/* Reads the option `name`, a string literal, into the covariances of `gaussians`, whose sizes and
 * type are set. A bare number is that multiple of the identity. */
bool gaussians_read_covariances(scope *scope, lt_arena *arena, const options *options,
                                const char *name, lt_gaussians *gaussians);

/* How many points an option lists, where in one dimension the list may be flat; 0 if absent. */
size_t latent_implied_count(const number_array *points, size_t dimension);

/* Writes `covariance_type`, `means` and `covariances`. */
void gaussians_emit(buffer *out, const lt_gaussians *gaussians);
void gaussians_store(model_call *call, const lt_gaussians *gaussians);
bool gaussians_load(model_call *call, size_t count, lt_gaussians *gaussians);

/* The bytes that fitting or evaluating them takes, beside what grows with the rows. */
double gaussians_bytes(const model_call *call, size_t count, size_t dimension,
                       lt_covariance_type type);

/* The actions of a mixture, on the model's own features. */
bool gmm_classify(model_call *call, const lt_gmm *mixture, lt_matrix *features,
                  lt_membership *membership);
bool gmm_draw(model_call *call, const lt_gmm *mixture);

#endif
