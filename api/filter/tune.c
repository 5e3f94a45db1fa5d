/* Tuning reads the history with no claim, so observations go on meanwhile, and claims the filter
 * only to apply what it found. The claim may run the handler again, so the findings are kept with
 * the request and are not computed twice.
 */
#include "api/filter/tune.h"

#include "api/filter/estimands.h"
#include "api/filter/past.h"
#include "api/format/emit.h"
#include "core/filter/continuous.h"
#include "core/filter/hmm.h"

enum {
    MOST_GATE_PASSES = 6
};

/* A test of the innovations fails below this p-value. */
#define SIGNIFICANCE 0.01

const option tune_options[] = {
    {"apply", OPTION_FLAG, .fallback = "false",
     .help = "Write the estimates into the definition, for the steps to come"},
    {"last", OPTION_COUNT, .fallback = "100000", .min = 1, .max = INFINITY,
     .help = "Use only so many of the latest steps"},
    ESTIMATE_OPTIONS("Which of Q, Qc, q and R; by default R and the definition's process noise"),
    {0},
};

typedef struct {
    scope *scope;
    filter_definition *definition;
    past_inputs inputs;
    lt_filter current; /* the definition's, from the state before the inputs */
    lt_filter tuned;
    lt_observation *trusted; /* the inputs, with the rejected readings missing */
    bool *rejected;
    size_t rejected_count;
    lt_identification problem;
    lt_identified found;
} tuning;

/* What outlasts a rerun: the changes to the definition, and then the answer's members. */
typedef struct {
    uint64_t definition_hash;
    size_t changes_size;
    size_t members_size;
    char text[];
} findings;

static bool kind_check(scope *scope, const filter_definition *definition)
{
    const lt_filter *filter = &definition->filter;
    if (filter->method == &lt_hmm_filter) {
        return refuse(scope, HTTP_INVALID, "kind",
                      "an hmm filter has no Q or R to tune; fit an hmm model to its readings");
    }
    return filter->method->smooth ||
           refuse(
               scope, HTTP_INVALID, "kind",
               "a filter of kind %s cannot be tuned, for it cannot be run again over its history; "
               "tune the same system as kalman, ekf or ukf, and copy its Q and R",
               definition->kind->name);
}

static bool tuning_read(request *request, const options *options, tuning *job)
{
    filter_past past;
    if (!past_open(request, &past)) {
        return false;
    }
    job->definition = definition_retain(past.filter->definition);
    bool read = kind_check(job->scope, job->definition) &&
                past_read_inputs(&past, "kind", option_count(options, "last"), &job->inputs);
    past_close(&past);
    return read &&
           (job->inputs.count > 0 ||
            refuse(job->scope, HTTP_INVALID, "history",
                   "the filter has no history to tune from; send it observations first, and "
                   "keep `history` above 0"));
}

static bool filter_derive(scope *scope, const lt_filter *from, lt_system system, lt_filter *filter)
{
    *filter = (lt_filter){from->method, from->settings, system};
    return scope_check(scope, lt_filter_prepare(filter, &scope->arena, &scope->task));
}

/* The history may begin later than the filter did; the estimate there is then the prior. */
static bool tuning_set_prior(tuning *job)
{
    scope *scope = job->scope;
    const lt_filter *filter = &job->definition->filter;
    size_t n = filter->system.states;
    double *x = LT_MATRIX(&scope->arena, double, n + 2, n);
    lt_runner runner;
    if (!x || !scope_check(scope, lt_runner_open(&runner, filter, &scope->arena, &scope->task))) {
        return false;
    }
    lt_system system = filter->system;
    if (job->inputs.start[LT_STATE_STEP] > 0) {
        lt_filter_estimate(&runner, job->inputs.start, x, x + n, x + 2 * n);
        system.x0 = x;
        system.P0 = (lt_operator){LT_DENSE, x + 2 * n, n, n};
    }
    system.gate = 0;
    return filter_derive(scope, filter, system, &job->current);
}

/* Holds a noise that every step with a say in it overrode. */
static bool tuning_check_parts(tuning *job)
{
    bool used[LT_PART_COUNT] = {[LT_PART_QC] = true};
    for (size_t t = 0; t < job->inputs.count; t++) {
        used[LT_PART_Q] |= !job->inputs.observations[t].Q.values;
        used[LT_PART_R] |= !job->inputs.observations[t].R.values;
    }
    for (lt_part part = 0; part < LT_PART_COUNT; part++) {
        if (job->problem.free[part] && (part < LT_PART_Q || part == LT_PART_P0)) {
            return refuse(job->scope, HTTP_INVALID, "estimate",
                          "tuning estimates only the noises; for %s, fit a state_space model",
                          lt_part_names[part]);
        }
        if (job->problem.free[part] && !used[part]) {
            scope_warn(job->scope, "every observation gave its own %s, so the definition's is kept",
                       lt_part_names[part]);
            job->problem.free[part] = NULL;
        }
    }
    return true;
}

static lt_recordings tuning_recordings(const tuning *job, const lt_observation *observations)
{
    return (lt_recordings){observations, &job->inputs.count, 1, job->inputs.start};
}

/* Leaves out the readings that `rejected` marks, and says whether that changes anything. */
static bool tuning_trust(tuning *job, const bool *rejected)
{
    bool changed = false;
    job->rejected_count = 0;
    for (size_t t = 0; t < job->inputs.count; t++) {
        const double *z = rejected[t] ? NULL : job->inputs.observations[t].z;
        changed |= z != job->trusted[t].z;
        job->trusted[t] = job->inputs.observations[t];
        job->trusted[t].z = z;
        job->rejected_count += rejected[t];
    }
    return changed;
}

/* Noises that were too small made the gate reject sound readings, and those that are left would
 * make the estimates too small again. So the gate judges every reading anew with the estimates, and
 * the two take turns until they agree. */
static bool tuning_estimate(tuning *job)
{
    scope *scope = job->scope;
    double gate = job->definition->filter.system.gate;
    lt_task unheard = {scope->task.pool, scope->task.cancel};
    tuning_trust(job, job->inputs.rejected);
    job->tuned = job->current;
    job->problem.start = &job->tuned;
    for (size_t pass = 1;; pass++) {
        if (!scope_check(scope,
                         lt_identify(&scope->task, &scope->arena, &job->problem, &job->found)) ||
            !filter_derive(scope, &job->current, job->found.system, &job->tuned)) {
            return false;
        }
        if (gate == 0 || pass == MOST_GATE_PASSES) {
            return true;
        }
        lt_system gated_system = job->found.system;
        gated_system.gate = gate;
        lt_filter gated;
        lt_consistency unused;
        lt_recordings all = tuning_recordings(job, job->inputs.observations);
        if (!filter_derive(scope, &job->current, gated_system, &gated) ||
            !scope_check(scope,
                         lt_filter_consistency(&unheard, &gated, all, job->rejected, &unused))) {
            return false;
        }
        if (!tuning_trust(job, job->rejected)) {
            return true;
        }
    }
}

static bool consistency_emit(const tuning *job, const char *key, const lt_filter *filter,
                             buffer *out)
{
    scope *scope = job->scope;
    lt_consistency found;
    if (!scope_check(
            scope, lt_filter_consistency(&scope->task, filter, job->problem.data, NULL, &found))) {
        return false;
    }
    bool consistent = found.nis_p_value >= SIGNIFICANCE && found.whiteness_p_value >= SIGNIFICANCE;
    emit_object(out, key);
    emit_flag(out, "consistent", consistent);
    emit_number(out, "mean_nis", found.mean_nis);
    emit_number(out, "nis_p_value", found.nis_p_value);
    emit_number(out, "autocorrelation", found.autocorrelation);
    emit_number(out, "whiteness_p_value", found.whiteness_p_value);
    emit_number(out, "log_likelihood", found.log_likelihood);
    emit_object_end(out);
    if (!consistent && filter == &job->tuned) {
        scope_warn(scope, "even with these noises the innovations do not look consistent; the "
                          "dynamics or the measurement may be wrong");
    }
    return true;
}

static bool tuning_report(const tuning *job, span changes, buffer *out)
{
    lt_system one_step = job->tuned.system;
    one_step.Q = job->tuned.transition ? job->tuned.transition->Q : one_step.Q;
    part_emit(job->scope, out, &one_step, LT_PART_Q);
    part_emit(job->scope, out, &one_step, LT_PART_R);
    emit_json(out, "changes", changes);
    emit_count(out, "steps", job->inputs.count);
    emit_count(out, "rejected", job->rejected_count);
    emit_flag(out, "converged", job->found.converged);
    bool judged = consistency_emit(job, "before", &job->current, out) &&
                  consistency_emit(job, "after", &job->tuned, out);
    emit_warnings(out, job->scope);
    return judged;
}

static bool findings_keep(request *request, const tuning *job)
{
    buffer text = {0};
    emit_object(&text, NULL);
    estimands_emit(job->scope, &text, job->definition, &job->problem, &job->tuned.system);
    emit_object_end(&text);
    span changes = buffer_move(&text, &job->scope->arena);
    bool reported = changes.data && tuning_report(job, changes, &text);
    span members = buffer_move(&text, &job->scope->arena);
    findings *kept = reported && members.data
                         ? request_keep(request, sizeof *kept + changes.size + members.size)
                         : NULL;
    if (kept) {
        *kept = (findings){span_hash(job->definition->text, 0), changes.size, members.size};
        memcpy(kept->text, changes.data, changes.size);
        memcpy(kept->text + changes.size, members.data, members.size);
    }
    return kept != NULL;
}

static bool tuning_run(request *request, const options *options, tuning *job)
{
    scope *scope = job->scope;
    if (!tuning_read(request, options, job) ||
        !estimands_read(scope, options, estimands_of_noise(job->definition), job->definition,
                        &job->problem) ||
        !tuning_check_parts(job)) {
        return false;
    }
    size_t count = job->inputs.count;
    job->problem.data = tuning_recordings(job, NULL);
    if (!scope_reserve(scope, lt_identify_bytes(&job->problem) + count * sizeof *job->trusted)) {
        return false;
    }
    job->trusted = LT_ARRAY(&scope->arena, lt_observation, count);
    job->rejected = LT_ARRAY(&scope->arena, bool, count);
    job->problem.data.observations = job->trusted;
    return !scope->arena.failed && tuning_set_prior(job) && tuning_estimate(job) &&
           (!job->found.exact || refuse(scope, HTTP_INVALID, NULL,
                                        "the dynamics explain the history exactly, so there is no "
                                        "noise to estimate; tune on real readings")) &&
           findings_keep(request, job);
}

static bool findings_apply(request *request, const findings *kept)
{
    claim *claim = request_claim(request, &filter_type, request->name);
    const live_filter *filter = claim ? claim_object(request, claim) : NULL;
    if (!filter) {
        return false;
    }
    if (span_hash(filter->definition->text, 0) != kept->definition_hash) {
        return refuse(&request->scope, HTTP_CONFLICT, NULL,
                      "the filter's definition changed while it was being tuned; tune it again");
    }
    return live_amend(request, claim, (span){kept->text, kept->changes_size});
}

bool filter_tune(request *request)
{
    options options;
    if (!request_options(request, NULL, true, &options)) {
        return false;
    }
    if (!request->context) {
        tuning job = {&request->scope};
        bool found =
            request_need_lane(request, LANE_COMPUTE) && tuning_run(request, &options, &job);
        definition_release(job.definition);
        if (!found) {
            return false;
        }
    }
    const findings *kept = request->context;
    bool apply = option_flag(&options, "apply");
    if (apply && !findings_apply(request, kept)) {
        return false;
    }
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_flag(out, "applied", apply);
    emit_json(out, NULL, (span){kept->text + kept->changes_size, kept->members_size});
    emit_object_end(out);
    return true;
}
