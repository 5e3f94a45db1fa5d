/* Series for the tests of core/series. */
#ifndef TESTS_UNIT_SERIES_SAMPLES_H
#define TESTS_UNIT_SERIES_SAMPLES_H

#include <stddef.h>
#include <stdint.h>

enum {
    AIRLINE_MONTHS = 144
};

/* The monthly airline passengers of Box and Jenkins, and their logarithms. */
extern const double airline_passengers[AIRLINE_MONTHS];
void airline_logs(double logs[AIRLINE_MONTHS]);

/* y[t] = ar y[t - 1] + e[t] + ma e[t - 1], with standard normal e. */
void arma_sample(uint64_t seed, double ar, double ma, double *values, size_t count);

#endif
