/* The Kalman filter's adapter. */
#include "core/filter/kalman.h"

#include "api/filter/kind.h"

static const option kalman_options[] = {
    {"form", OPTION_CHOICE, .fallback = "covariance", .choices = "covariance|square_root",
     .help = "Keep P itself, or a root of it, which is slower and keeps twice the digits"},
    {0},
};

static bool kalman_build(filter_draft *draft)
{
    const lt_filter_method *const forms[] = {&lt_kalman, &lt_kalman_square_root};
    draft->filter->method = forms[option_count(draft->options, "form")];
    return draft_read_system(draft, LIMIT_DENSE_STATES);
}

const filter_kind kalman_filter = {
    .name = "kalman",
    .summary = "The Kalman filter, for linear dynamics and measurements",
    .options = {{system_options, kalman_options}},
    .build = kalman_build,
};
