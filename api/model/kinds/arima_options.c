/* The options of the `arima` kind, and the request to core/ that they make. */
#include "api/model/kinds/arima.h"

const option arima_options[] = {
    {"order", OPTION_COUNTS, .help = "p, d, q; chosen automatically when left out"},
    {"seasonal_order", OPTION_COUNTS,
     .help = "P, D, Q and the period; by default chosen when order is, and else none"},
    {"period", OPTION_NUMBERS, .min = 1, .max = 1e9,
     .help = "Steps in a season, or in each of several; by default from the dates"},
    {"fourier", OPTION_COUNTS, .min = 0, .max = LT_MAX_HARMONICS,
     .help = "Harmonics for each period, or 0 for none; by default chosen for long seasons"},
    {"trend", OPTION_CHOICE, .choices = "none|constant|drift|auto",
     .help = "A mean or a drift; by default chosen, or with order a mean unless differenced"},
    {"transform", OPTION_CHOICE, .choices = "none|log|sqrt|boxcox",
     .help = "Models this function of the values, and transforms the forecasts back"},
    {"lambda", OPTION_NUMBER, .min = -5, .max = 5,
     .help = "The Box-Cox power; by default chosen by Guerrero's method"},
    {"value", OPTION_NAMES, .help = "The column to forecast, when several could be it"},
    {"regressors", OPTION_NAMES,
     .help = "Columns that explain the value, known for the future too"},
    {"group_by", OPTION_NAMES, .help = "Columns that tell series apart; each gets its own model"},
    REFIT_OPTION,
    {0},
};

const option arima_search_options[] = {
    {"stepwise", OPTION_FLAG, .fallback = "true",
     .help = "Search from neighbour to neighbour; false tries every order with up to 5 terms"},
    {"d", OPTION_COUNT, .min = 0, .max = LT_ARIMA_MAX_DIFFERENCES,
     .help = "Differences in a search; by default from the KPSS test"},
    {"D", OPTION_COUNT, .min = 0, .max = LT_ARIMA_MAX_DIFFERENCES,
     .help = "Seasonal differences in a search; by default from the season's strength"},
    {"max_p", OPTION_COUNT, .fallback = "5", .min = 0, .max = LT_ARIMA_MAX_SEARCHED,
     .help = "The largest autoregressive order searched"},
    {"max_q", OPTION_COUNT, .fallback = "5", .min = 0, .max = LT_ARIMA_MAX_SEARCHED,
     .help = "The largest moving-average order searched"},
    {"max_P", OPTION_COUNT, .fallback = "2", .min = 0, .max = LT_ARIMA_MAX_SEASONAL_ORDER,
     .help = "The largest seasonal autoregressive order searched"},
    {"max_Q", OPTION_COUNT, .fallback = "2", .min = 0, .max = LT_ARIMA_MAX_SEASONAL_ORDER,
     .help = "The largest seasonal moving-average order searched"},
    {"max_iter", OPTION_COUNT, .fallback = "200", .min = 1, .max = INFINITY,
     .help = "The most iterations of one search of the likelihood"},
    {"tol", OPTION_NUMBER, .fallback = "1e-9", .min = 0, .max = 1,
     .help = "Stop when an iteration adds less than this to the log-likelihood of a step"},
    {0},
};

static size_t count_or_choose(const options *options, const char *name)
{
    return option_given(options, name) ? option_count(options, name) : LT_CHOOSE;
}

static bool order_read(scope *scope, const options *options, lt_arima_order *order)
{
    const number_array *given = &option_get(options, "order")->array;
    if (!option_given(options, "order")) {
        return true;
    }
    const double *v = given->values;
    if (given->cols != 3 || fmax(v[0], v[2]) > LT_ARIMA_MAX_ORDER ||
        v[1] > LT_ARIMA_MAX_DIFFERENCES) {
        return refuse(scope, HTTP_INVALID, "order",
                      "order is three numbers p,d,q, such as 1,1,1, with p and q at most %d and d "
                      "at most %d",
                      LT_ARIMA_MAX_ORDER, LT_ARIMA_MAX_DIFFERENCES);
    }
    if (order->d != LT_CHOOSE || order->D != LT_CHOOSE) {
        return refuse(scope, HTTP_INVALID, order->d != LT_CHOOSE ? "d" : "D",
                      "d and D steer the search, and with order there is none; give the "
                      "differences in order and seasonal_order");
    }
    *order = (lt_arima_order){(size_t)v[0], (size_t)v[1], (size_t)v[2]};
    return true;
}

static bool seasonal_order_read(scope *scope, const options *options, lt_arima_order *order)
{
    const number_array *given = &option_get(options, "seasonal_order")->array;
    if (!option_given(options, "seasonal_order")) {
        return true;
    }
    const double *v = given->values;
    if (given->cols < 3 || given->cols > 4 || fmax(v[0], v[2]) > LT_ARIMA_MAX_SEASONAL_ORDER ||
        v[1] > LT_ARIMA_MAX_DIFFERENCES || v[given->cols - 1] > LT_ARIMA_MAX_PERIOD) {
        return refuse(scope, HTTP_INVALID, "seasonal_order",
                      "seasonal_order is four numbers P,D,Q,s, such as 0,1,1,12, with P and Q at "
                      "most %d, D at most %d and s at most %d",
                      LT_ARIMA_MAX_SEASONAL_ORDER, LT_ARIMA_MAX_DIFFERENCES, LT_ARIMA_MAX_PERIOD);
    }
    order->P = (size_t)v[0];
    order->D = (size_t)v[1];
    order->Q = (size_t)v[2];
    order->period = given->cols == 4 ? (size_t)v[3] : 0;
    return true;
}

bool arima_request_read(scope *scope, const options *options, size_t regressor_count,
                        lt_arima_request *request)
{
    *request = (lt_arima_request){
        .order = {LT_CHOOSE, count_or_choose(options, "d"), LT_CHOOSE, LT_CHOOSE,
                  count_or_choose(options, "D"), LT_CHOOSE},
        .largest = {.p = option_count(options, "max_p"),
                    .q = option_count(options, "max_q"),
                    .P = option_count(options, "max_P"),
                    .Q = option_count(options, "max_Q")},
        .trend = option_given(options, "trend") ? (lt_trend)option_count(options, "trend")
                                                : LT_TREND_AUTO,
        .regressor_count = regressor_count,
        .stepwise = option_flag(options, "stepwise"),
        .max_iter = option_count(options, "max_iter"),
        .tol = option_number(options, "tol"),
    };
    if (option_get(options, "period")->array.cols > LT_MAX_SEASONS) {
        return refuse(scope, HTTP_INVALID, "period", "give at most %d periods", LT_MAX_SEASONS);
    }
    return order_read(scope, options, &request->order) &&
           seasonal_order_read(scope, options, &request->order);
}

/* The periods that are given; else that of the seasonal order, unless harmonics are asked for on
 * dated rows; else the calendar's. Returns how many. */
static size_t periods_find(const options *options, const timeline *line, size_t seasonal_period,
                           double periods[LT_MAX_SEASONS])
{
    const number_array *given = &option_get(options, "period")->array;
    if (option_given(options, "period")) {
        memcpy(periods, given->values, given->cols * sizeof(double));
        return given->cols;
    }
    size_t count = calendar_periods(&line->calendar, periods);
    if (seasonal_period > 1 && (count == 0 || !option_given(options, "fourier"))) {
        periods[0] = seasonal_period;
        return 1;
    }
    while (count > 1 && 2 * periods[count - 1] > line->count) {
        count--;
    }
    return count;
}

static void season_insert(lt_season *seasons, size_t count, lt_season added)
{
    size_t place = count;
    for (; place > 0 && seasons[place - 1].period > added.period; place--) {
        seasons[place] = seasons[place - 1];
    }
    seasons[place] = added;
}

static bool seasons_settle(scope *scope, const options *options, const timeline *line,
                           lt_arima_request *request)
{
    double periods[LT_MAX_SEASONS];
    size_t count = periods_find(options, line, request->order.period, periods);
    const number_array *fourier = &option_get(options, "fourier")->array;
    if ((fourier->cols > 1 && fourier->cols != count) ||
        (fourier->cols == 1 && count == 0 && fourier->values[0] > 0)) {
        return refuse(scope, HTTP_INVALID, "fourier",
                      "fourier counts the harmonics of each period, and there are %zu periods; "
                      "give them in period, as in period=24,168&fourier=5,10",
                      count);
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        lt_season season = {periods[i], LT_CHOOSE};
        if (fourier->cols > 0) {
            double asked = fourier->values[lt_min(i, fourier->cols - 1)];
            season.harmonics = (size_t)fmin(asked, periods[i] / 2);
            if (season.harmonics < asked) {
                scope_warn(scope, "a period of %g has only %zu harmonics", periods[i],
                           season.harmonics);
            }
        }
        if (periods[i] >= 2) {
            season_insert(request->seasons, kept++, season);
        }
    }
    return true;
}

bool arima_request_settle(scope *scope, const options *options, const timeline *line,
                          lt_arima_request *request)
{
    lt_arima_order *order = &request->order;
    if (!seasons_settle(scope, options, line, request)) {
        return false;
    }
    bool seasonal = (order->D != LT_CHOOSE && order->D > 0) ||
                    (order->P != LT_CHOOSE && order->P + order->Q > 0);
    double first = request->seasons[0].period;
    if (seasonal && order->period == 0 && first <= LT_ARIMA_MAX_PERIOD) {
        order->period = (size_t)round(first);
    }
    if (seasonal && order->period < 2) {
        return refuse(scope, HTTP_INVALID, "seasonal_order",
                      "a seasonal part needs a period of 2 or more; give it as the fourth number "
                      "of seasonal_order, or as period");
    }
    lt_arima_form largest = lt_arima_largest_form(request, line->count);
    return scope_within(scope, LIMIT_DENSE_STATES, lt_arima_state_size(&largest.order),
                        "seasonal_order", "model a long season with period and fourier instead") &&
           scope_within(scope, LIMIT_DENSE_STATES, request->regressor_count, "regressors", NULL) &&
           scope_reserve(scope, lt_arima_fit_bytes(&largest, line->count));
}

bool arima_transform_read(scope *scope, const options *options, lt_transform *transform)
{
    bool has_lambda = option_given(options, "lambda");
    *transform = (lt_transform){(lt_transform_kind)option_count(options, "transform"),
                                option_number(options, "lambda")};
    if (has_lambda && !option_given(options, "transform")) {
        transform->kind = LT_TRANSFORM_BOX_COX;
    }
    return !has_lambda || transform->kind == LT_TRANSFORM_BOX_COX ||
           refuse(scope, HTTP_INVALID, "lambda",
                  "lambda belongs to transform=boxcox; drop one of them");
}
