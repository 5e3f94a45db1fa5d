/* Documents as rows of a sparse matrix, weighted as scikit-learn's TfidfVectorizer does.
 *
 * An entry is tf × idf, where tf counts the term in the document and idf = ln((1 + n) / (1 + df)) +
 * 1 for a term found in df of the n documents. Each row is then scaled to unit length. Time and
 * memory are linear in the text; words.h says what a word is. Results are in the caller's arena.
 */
#ifndef LATENT_EMBED_TFIDF_H
#define LATENT_EMBED_TFIDF_H

#include "core/numeric/sparse.h"

typedef struct {
    const char *const *stop_words; /* each is cut into words as a document is */
    size_t stop_word_count;
    double min_documents; /* the range of df that is kept */
    double max_documents;
    size_t max_terms; /* keep only the most frequent; 0 for all */
    bool sublinear;   /* 1 + ln tf in place of tf */
} lt_tfidf_options;

typedef struct {
    size_t count;
    const char *const *terms; /* in byte order */
    const double *idf;
    bool sublinear;
} lt_tfidf;

/* LT_INVALID when no term is left. */
lt_status lt_tfidf_fit(lt_task *task, lt_arena *arena, const char *const *documents, size_t count,
                       const lt_tfidf_options *options, lt_tfidf *tfidf);

/* Words that are not among the terms are passed over, so a row may be empty. */
lt_status lt_tfidf_transform(lt_task *task, lt_arena *arena, const lt_tfidf *tfidf,
                             const char *const *documents, size_t count, lt_sparse *matrix);

#endif
