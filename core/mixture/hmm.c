/* Evaluating a hidden Markov model: the evidence of every step in one parallel sweep, and then a
 * pass along every sequence. The scaled pass is tried first, and logarithms where it fails. */
#include "core/mixture/hmm_internal.h"

#include <stdio.h>
#include <string.h>

#include "core/numeric/parallel.h"

enum {
    MOST_TALLIES = 16,
    LEAST_STEPS_PER_TALLY = 2048,
    TALLY_WORK_ROWS = 2,
    CACHE_LINE = 8, /* doubles */
};

static lt_status sequences_check_symbols(lt_task *task, lt_matrix steps, size_t symbols)
{
    for (size_t t = 0; t < steps.rows && symbols > 0; t++) {
        double symbol = steps.values[t];
        if (!isnan(symbol) && !(symbol >= 0 && symbol < symbols && symbol == (size_t)symbol)) {
            return lt_fail(task, LT_INVALID, "data",
                           "row %zu holds the unknown symbol %.15g; the symbols are 0 to %zu",
                           t + 1, symbol, symbols - 1);
        }
    }
    return LT_OK;
}

static size_t lattice_tally_count(const lt_lattice *lattice)
{
    return lt_chunk_count(lattice->data.count, lattice->grain);
}

lt_status lt_lattice_open(lt_lattice *lattice, lt_task *task, lt_arena *arena, const lt_hmm *model,
                          lt_sequences data)
{
    LT_TRY(sequences_check_symbols(task, data.steps, model->symbols));
    size_t k = model->states;
    size_t width = lt_chunk_count(k, LT_QUAD) * LT_QUAD;
    size_t steps = data.steps.rows;
    size_t tallies = lt_min(MOST_TALLIES, steps / lt_max(LEAST_STEPS_PER_TALLY, 2 * k) + 1);
    size_t marginal_rows = lt_gaussians_marginal_scratch(&model->gaussians) / LT_SLAB_ROWS;
    *lattice = (lt_lattice){
        .task = task,
        .model = model,
        .data = data,
        .width = width,
        .bounds = LT_ARRAY(arena, size_t, data.count + 1),
        .start = LT_ARRAY(arena, double, width),
        .forward = LT_MATRIX(arena, double, width, width),
        .backward = LT_MATRIX(arena, double, width, width),
        .by_symbol = LT_MATRIX(arena, double, model->symbols + 1, width),
        .densities = lt_densities_plan(arena, &model->gaussians),
        .evidence = LT_MATRIX(arena, double, steps, width),
        .posteriors = LT_MATRIX(arena, double, steps, width),
        .observing = lt_sweep_plan(task, arena, steps, 1, 3 * data.steps.cols + k + marginal_rows),
        .grain = lt_chunk_count(data.count, tallies),
        .tallies = LT_ARRAY(arena, lt_tally, tallies),
    };
    size_t stride = (k + TALLY_WORK_ROWS) * width + CACHE_LINE;
    double *room = LT_MATRIX(arena, double, tallies, stride);
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < tallies; i++) {
        lattice->tallies[i].moves = room + i * stride;
        lattice->tallies[i].work = room + i * stride + k * width;
    }
    for (size_t i = 0; i < data.count; i++) {
        lattice->bounds[i + 1] = lattice->bounds[i] + data.lengths[i];
    }
    return LT_OK;
}

static void observe_symbols(const void *user, const lt_span *slab)
{
    const lt_lattice *lattice = user;
    size_t width = lattice->width;
    for (size_t t = slab->begin; t < slab->end; t++) {
        double symbol = lattice->data.steps.values[t];
        size_t row = isnan(symbol) ? lattice->model->symbols : (size_t)(int64_t)symbol;
        for (size_t j = 0; j < width; j += LT_QUAD) {
            memcpy(lattice->evidence + t * width + j, lattice->by_symbol + row * width + j,
                   LT_QUAD * sizeof(double));
        }
    }
}

/* Unless in logs, each step's evidence is divided by its largest, whose logarithm is summed. */
static void observe_points(const void *user, const lt_span *slab)
{
    const lt_lattice *lattice = user;
    size_t k = lattice->model->states;
    size_t d = lattice->data.steps.cols;
    size_t count = slab->size;
    const double *points = lattice->data.steps.values + slab->begin * d;
    double *logs = slab->scratch;
    double *columns = logs + k * LT_SLAB_ROWS;
    lt_transpose(points, count, d, columns);
    lt_densities_evaluate(&lattice->densities, columns, count, columns + d * LT_SLAB_ROWS, logs);
    for (size_t i = 0; i < count; i++) {
        bool incomplete = isnan(logs[i]);
        for (size_t c = 0; c < k && incomplete; c++) {
            lt_marginal fit =
                lt_gaussians_marginal(&lattice->model->gaussians, c, points + i * d, columns);
            logs[c * count + i] = fit.log_density;
        }
    }
    if (!lattice->in_logs) {
        double shifts[LT_SLAB_ROWS];
        lt_columns_exp(logs, k, count, shifts);
        slab->sum[0] += lt_mixture_sum(shifts, count);
    }
    for (size_t i = 0; i < count; i++) {
        double *evidence = lattice->evidence + (slab->begin + i) * lattice->width;
        for (size_t c = 0; c < k; c++) {
            evidence[c] = logs[c * count + i];
        }
    }
}

static double lattice_form(const lt_lattice *lattice, double probability)
{
    return lattice->in_logs ? log(probability) : probability;
}

/* Loads the model, and the evidence of every step. */
static lt_status lattice_observe(const lt_lattice *lattice)
{
    const lt_hmm *model = lattice->model;
    size_t k = model->states;
    size_t width = lattice->width;
    for (size_t i = 0; i < k; i++) {
        lattice->start[i] = lattice_form(lattice, model->start[i]);
        for (size_t j = 0; j < k; j++) {
            lattice->forward[i * width + j] = lattice_form(lattice, model->transition[i * k + j]);
        }
        for (size_t symbol = 0; symbol <= model->symbols; symbol++) {
            double p = symbol < model->symbols ? model->emission[i * model->symbols + symbol] : 1;
            lattice->by_symbol[symbol * width + i] = lattice_form(lattice, p);
        }
    }
    lt_transpose(lattice->forward, width, width, lattice->backward);
    if (model->symbols > 0) {
        return lt_sweep_run(&lattice->observing, observe_symbols, lattice);
    }
    LT_TRY(lt_densities_refresh(lattice->task, &lattice->densities));
    return lt_sweep_run(&lattice->observing, observe_points, lattice);
}

typedef struct {
    const lt_lattice *lattice;
    lt_chain_pass *pass;
} lattice_job;

static void lattice_chunk(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const lattice_job *job = user;
    const lt_lattice *lattice = job->lattice;
    lt_tally *tally = &lattice->tallies[begin / lattice->grain];
    *tally = (lt_tally){.moves = tally->moves, .work = tally->work};
    memset(tally->moves, 0, lattice->model->states * lattice->width * sizeof(double));
    for (size_t i = begin; i < end && !tally->failure && !lt_cancelled(lattice->task); i++) {
        job->pass(lattice, lattice->bounds[i], lattice->bounds[i + 1], tally);
    }
}

static lt_status lattice_run(lt_lattice *lattice, lt_chain_pass *pass, bool in_logs)
{
    lattice->in_logs = in_logs;
    LT_TRY(lattice_observe(lattice));
    lattice_job job = {lattice, pass};
    lt_parallel_for(lattice->task->pool, lattice->data.count, lattice->grain, lattice_chunk, &job);
    lt_tally *total = lattice->tallies;
    total->log_likelihood += lattice->observing.sums[0];
    for (size_t i = 1; i < lattice_tally_count(lattice); i++) {
        const lt_tally *part = &lattice->tallies[i];
        total->log_likelihood += part->log_likelihood;
        total->failure = total->failure ? total->failure : part->failure;
        lt_add_scaled(total->moves, 1, part->moves, lattice->model->states * lattice->width);
    }
    return lt_cancelled(lattice->task) ? LT_CANCELLED : LT_OK;
}

lt_status lt_hmm_refuse(lt_task *task, const char *field, const lt_hmm *model, double symbol,
                        const char *sequence, size_t step)
{
    char seen[LT_MESSAGE_SIZE / 4] = "so distant a point";
    if (model->names && !isnan(symbol)) {
        snprintf(seen, sizeof seen, "the symbol \"%.60s\"", model->names[(size_t)symbol]);
    } else if (model->symbols > 0) {
        snprintf(seen, sizeof seen, "the symbol %.0f", symbol);
    }
    return lt_fail(task, LT_INVALID, field,
                   "%s is impossible under the model: no state that it can reach at step %zu emits "
                   "%s; check the data, and the zeros among the probabilities",
                   sequence, step, seen);
}

static lt_status lattice_refuse(const lt_lattice *lattice, size_t row)
{
    size_t sequence = 0;
    while (lattice->bounds[sequence + 1] <= row) {
        sequence++;
    }
    char name[LT_MESSAGE_SIZE / 8] = "the sequence";
    if (lattice->data.count > 1) {
        snprintf(name, sizeof name, "sequence %zu", sequence + 1);
    }
    return lt_hmm_refuse(lattice->task, "data", lattice->model, lattice->data.steps.values[row],
                         name, row - lattice->bounds[sequence] + 1);
}

lt_status lt_lattice_smooth(lt_lattice *lattice)
{
    const lt_tally *total = lattice->tallies;
    LT_TRY(lattice_run(lattice, lt_chain_smooth_scaled, false));
    if (!total->failure) {
        for (size_t i = 0; i < lattice->model->states * lattice->width; i++) {
            total->moves[i] *= lattice->forward[i];
        }
        return LT_OK;
    }
    /* The failed pass may have left NaN in the padding. */
    size_t bytes = lattice->data.steps.rows * lattice->width * sizeof(double);
    memset(lattice->evidence, 0, bytes);
    memset(lattice->posteriors, 0, bytes);
    LT_TRY(lattice_run(lattice, lt_chain_smooth_logs, true));
    return total->failure ? lattice_refuse(lattice, total->failure - 1) : LT_OK;
}

static lt_status lattice_decode(lt_lattice *lattice, lt_hmm_decoding *decoding)
{
    size_t k = lattice->model->states;
    LT_TRY(lt_lattice_smooth(lattice));
    decoding->log_likelihood = lattice->tallies->log_likelihood;
    for (size_t t = 0; t < lattice->data.steps.rows; t++) {
        const double *row = lattice->posteriors + t * lattice->width;
        double sum = lt_mixture_sum(row, k);
        for (size_t j = 0; j < k; j++) {
            decoding->probabilities[t * k + j] = row[j] / sum;
        }
    }
    lattice->path = decoding->path;
    LT_TRY(lattice_run(lattice, lt_chain_decode, true));
    decoding->path_log_probability = lattice->tallies->log_likelihood;
    return LT_OK;
}

lt_status lt_hmm_decode(lt_task *task, const lt_hmm *model, lt_sequences data,
                        lt_hmm_decoding *decoding)
{
    lt_arena work = {0};
    lt_lattice lattice;
    lt_status status = lt_lattice_open(&lattice, task, &work, model, data);
    if (status == LT_OK) {
        status = lattice_decode(&lattice, decoding);
    }
    lt_arena_release(&work);
    return status;
}

lt_status lt_hmm_sample(lt_task *task, const lt_hmm *model, size_t n, uint64_t seed, size_t *states,
                        double *steps)
{
    lt_random random = lt_random_stream(seed, 0);
    size_t k = model->states;
    size_t symbols = model->symbols;
    for (size_t t = 0; t < n; t++) {
        const double *odds = t == 0 ? model->start : model->transition + states[t - 1] * k;
        states[t] = lt_random_choice(&random, odds, k);
        if (symbols > 0) {
            steps[t] = lt_random_choice(&random, model->emission + states[t] * symbols, symbols);
        }
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
    }
    return symbols > 0 ? LT_OK
                       : lt_gaussians_sample(task, &model->gaussians, states, n, &random, steps);
}
