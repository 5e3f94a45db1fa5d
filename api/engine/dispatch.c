/* The life of a request: run its handler, commit what it changed, and hand back the answer.
 *
 *   request_submit → job_run ─ paused ──→ a lane, a claim's queue, or sleep → job_run ...
 *                       ├───── nothing to store ───────────────→ conclude → on_ready
 *                       └───── store_submit → (commit) → settle ┘   └ lost a race → job_run ...
 */
#include "api/base/thread.h"
#include "api/engine/registry.h"
#include "api/format/emit.h"

enum {
    SMALL_BODY = 4096, /* what a network thread will parse */
    MOST_RETRIES = 100,
    HEARTBEAT_SECONDS = 10,
};

/* Handing over */

static void hand_over(job *job)
{
    if (!job->handed_over) {
        job->handed_over = true;
        job->owner->on_later(job->owner_data);
    }
}

void job_schedule(job *job)
{
    request *request = &job->request;
    request->lane = request->lane == LANE_NETWORK ? LANE_WORKER : request->lane;
    lane_pool_push(request->engine->lanes[request->lane], job);
}

void job_schedule_all(job_queue *queue)
{
    for (job *job = job_queue_pop(queue); job; job = job_queue_pop(queue)) {
        job_schedule(job);
    }
}

/* A request that was let into a lane once is never turned away from it later. */
static bool admit(job *job)
{
    request *request = &job->request;
    size_t limit = request->scope.limits->of[LIMIT_QUEUE];
    if (job->admitted < request->lane &&
        lane_pool_queued(request->engine->lanes[request->lane]) >= limit) {
        return refuse(&request->scope, HTTP_BUSY, NULL,
                      "%zu requests are waiting already (limit queue, --max-queue); try again "
                      "shortly",
                      limit);
    }
    job->admitted = request->lane;
    return true;
}

static void pause_job(job *job)
{
    claims_release(job, false);
    scope_clear(&job->request.scope);
    hand_over(job);
    if (job->pause == PAUSE_CLAIM) {
        registry_park(job->request.engine->registry, job->awaited, job);
    } else if (job->pause == PAUSE_SLEEP) {
        watch_sleep(job, job->sleep_seconds);
    } else {
        job_schedule(job);
    }
}

/* Concluding */

static void finish_stream_part(job *job)
{
    request *request = &job->request;
    response *response = &request->response;
    if (job->stream_open && !job->succeeded) {
        response->body.size = 0;
        event_begin(&response->body, request->memo, "problem");
        emit_object(&response->body, NULL);
        emit_problem(&response->body, &request->scope.problem);
        emit_object_end(&response->body);
        event_end(&response->body);
    }
    if (response->streaming && response->body.size == 0) {
        buffer_add_text(&response->body, ": heartbeat\n\n");
    }
    job->stream_open |= response->streaming;
    response->streaming &= !request_stopping(request);
}

bool job_may_retry(job *job, bool changed_anything)
{
    /* A read fails with the writes that it waited for, and will not need them the next time. */
    bool read_too_early = !changed_anything && !store_is_shared(job->request.store);
    return (job->outcome == STORE_CONFLICT || read_too_early) && job->retries++ < MOST_RETRIES;
}

/* A refusal that depends on the state may be the work of this request's twin, which has the same
 * key and got in first. Its receipt is durable by now. */
static bool may_have_twin(job *job)
{
    http_status status = job->request.scope.problem.status;
    bool suspected = !job->succeeded && (status == HTTP_CONFLICT || status == HTTP_NOT_FOUND) &&
                     receipt_wanted(job) && !job->sought_twin;
    job->sought_twin |= suspected;
    return suspected;
}

/* True when the answer is complete and the owner is still waiting in request_submit. */
static bool conclude(job *job)
{
    if (job->succeeded && job->then) {
        job->handler = job->then;
        job->followed = true;
        job_drop_upload(job);
    }
    if ((job->succeeded && job->then) || may_have_twin(job)) {
        hand_over(job);
        job_schedule(job);
        return false;
    }
    if (!job->succeeded) {
        request_answer_problem(&job->request);
    }
    finish_stream_part(job);
    if (!job->handed_over) {
        return true;
    }
    job->handed_over = false;
    job->owner->on_ready(job->owner_data);
    return false;
}

/* Committing */

/* Called when the commit is over and when the claims are; the later of the two goes on. */
static void settle(job *job)
{
    if (atomic_fetch_sub(&job->unfinished, 1) > 1) {
        return;
    }
    bool changed = claims_change_anything(job) || job->write.receipt.key.data;
    claims_settle(job, job->outcome);
    if (job->outcome != STORE_OK && job_may_retry(job, changed)) {
        job_schedule(job);
        return;
    }
    job->succeeded &= scope_check_store(&job->request.scope, job->outcome);
    conclude(job);
}

static void on_commit(store_write *write, store_status status)
{
    job *job = write->user;
    job->outcome = status;
    settle(job);
}

static void commit(job *job)
{
    job->write.done = on_commit;
    job->write.user = job;
    job->unfinished = 2;
    hand_over(job);
    /* Queued before the claims end, so that changes reach the store in the order they were made. */
    store_submit(job->request.store, &job->write);
    claims_release(job, true);
    settle(job);
}

/* Running */

static void begin_run(job *job)
{
    scope_clear(&job->request.scope);
    response_reset(&job->request.response);
    watch_rearm(job);
    job->pause = PAUSE_NONE;
    job->then = NULL;
    job->succeeded = false;
    job->write = (store_write){0};
}

static bool is_gzip(const buffer *upload)
{
    return upload->size >= 2 && memmem(upload->data, upload->size, "\x1f\x8b", 2);
}

static bool open_upload(request *request)
{
    span upload = buffer_span(&request->upload);
    request->body = (body){BODY_EMPTY, upload};
    if (upload.size == 0) {
        return true;
    }
    return request->route->raw ? gzip_open(&request->scope, &request->body.content)
                               : body_open(&request->scope, upload, &request->body);
}

static bool run_handler(job *job)
{
    request *request = &job->request;
    bool small = request->upload.size <= SMALL_BODY && !is_gzip(&request->upload);
    if (!request_need_lane(request,
                           small ? job->first_lane : lt_max(job->first_lane, LANE_WORKER)) ||
        !open_upload(request)) {
        return false;
    }
    bool keyed = receipt_wanted(job);
    bool replayed = false;
    if (keyed && !job->followed && !receipt_replay(job, &replayed)) {
        return false;
    }
    if (!replayed && !job->handler(request)) {
        return false;
    }
    if (job->pause || request->scope.arena.failed || request->response.body.failed) {
        request->scope.problem.status = 0;
        return false;
    }
    return !keyed || replayed || receipt_prepare(job);
}

static bool run(job *job)
{
    begin_run(job);
    job->succeeded = run_handler(job);
    if (job->pause && (job->pause != PAUSE_LANE || admit(job))) {
        pause_job(job);
        return false;
    }
    job->write.change_count = 0;
    if (!claims_prepare(job)) {
        job->succeeded = false;
    } else if (job->write.change_count > 0 || job->write.receipt.key.data) {
        commit(job);
        return false;
    }
    claims_release(job, false);
    return conclude(job);
}

void job_run(job *job)
{
    run(job);
}

bool request_submit(request *request)
{
    job *job = job_of(request);
    job->handler = request->route->handler;
    job->first_lane = request->route->lane;
    job->arrived = clock_seconds();
    return run(job);
}

void request_continue(request *request)
{
    job *job = job_of(request);
    scope_clear(&request->scope);
    hand_over(job);
    if (job->stream_has_more) {
        job_schedule(job);
    } else {
        watch_sleep(job, HEARTBEAT_SECONDS);
    }
}

static void do_nothing(void *data)
{
    (void)data;
}

static void post(void *semaphore)
{
    sem_post(semaphore);
}

bool engine_call(engine *engine, request_handler *handler, void *context, problem *failure)
{
    static const request_owner waiter = {do_nothing, post};
    sem_t ready;
    request *request = request_create(engine, &waiter, &ready);
    if (!request) {
        *failure = (problem){HTTP_BUSY, .detail = "there is not enough memory"};
        return false;
    }
    sem_init(&ready, 0, 0);
    job *job = job_of(request);
    job->handler = handler;
    job->admitted = LANE_COMPUTE;
    request->lane = LANE_WORKER;
    request->context = context;
    if (!run(job)) {
        semaphore_wait(&ready);
    }
    bool succeeded = job->succeeded;
    *failure = request->scope.problem;
    request_destroy(request);
    sem_destroy(&ready);
    return succeeded;
}
