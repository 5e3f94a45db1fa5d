/* What the grammar (parse.c) and the meaning of names (references.c) share. */
#ifndef LATENT_FILTER_EXPRESSION_PARSE_INTERNAL_H
#define LATENT_FILTER_EXPRESSION_PARSE_INTERNAL_H

#include <string.h>

#include "core/filter/expression/graph_internal.h"

enum {
    MOST_QUOTED = 48 /* bytes of a name in a message */
};

typedef struct {
    lt_graph *graph;
    const char *text;
    const char *at;
    size_t which;
    size_t depth;
    bool in_slope; /* a, b, c and y stand for the operands and result of node `of` */
    lt_node_id of;
} parser;

typedef struct {
    const char *start;
    int length;
} word;

static inline bool word_is(word name, const char *text)
{
    return strncmp(name.start, text, (size_t)name.length) == 0 && text[name.length] == '\0';
}

/* How much of a name to quote, never ending inside a UTF-8 character. */
static inline int quoted_length(word name)
{
    int length = name.length < MOST_QUOTED ? name.length : MOST_QUOTED;
    while (length > 0 && (name.start[length] & 0xC0) == 0x80) {
        length--;
    }
    return length;
}

/* The arguments of a "%.*s". */
#define QUOTED(name) quoted_length(name), (name).start

/* Records the first error, with the position of `at`, and returns 0. */
lt_node_id lt_parse_fail(parser *p, const char *at, const char *format, ...) LT_PRINTF(3, 4);

void lt_parse_expect(parser *p, const char *token, const char *description);
lt_node_id lt_parse_comparison(parser *p);

/* A name on its own, and one whose "[" has just been read. */
lt_node_id lt_parse_name(parser *p, word name);
lt_node_id lt_parse_element(parser *p, word name);

#endif
