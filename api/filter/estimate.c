#include "api/filter/estimate.h"

#include "api/filter/filters.h"
#include "api/format/emit.h"
#include "core/numeric/linalg.h"

enum {
    MOST_STATES_WITH_COVARIANCE = 64,
    NUMBER_BYTES = 24,
    FIXED_NUMBERS = 8, /* the single members, and the names */
};

const option filter_estimate_options[] = {
    {"covariance", OPTION_FLAG, .help = "Whether an estimate holds P; by default up to 64 states"},
    {0},
};

bool estimate_wants_covariance(const options *options, size_t states)
{
    if (options && option_given(options, "covariance")) {
        return option_flag(options, "covariance");
    }
    return states <= MOST_STATES_WITH_COVARIANCE;
}

double estimate_text_size(const lt_system *system, bool covariance)
{
    double n = system->states;
    return NUMBER_BYTES * (FIXED_NUMBERS + 2 * n + system->measurements + (covariance ? n * n : 0));
}

bool estimate_open(scope *scope, const lt_filter *filter, bool covariance, estimate *estimate)
{
    size_t n = filter->system.states;
    if (covariance && n > MOST_STATES_WITH_COVARIANCE &&
        !(scope_within(scope, LIMIT_DENSE_STATES, n, "covariance", "std is given at any size") &&
          scope_reserve(scope, 2 * estimate_text_size(&filter->system, true)))) {
        return false;
    }
    double *room = LT_MATRIX(&scope->arena, double, n, covariance ? n + 2 : 2);
    if (!room) {
        return false;
    }
    estimate->states = n;
    estimate->measurements = filter->system.measurements;
    estimate->x = room;
    estimate->std = room + n;
    estimate->P = covariance ? room + 2 * n : NULL;
    estimate->extra_name = filter->method->extra;
    return true;
}

bool estimate_take(scope *scope, lt_runner *runner, const double *state, bool dated,
                   estimate *estimate)
{
    lt_filter_estimate(runner, state, estimate->x, estimate->std, estimate->P);
    estimate->step = (uint64_t)state[LT_STATE_STEP];
    estimate->t = state[LT_STATE_T];
    estimate->dated = dated;
    estimate->innovation = state + LT_STATE_INNOVATION;
    estimate->nis = state[LT_STATE_NIS];
    estimate->rejected = state[LT_STATE_REJECTED] != 0;
    estimate->log_likelihood = state[LT_STATE_LOG_LIKELIHOOD];
    estimate->extra = state[LT_STATE_EXTRA];
    return lt_all_finite(estimate->x, 2 * estimate->states) ||
           refuse(scope, HTTP_INVALID, NULL,
                  "the estimate's variance overflowed; check that the dynamics are not explosive");
}

void estimate_emit(buffer *out, const estimate *estimate, bool covariance)
{
    size_t n = estimate->states;
    emit_count(out, "step", estimate->step);
    emit_time(out, "t", estimate->t, estimate->dated);
    emit_numbers(out, "x", estimate->x, n);
    if (covariance && estimate->P) {
        emit_matrix(out, "P", estimate->P, n, n);
    }
    emit_numbers(out, "std", estimate->std, n);
    emit_numbers(out, "innovation", estimate->innovation, estimate->measurements);
    emit_number(out, "nis", estimate->nis);
    emit_flag(out, "rejected", estimate->rejected);
    emit_number(out, "log_likelihood", estimate->log_likelihood);
    if (estimate->extra_name) {
        emit_number(out, estimate->extra_name, estimate->extra);
    }
}
