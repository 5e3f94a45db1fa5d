#include "api/model/runner.h"

#include <stdio.h>
#include <stdlib.h>

#include "api/base/thread.h"
#include "api/format/number.h"
#include "api/model/fit.h"
#include "api/model/stored.h"

#define RENEW_SECONDS 0.2 /* how soon progress shows, and a cancel is noticed */
#define POLL_SECONDS 1.0  /* for leases that ran out, and between tries */
#define FIRST_PAUSE_SECONDS 0.001

enum {
    MOST_SHORTAGES = 3 /* failed allocations, after which a fit is taken not to fit in memory */
};

typedef struct {
    scope scope; /* first, for the task's callbacks are given the scope */
    struct runners *all;
    pthread_t thread;
    atomic_bool cancel;
    _Atomic(const char *) stage;
    _Atomic(double) fraction;

    pthread_mutex_t lock; /* of `lease` and `working`, which the renewing thread reads */
    store_lease lease;
    bool working;
    double pause;

    /* The outcome. */
    const model_kind *kind;
    span fitted_bytes; /* NULL data: the scope's problem */
    model_version *refitted;
} runner;

struct runners {
    engine *engine;
    sem_t work;
    sem_t stop;
    atomic_bool stopping;
    atomic_size_t busy;
    ticker *renewer;
    size_t started;
    size_t count;
    runner each[];
};

/* The stored request */

span fit_summary(scope *scope, const parameter *query, size_t count)
{
    const char **pairs = LT_MATRIX(&scope->arena, const char *, count, 2);
    for (size_t i = 0; pairs && i < count; i++) {
        pairs[2 * i] = query[i].name;
        pairs[2 * i + 1] = query[i].value;
    }
    record stored = {0};
    record_put(scope, &stored, "query", RECORD_TEXTS, pairs, count, 2);
    return record_encode(scope, &stored);
}

static bool read_query(scope *scope, span summary, input *input)
{
    record stored;
    const record_item *pairs =
        record_decode(scope, summary, &stored)
            ? record_need(scope, &stored, "query", RECORD_TEXTS, RECORD_ANY, 2)
            : NULL;
    parameter *query = pairs ? LT_ARRAY(&scope->arena, parameter, pairs->rows) : NULL;
    if (!query) {
        return false;
    }
    for (size_t i = 0; i < pairs->rows; i++) {
        query[i] = (parameter){pairs->texts[2 * i], pairs->texts[2 * i + 1]};
        if (!query[i].name || !query[i].value) {
            return record_damaged(scope, "query");
        }
    }
    input->query = query;
    input->query_count = pairs->rows;
    return true;
}

/* Fitting */

static span fit_request(runner *runner, span summary, span upload)
{
    scope *scope = &runner->scope;
    body body = {BODY_EMPTY};
    input input = {.body = &body};
    if (!scope_reserve(scope, upload.size) || !read_query(scope, summary, &input) ||
        (upload.size > 0 && !body_open(scope, upload, &body))) {
        return (span){0};
    }
    fit_order order;
    runner->kind = fit_kind(scope, &input, NULL);
    if (!runner->kind ||
        !fit_read(scope, &input, runner->kind, (option_set){{wait_options}}, &order)) {
        return (span){0};
    }
    model_call call = {.scope = scope, .options = &order.options, .data = order.data};
    fitted model;
    return fit_run(runner->kind, runner->kind->fit, &call, &model)
               ? version_encode(scope, &model, 0)
               : (span){0};
}

static bool acquire_for_refit(request *request)
{
    runner *runner = request->context;
    snprintf(request->name, sizeof request->name, "%s", runner->lease.name);
    runner->refitted = model_acquire(request);
    return runner->refitted != NULL;
}

static span fit_again(runner *runner)
{
    scope *scope = &runner->scope;
    if (!engine_call(runner->all->engine, acquire_for_refit, runner, &scope->problem)) {
        scope->crowded = scope->problem.status == HTTP_BUSY;
        return (span){0};
    }
    const fitted *old = &runner->refitted->model;
    model_call call = {.scope = scope, .options = &old->options, .model = old};
    fitted model;
    runner->kind = old->kind;
    return old->kind->refit && fit_run(old->kind, old->kind->refit, &call, &model)
               ? version_encode(scope, &model, runner->refitted->position)
               : (span){0};
}

/* Sets the outcome. `crowded` in the scope means that a later try may work. */
static void fit(runner *runner)
{
    scope *scope = &runner->scope;
    store_view *view = NULL;
    void *upload = NULL;
    size_t size = 0;
    span summary = {0};
    store_status status =
        store_view_open(runner->all->engine->store, STORE_FIT, runner->lease.name, &view);
    if (status == STORE_OK) {
        summary.size = view->summary.size;
        summary.data = lt_arena_copy(&scope->arena, view->summary.data, summary.size, 1);
        status = view->version == runner->lease.version ? store_view_body(view, &upload, &size)
                                                        : STORE_ABSENT;
        store_view_close(view);
    }
    scope->crowded = status == STORE_UNAVAILABLE;
    runner->fitted_bytes = (span){0};
    if (scope_check_store(scope, status) && summary.data) {
        runner->fitted_bytes = summary.size > 0 ? fit_request(runner, summary, (span){upload, size})
                                                : fit_again(runner);
    }
    free(upload);
}

/* Committing the outcome */

/* A refit takes in what was appended while it ran. */
static span final_bytes(scope *scope, const runner *runner, const stored_model *model)
{
    if (!runner->fitted_bytes.data) {
        scope->problem = runner->scope.problem;
        return (span){0};
    }
    if (!runner->refitted) {
        return runner->fitted_bytes;
    }
    model_version *version =
        model_catch_up(scope, model, version_create(scope, runner->fitted_bytes));
    span bytes = version ? version->bytes : (span){0};
    bytes.data = version ? lt_arena_copy(&scope->arena, bytes.data, bytes.size, 1) : NULL;
    version_release(version);
    return bytes;
}

static bool install(request *request)
{
    const runner *runner = request->context;
    claim *claim = request_claim(request, &model_type, runner->lease.name);
    if (!claim) {
        return false;
    }
    const stored_model *model = claim->object;
    if (!model) {
        return model_set_fit(request, claim, NULL);
    }
    if (model->status.state != FIT_PENDING || model->status.fit != runner->lease.version) {
        return true;
    }
    span bytes = final_bytes(&request->scope, runner, model);
    if (bytes.data) {
        return model_set_fit(request, claim, NULL) &&
               model_set_version(request, claim, runner->kind->name, model->status.fit, bytes);
    }
    if (runner->fitted_bytes.data && scope_failure(&request->scope)->status == HTTP_BUSY) {
        return false; /* the fit is sound, and is offered again */
    }
    fit_status failed = model->status;
    failed.state = FIT_FAILED;
    failed.failure = *scope_failure(&request->scope);
    return model_set_fit(request, claim, NULL) && model_set_status(request, claim, &failed);
}

/* Each pause is twice the one before. False when the fit is no longer wanted here. */
static bool pause_for_retry(runner *runner)
{
    runner->stage = "waiting";
    runner->pause = fmin(2 * runner->pause, POLL_SECONDS);
    if (semaphore_wait_for(&runner->all->stop, runner->pause)) {
        sem_post(&runner->all->stop);
    }
    return !runner->cancel;
}

static void forget_outcome(runner *runner)
{
    version_release(runner->refitted);
    runner->refitted = NULL;
    scope_clear(&runner->scope);
}

static bool deserves_another_try(runner *runner, unsigned *shortages)
{
    if (runner->fitted_bytes.data) {
        return false;
    }
    bool short_of_memory = scope_failure(&runner->scope)->status == HTTP_BUSY;
    return runner->scope.crowded || (short_of_memory && ++*shortages < MOST_SHORTAGES);
}

static void work(runner *runner)
{
    unsigned shortages = 0;
    runner->pause = FIRST_PAUSE_SECONDS;
    fit(runner);
    while (deserves_another_try(runner, &shortages)) {
        forget_outcome(runner);
        if (!pause_for_retry(runner)) {
            return;
        }
        fit(runner);
    }
    /* A full disk or an absent database may pass, and the work is done: keep offering it. */
    problem failure;
    while (!runner->cancel && !engine_call(runner->all->engine, install, runner, &failure) &&
           pause_for_retry(runner)) {
    }
    forget_outcome(runner);
}

/* Leases and progress */

static void note_progress(void *user, const char *stage, double fraction)
{
    runner *runner = user;
    runner->stage = stage;
    runner->fraction = fraction;
}

void fit_note_read(const char *note, double *fraction, const char **stage)
{
    *fraction = 0;
    const char *rest = note + number_scan(span_of(note), fraction);
    *stage = rest[0] ? rest + 1 : "starting";
}

static void renew(runner *runner)
{
    engine *engine = runner->all->engine;
    char note[STORE_NOTE_SIZE];
    pthread_mutex_lock(&runner->lock);
    if (runner->working) {
        snprintf(note, sizeof note, "%.3f %s", fmin(fmax(runner->fraction, 0), 1), runner->stage);
        if (store_lease_renew(engine->store, &runner->lease, note) == STORE_CONFLICT) {
            runner->cancel = true;
        }
        engine_wake(engine, STORE_MODEL, runner->lease.name);
    }
    pthread_mutex_unlock(&runner->lock);
}

static void renew_all(void *user)
{
    runners *all = user;
    for (size_t i = 0; i < all->count; i++) {
        renew(&all->each[i]);
    }
}

static void set_working(runner *runner, bool working)
{
    pthread_mutex_lock(&runner->lock);
    runner->working = working;
    pthread_mutex_unlock(&runner->lock);
    runner->all->busy += working ? 1 : -1;
}

static void *keep_running(void *argument)
{
    runner *runner = argument;
    runners *all = runner->all;
    thread_to_background();
    for (runner->cancel = false; !all->stopping; runner->cancel = false) {
        if (store_lease_take(all->engine->store, &runner->lease) != STORE_OK) {
            semaphore_wait_for(&all->work, POLL_SECONDS);
            continue;
        }
        runners_notify(all); /* there may be more */
        note_progress(runner, "starting", 0);
        set_working(runner, true);
        work(runner);
        set_working(runner, false);
        store_lease_release(all->engine->store, &runner->lease);
    }
    return NULL;
}

/* The pool */

runners *runners_create(engine *engine)
{
    size_t count = engine_long_threads(engine);
    runners *all = calloc(1, sizeof *all + count * sizeof(runner));
    if (!all) {
        return NULL;
    }
    all->engine = engine;
    all->count = count;
    sem_init(&all->work, 0, 0);
    sem_init(&all->stop, 0, 0);
    for (size_t i = 0; i < count; i++) {
        all->each[i].all = all;
        pthread_mutex_init(&all->each[i].lock, NULL);
    }
    return all;
}

bool runners_start(runners *all)
{
    for (; all->started < all->count; all->started++) {
        runner *runner = &all->each[all->started];
        engine_open_scope(all->engine, &runner->scope);
        runner->scope.task.cancel = &runner->cancel;
        runner->scope.task.on_progress = note_progress;
        if (!thread_start(&runner->thread, keep_running, runner)) {
            return false;
        }
    }
    all->renewer = ticker_create(RENEW_SECONDS, renew_all, all);
    return all->renewer != NULL;
}

void runners_notify(runners *all)
{
    int pending = 0;
    if (sem_getvalue(&all->work, &pending) == 0 && pending == 0) {
        sem_post(&all->work);
    }
}

void runners_stop(runners *all)
{
    all->stopping = true;
    sem_post(&all->stop);
    for (size_t i = 0; i < all->started; i++) {
        all->each[i].cancel = true;
        sem_post(&all->work);
    }
    for (; all->started > 0; all->started--) {
        pthread_join(all->each[all->started - 1].thread, NULL);
    }
    ticker_destroy(all->renewer);
    all->renewer = NULL;
}

void runners_destroy(runners *all)
{
    if (!all) {
        return;
    }
    for (size_t i = 0; i < all->count; i++) {
        pthread_mutex_destroy(&all->each[i].lock);
    }
    sem_destroy(&all->work);
    sem_destroy(&all->stop);
    free(all);
}

size_t runners_busy(runners *all)
{
    return all->busy;
}
