#include "api/base/thread.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define NANOSECONDS 1e9

struct ticker {
    pthread_t thread;
    sem_t stop;
    double seconds;
    void (*tick)(void *user);
    void *user;
};

bool thread_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) {
        return false;
    }
    bool started = pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES) == 0 &&
                   pthread_create(thread, &attributes, run, argument) == 0;
    pthread_attr_destroy(&attributes);
    return started;
}

void thread_to_background(void)
{
    /* Linux keeps a niceness for each thread. If this is refused, only latency suffers. */
    id_t self = (id_t)gettid();
    setpriority(PRIO_PROCESS, self, getpriority(PRIO_PROCESS, self) + BACKGROUND_NICENESS);
}

double clock_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / NANOSECONDS;
}

void semaphore_wait(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0 && errno == EINTR) {
    }
}

bool semaphore_wait_for(sem_t *semaphore, double seconds)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    double later = until.tv_nsec / NANOSECONDS + seconds;
    until.tv_sec += (time_t)later;
    until.tv_nsec = (long)((later - floor(later)) * NANOSECONDS);
    return sem_timedwait(semaphore, &until) == 0;
}

static void *keep_ticking(void *argument)
{
    ticker *ticker = argument;
    while (!semaphore_wait_for(&ticker->stop, ticker->seconds)) {
        ticker->tick(ticker->user);
    }
    return NULL;
}

ticker *ticker_create(double seconds, void (*tick)(void *user), void *user)
{
    ticker *ticker = malloc(sizeof *ticker);
    if (!ticker) {
        return NULL;
    }
    *ticker = (struct ticker){.seconds = seconds, .tick = tick, .user = user};
    sem_init(&ticker->stop, 0, 0);
    if (!thread_start(&ticker->thread, keep_ticking, ticker)) {
        free(ticker);
        return NULL;
    }
    return ticker;
}

void ticker_destroy(ticker *ticker)
{
    if (ticker) {
        sem_post(&ticker->stop);
        pthread_join(ticker->thread, NULL);
        sem_destroy(&ticker->stop);
        free(ticker);
    }
}
