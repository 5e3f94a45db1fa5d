/* The kinds of filter, and the options that all of them take. */
#include "api/filter/filters.h"
#include "api/filter/kind.h"

extern const filter_kind kalman_filter;
extern const filter_kind ekf_filter;
extern const filter_kind ukf_filter;
extern const filter_kind var3d_filter;
extern const filter_kind enkf_filter;
extern const filter_kind etkf_filter;
extern const filter_kind letkf_filter;
extern const filter_kind particle_filter;
extern const filter_kind hmm_filter;

static const filter_kind *const filter_kinds[] = {
    &kalman_filter, &ekf_filter,   &ukf_filter,      &var3d_filter, &enkf_filter,
    &etkf_filter,   &letkf_filter, &particle_filter, &hmm_filter,
};

const filter_kind *filter_kind_at(size_t index)
{
    return index < LT_COUNT(filter_kinds) ? filter_kinds[index] : NULL;
}

const option filter_common_options[] = {
    {"kind", OPTION_TEXT, .fallback = "kalman", .help = "The method"},
    {"model", OPTION_TEXT, .help = "A fitted state_space or hmm to take the definition from"},
    {"states", OPTION_NAMES, .help = "The states' names; by default x_0, x_1, ..."},
    {"measurements", OPTION_NAMES, .help = "The measurements' names; by default z_0, z_1, ..."},
    {"dt", OPTION_NUMBER, .fallback = "1", .min = 0, .max = INFINITY, .above_min = true,
     .help = "The length of a step that has no dt or t of its own, and of a forecast's steps"},
    {"gate", OPTION_NUMBER, .min = 0, .max = 1, .above_min = true,
     .help = "Reject readings beyond this chi-square probability, such as 0.999"},
    {"max_rejections", OPTION_COUNT, .fallback = "5", .min = 1, .max = INFINITY,
     .help = "Rejections in a row, after which readings are accepted until one fits the gate"},
    {"history", OPTION_COUNT, .fallback = "100000", .help = "Steps kept"},
    {"seed", OPTION_COUNT, .fallback = "0", .help = "Of the random numbers, where any are drawn"},
    {0},
};
