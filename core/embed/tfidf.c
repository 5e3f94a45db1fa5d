#include "core/embed/tfidf.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/embed/vocabulary.h"
#include "core/embed/words.h"
#include "core/numeric/linalg.h"

typedef struct {
    const char *word;
    size_t uses;
    size_t documents;
    size_t last_document;
} tally;

typedef struct {
    lt_arena work;
    lt_vocabulary vocabulary;
    tally *tallies; /* one for each word that the vocabulary has room for */
} census;

static lt_status add_word(census *census, const char *word)
{
    lt_vocabulary *vocabulary = &census->vocabulary;
    size_t count = vocabulary->count;
    bool full = count == vocabulary->capacity;
    const char *copy = lt_arena_text(&census->work, word, strlen(word));
    LT_TRY(copy ? lt_vocabulary_add(&census->work, vocabulary, copy) : LT_NO_MEMORY);
    if (full) {
        tally *grown = LT_ARRAY(&census->work, tally, vocabulary->capacity);
        if (!grown) {
            return LT_NO_MEMORY;
        }
        census->tallies = count > 0 ? memcpy(grown, census->tallies, count * sizeof *grown) : grown;
    }
    census->tallies[count] = (tally){copy, .last_document = SIZE_MAX};
    return LT_OK;
}

static lt_status count_word(void *user, size_t document, const char *word)
{
    census *census = user;
    size_t number = lt_vocabulary_find(&census->vocabulary, word);
    if (number == LT_NO_WORD) {
        number = census->vocabulary.count;
        LT_TRY(add_word(census, word));
    }
    tally *entry = &census->tallies[number];
    entry->uses++;
    entry->documents += entry->last_document != document;
    entry->last_document = document;
    return LT_OK;
}

static int by_spelling(const void *a, const void *b)
{
    return strcmp(((const tally *)a)->word, ((const tally *)b)->word);
}

static int by_falling_use(const void *a, const void *b)
{
    size_t first = ((const tally *)a)->uses;
    size_t second = ((const tally *)b)->uses;
    return first == second ? by_spelling(a, b) : (first < second) - (first > second);
}

/* Moves the terms to the front of the tallies, in order, and returns how many there are. */
static size_t choose_terms(census *census, size_t stop_words, const lt_tfidf_options *options)
{
    tally *tallies = census->tallies;
    size_t count = 0;
    for (size_t i = stop_words; i < census->vocabulary.count; i++) {
        double documents = tallies[i].documents;
        if (documents >= options->min_documents && documents <= options->max_documents) {
            tallies[count++] = tallies[i];
        }
    }
    if (options->max_terms > 0 && count > options->max_terms) {
        qsort(tallies, count, sizeof *tallies, by_falling_use);
        count = options->max_terms;
    }
    if (count > 0) {
        qsort(tallies, count, sizeof *tallies, by_spelling);
    }
    return count;
}

static lt_status fit(lt_task *task, lt_arena *arena, census *census, const char *const *documents,
                     size_t count, const lt_tfidf_options *options, lt_tfidf *tfidf)
{
    /* The stop words are counted first, so they are the ones with the lowest numbers. */
    LT_TRY(lt_words_visit(task, options->stop_words, options->stop_word_count, count_word, census));
    size_t stop_words = census->vocabulary.count;
    LT_TRY(lt_progress(task, "vocabulary", 0));
    LT_TRY(lt_words_visit(task, documents, count, count_word, census));
    size_t kept = choose_terms(census, stop_words, options);
    if (kept == 0) {
        return lt_fail(task, LT_INVALID, "data",
                       "the documents have no words of two or more characters beside those that "
                       "stop_words, min_df and max_df leave out");
    }
    const char **terms = LT_ARRAY(arena, const char *, kept);
    double *idf = LT_ARRAY(arena, double, kept);
    if (!terms || !idf) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < kept; i++) {
        const tally *entry = &census->tallies[i];
        terms[i] = lt_arena_text(arena, entry->word, strlen(entry->word));
        if (!terms[i]) {
            return LT_NO_MEMORY;
        }
        idf[i] = log((1.0 + count) / (1.0 + entry->documents)) + 1;
    }
    *tfidf = (lt_tfidf){kept, terms, idf, options->sublinear};
    return LT_OK;
}

lt_status lt_tfidf_fit(lt_task *task, lt_arena *arena, const char *const *documents, size_t count,
                       const lt_tfidf_options *options, lt_tfidf *tfidf)
{
    census census = {0};
    lt_status status = fit(task, arena, &census, documents, count, options, tfidf);
    lt_arena_release(&census.work);
    return status;
}

typedef struct {
    lt_vocabulary terms;
    lt_sparse *matrix;
    size_t row;     /* the one being filled; its end is kept up to date */
    size_t *places; /* for each term, 1 + the place of its latest entry */
} counting;

static void open_row(counting *job, size_t row)
{
    for (; job->row < row; job->row++) {
        job->matrix->starts[job->row + 2] = job->matrix->starts[job->row + 1];
    }
}

static lt_status count_term(void *user, size_t document, const char *word)
{
    counting *job = user;
    lt_sparse *matrix = job->matrix;
    uint32_t term = lt_vocabulary_find(&job->terms, word);
    if (term == LT_NO_WORD) {
        return LT_OK;
    }
    open_row(job, document);
    if (job->places[term] <= matrix->starts[document]) {
        job->places[term] = ++matrix->starts[document + 1];
        matrix->columns[job->places[term] - 1] = term;
    }
    matrix->values[job->places[term] - 1]++;
    return LT_OK;
}

static void weigh(const lt_tfidf *tfidf, lt_sparse *matrix)
{
    for (size_t i = 0; i < matrix->rows; i++) {
        double *row = matrix->values + matrix->starts[i];
        const uint32_t *terms = matrix->columns + matrix->starts[i];
        size_t size = matrix->starts[i + 1] - matrix->starts[i];
        for (size_t j = 0; j < size; j++) {
            row[j] = (tfidf->sublinear ? 1 + log(row[j]) : row[j]) * tfidf->idf[terms[j]];
        }
        double length = sqrt(lt_dot(row, row, size));
        for (size_t j = 0; j < size; j++) {
            row[j] /= length;
        }
    }
}

static lt_status transform(lt_task *task, lt_arena *arena, lt_arena *work, const lt_tfidf *tfidf,
                           const char *const *documents, size_t count, lt_sparse *matrix)
{
    /* Each word but a document's last takes three bytes or more, with its separator. */
    size_t capacity = 0;
    for (size_t i = 0; i < count; i++) {
        capacity += documents[i] ? lt_min((strlen(documents[i]) + 1) / 3, tfidf->count) : 0;
    }
    counting job = {.matrix = matrix, .places = LT_ARRAY(work, size_t, tfidf->count)};
    if (!job.places) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_sparse_allocate(arena, count, tfidf->count, capacity, matrix));
    LT_TRY(lt_vocabulary_of(work, tfidf->terms, tfidf->count, &job.terms));
    LT_TRY(lt_words_visit(task, documents, count, count_term, &job));
    open_row(&job, lt_max(count, 1) - 1);
    weigh(tfidf, matrix);
    return LT_OK;
}

lt_status lt_tfidf_transform(lt_task *task, lt_arena *arena, const lt_tfidf *tfidf,
                             const char *const *documents, size_t count, lt_sparse *matrix)
{
    lt_arena work = {0};
    lt_status status = transform(task, arena, &work, tfidf, documents, count, matrix);
    lt_arena_release(&work);
    return status;
}
