/* Cutting UTF-8 text into words: runs of two or more letters, digits or underscores of any script,
 * in lower case. A byte that is not valid UTF-8 separates words. */
#ifndef LATENT_EMBED_WORDS_H
#define LATENT_EMBED_WORDS_H

#include <stddef.h>

#include "core/numeric/task.h"

enum {
    LT_WORD_SIZE = 256 /* a longer word is cut short */
};

/* Anything but LT_OK stops the reading. `word` lasts only for the call. */
typedef lt_status lt_word_visitor(void *user, size_t document, const char *word);

/* Visits every word of `count` documents in order; a NULL document has none. Fails as the visitor
 * does, with LT_CANCELLED, or with LT_INVALID on a system that has no C.UTF-8 locale. */
lt_status lt_words_visit(lt_task *task, const char *const *documents, size_t count,
                         lt_word_visitor *visit, void *user);

/* English words that say nothing of a topic, as one document. */
extern const char *const lt_english_stop_words;

#endif
