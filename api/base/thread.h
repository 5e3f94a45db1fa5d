/* Threads and time, as all of the daemon uses them. */
#ifndef API_BASE_THREAD_H
#define API_BASE_THREAD_H

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>

enum {
    THREAD_STACK_BYTES = 2 << 20,
    BACKGROUND_NICENESS = 10,
};

bool thread_start(pthread_t *thread, void *(*run)(void *), void *argument);

/* Puts the calling thread below those that serve requests. */
void thread_to_background(void);

/* On a clock that never steps back. */
double clock_seconds(void);

/* Waits for a post, whatever signals arrive. */
void semaphore_wait(sem_t *semaphore);

/* False when `seconds` passed first. */
bool semaphore_wait_for(sem_t *semaphore, double seconds);

/* A thread that calls `tick` every `seconds`. NULL on failure; destroy waits, and accepts NULL. */
typedef struct ticker ticker;
ticker *ticker_create(double seconds, void (*tick)(void *user), void *user);
void ticker_destroy(ticker *ticker);

#endif
