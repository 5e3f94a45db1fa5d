/* Two tests of a filter's innovations (Bar-Shalom, Li and Kirubarajan, 2001, section 5.4).
 *
 * When the noises are right, the sum of the nis is chi-square with a degree for each number read.
 * Successive innovations are also uncorrelated; each is first given the length √nis, so that a
 * vague start or a long gap weighs no more than any other step.
 */
#include "core/filter/identify/identify_internal.h"

typedef struct {
    double degrees;
    double nis;
    double products; /* of successive innovations */
    double squared_products;
    double *previous;
} innovation_sums;

static void sums_add(innovation_sums *sums, const double *innovation, size_t m, double nis)
{
    double squares = 0;
    size_t observed = 0;
    for (size_t j = 0; j < m; j++) {
        observed += !isnan(innovation[j]);
        squares += isnan(innovation[j]) ? 0 : innovation[j] * innovation[j];
    }
    double scale = squares > 0 ? sqrt(nis / squares) : 0;
    double product = 0;
    for (size_t j = 0; j < m; j++) {
        double scaled = isnan(innovation[j]) ? 0 : scale * innovation[j];
        product += scaled * sums->previous[j];
        sums->previous[j] = scaled;
    }
    sums->degrees += observed;
    sums->nis += nis;
    sums->products += product;
    sums->squared_products += product * product;
}

static lt_consistency sums_judge(const innovation_sums *sums, double log_likelihood)
{
    double tail = sums->degrees > 0 ? lt_chi_square_tail(sums->nis, sums->degrees) : 0.5;
    double deviate = sums->squared_products > 0 ? sums->products / sqrt(sums->squared_products) : 0;
    return (lt_consistency){
        .log_likelihood = log_likelihood,
        .mean_nis = sums->nis / fmax(sums->degrees, 1),
        .nis_p_value = 2 * fmin(tail, 1 - tail),
        .autocorrelation = sums->nis > 0 ? sums->products / sums->nis : 0,
        .whiteness_p_value = 2 * lt_normal_cdf(-fabs(deviate)),
    };
}

static lt_status consistency_run(lt_runner *runner, lt_arena *work, const lt_recordings *data,
                                 bool *rejected, lt_consistency *consistency)
{
    size_t m = runner->filter->system.measurements;
    double *state = LT_ARRAY(work, double, lt_state_size(runner->filter));
    innovation_sums sums = {.previous = LT_ARRAY(work, double, m)};
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_recordings_start(runner, data, state));
    for (size_t t = 0; t < data->lengths[0]; t++) {
        LT_TRY(lt_cancelled(runner->task)
                   ? LT_CANCELLED
                   : lt_filter_step(runner, &data->observations[t], state, NULL));
        if (rejected) {
            rejected[t] = state[LT_STATE_REJECTED] != 0;
        }
        if (!isnan(state[LT_STATE_NIS]) && state[LT_STATE_REJECTED] == 0) {
            sums_add(&sums, state + LT_STATE_INNOVATION, m, state[LT_STATE_NIS]);
        }
    }
    *consistency = sums_judge(&sums, state[LT_STATE_LOG_LIKELIHOOD]);
    return LT_OK;
}

lt_status lt_filter_consistency(lt_task *task, const lt_filter *filter, lt_recordings data,
                                bool *rejected, lt_consistency *consistency)
{
    lt_arena work = {0};
    lt_runner runner;
    lt_status status = lt_runner_open(&runner, filter, &work, task);
    if (status == LT_OK) {
        status = consistency_run(&runner, &work, &data, rejected, consistency);
    }
    lt_arena_release(&work);
    return status;
}
