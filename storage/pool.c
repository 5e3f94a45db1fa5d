/* The pool of sessions. The one returned last is lent first, so a quiet store opens only one. */
#include "storage/store_internal.h"

void pool_create(store *store)
{
    reader_pool *pool = &store->pool;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->returned, NULL);
    for (size_t i = 0; i < READER_COUNT; i++) {
        pool->readers[i] = (reader){.store = store, .next_free = pool->free};
        pool->free = &pool->readers[i];
    }
}

void pool_destroy(store *store)
{
    reader_pool *pool = &store->pool;
    for (size_t i = 0; i < READER_COUNT; i++) {
        if (pool->readers[i].session) {
            store->engine->session_close(pool->readers[i].session);
        }
    }
    pthread_cond_destroy(&pool->returned);
    pthread_mutex_destroy(&pool->lock);
}

store_status reader_borrow(store *store, reader **borrowed)
{
    reader_pool *pool = &store->pool;
    pthread_mutex_lock(&pool->lock);
    while (!pool->free) {
        pthread_cond_wait(&pool->returned, &pool->lock);
    }
    reader *taken = pool->free;
    pool->free = taken->next_free;
    pthread_mutex_unlock(&pool->lock);

    if (!taken->session) {
        store_status status = store->engine->session_open(store->database, &taken->session);
        if (status != STORE_OK) {
            reader_return(taken);
            return status;
        }
    }
    *borrowed = taken;
    return STORE_OK;
}

void reader_return(reader *reader)
{
    reader_pool *pool = &reader->store->pool;
    pthread_mutex_lock(&pool->lock);
    reader->next_free = pool->free;
    pool->free = reader;
    pthread_cond_signal(&pool->returned);
    pthread_mutex_unlock(&pool->lock);
}

store_status reader_begin(store *store, reader **borrowed)
{
    store_status status = reader_borrow(store, borrowed);
    if (status != STORE_OK) {
        return status;
    }
    status = store->engine->begin((*borrowed)->session);
    if (status != STORE_OK) {
        reader_end(*borrowed);
    }
    return status;
}

void reader_end(reader *reader)
{
    reader->store->engine->end(reader->session);
    reader_return(reader);
}
