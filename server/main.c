/* The process: flags, signals, and the one line on standard output. */
#include <cblas.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "api/base/thread.h"
#include "server/log.h"
#include "server/server.h"

enum {
    EXIT_USAGE = 2
};

/* A handler rather than sigwait, because OpenBLAS starts threads before main can block signals. */
static sem_t signalled;
static atomic_bool stop_asked;

static void on_signal(int number)
{
    if (number != SIGHUP) {
        stop_asked = true;
    }
    sem_post(&signalled);
}

static void catch_signals(sigset_t *caught)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    sem_init(&signalled, 0, 0);
    sigemptyset(caught);
    for (size_t i = 0; i < LT_COUNT(numbers); i++) {
        sigaction(numbers[i], &action, NULL);
        sigaddset(caught, numbers[i]);
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a file over its limit is then a full disk, not a crash */
}

static int serve(const settings *settings)
{
    sigset_t caught;
    catch_signals(&caught);
    pthread_sigmask(SIG_BLOCK, &caught, NULL); /* for the threads to inherit */
    server *server = server_create(settings);
    pthread_sigmask(SIG_UNBLOCK, &caught, NULL);
    if (!server) {
        return EXIT_FAILURE;
    }
    printf("listening on %s://%s\n", settings->tls_cert ? "https" : "http",
           server->listener.address);
    fflush(stdout);
    for (semaphore_wait(&signalled); !stop_asked; semaphore_wait(&signalled)) {
        if (server->access.tokens && !tokens_reload(server->access.tokens)) {
            log_line("keeping the tokens from before");
        }
    }
    server_destroy(server);
    return EXIT_SUCCESS;
}

static int copy_store(const settings *settings)
{
    char error[PROBLEM_DETAIL_SIZE];
    store_config source = settings->engine.store;
    source.location = settings->copy_from;
    bool is_url = strstr(source.location, "://") != NULL;
    if (!is_url && access(source.location, R_OK) != 0) {
        log_line("cannot read --copy-from %s", source.location);
        return EXIT_FAILURE;
    }
    store *from = store_open(&source, error, sizeof error);
    store *to = from ? store_open(&settings->engine.store, error, sizeof error) : NULL;
    store_status status = to ? store_copy(from, to) : STORE_UNAVAILABLE;
    if (to && status != STORE_OK) {
        snprintf(error, sizeof error, "%s",
                 status == STORE_CONFLICT ? "--db is not empty, so nothing was copied"
                                          : "the copy failed; empty --db before trying again");
    }
    log_line("%s", status == STORE_OK ? "the copy is complete" : error);
    store_close(to);
    store_close(from);
    return status == STORE_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int count, char **arguments)
{
    settings settings;
    flags_outcome outcome = flags_read(arguments + (count > 0), &settings);
    if (outcome != FLAGS_RUN) {
        return outcome == FLAGS_DONE ? EXIT_SUCCESS : EXIT_USAGE;
    }
    /* Parallel work goes through lt_parallel_for, whose answers do not depend on the threads. */
    openblas_set_num_threads(1);
    return settings.copy_from ? copy_store(&settings) : serve(&settings);
}
