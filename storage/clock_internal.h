/* Time as a number of seconds. */
#ifndef STORAGE_CLOCK_INTERNAL_H
#define STORAGE_CLOCK_INTERNAL_H

#include <stdint.h>
#include <time.h>

static inline double clock_seconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline struct timespec seconds_to_timespec(double seconds)
{
    time_t whole = (time_t)seconds;
    return (struct timespec){whole, (long)(1e9 * (seconds - (double)whole))};
}

static inline uint64_t seconds_to_milliseconds(double seconds)
{
    return seconds > 0 ? (uint64_t)(1e3 * seconds) : 0;
}

#endif
