/* Options, declared once. Validation, query parsing and the OpenAPI document read the same lines.
 */
#ifndef API_BASE_OPTIONS_H
#define API_BASE_OPTIONS_H

#include <math.h>

#include "api/format/body.h"
#include "api/format/scan.h"

typedef enum {
    OPTION_FLAG,
    OPTION_COUNT, /* a whole number from 0 */
    OPTION_NUMBER,
    OPTION_TEXT,
    OPTION_CHOICE,  /* one of `choices` */
    OPTION_COUNTS,  /* a count or a list of them; 1,2,3 in a query */
    OPTION_NUMBERS, /* likewise */
    OPTION_MATRIX,  /* a number, a list, or a list of rows */
    OPTION_NAMES,   /* a text or a list of them; a number is taken as its text */
    OPTION_JSON,    /* any value, which the option's owner checks; in a query, JSON or bare text */
} option_type;

/* A group of options is an array of these that ends with {0}. Write designated initialisers:
 *     {"perplexity", OPTION_NUMBER, .fallback = "30", .min = 1, .max = INFINITY, .help = "..."} */
typedef struct {
    const char *name;
    option_type type;
    bool above_min; /* `min` itself is out of range */
    bool required;
    const char *fallback; /* the default, spelt as in a query; NULL for none */
    double min;           /* the range of each number; any, when both are 0 */
    double max;
    const char *choices; /* "auto|full|covariance"; for a number, a word that means "not given" */
    const char *help;
} option;

enum {
    OPTION_GROUPS = 10
};

/* The groups that apply somewhere; unused places are NULL. Of two with one name, the first counts.
 */
typedef struct {
    const option *groups[OPTION_GROUPS];
} option_set;

/* An option as given, or its default. With neither, all is zero. Null counts as not given. */
typedef struct {
    const option *declared;
    bool given;
    double number;            /* FLAG, COUNT, NUMBER; for CHOICE, its place among the choices */
    const char *text;         /* TEXT, CHOICE */
    number_array array;       /* COUNTS, NUMBERS, MATRIX */
    const char *const *names; /* NAMES */
    size_t name_count;
    span json; /* any type: the value as JSON */
} option_value;

typedef struct {
    option_value *values;
    size_t count;
} options;

/* Where options come from. */
typedef struct {
    const parameter *parameters;
    size_t parameter_count;
    span object; /* checked JSON whose members are options, or NULL data; `data` is passed over */
} option_source;

/* NULL when the set has no such option. */
const option *option_set_find(const option_set *set, const char *name);

/* `a`'s groups, then `b`'s. */
option_set option_set_join(option_set a, option_set b);

/* A 422 for a bad or missing value, for two different values, and for an unknown name, with the
 * nearest known one. The values may point into the source. */
bool options_read(scope *scope, const option_set *set, const option_source *source, options *read);

/* One text option before the rest are known, such as `kind`. NULL in `*text` when it is absent. */
bool options_peek(scope *scope, const option_source *source, const char *name, const char **text);

/* Gives an option that is declared and was not given the value it had elsewhere. False if not. */
bool options_inherit(options *read, const option_value *from);

/* Writes, as members, the options of `set` that were given, and if asked the defaults too. */
void options_emit(buffer *out, const options *read, const option_set *set, bool defaults);

/* Never NULL: a name that is not declared is an option that was not given. */
const option_value *option_get(const options *read, const char *name);

static inline bool option_given(const options *read, const char *name)
{
    return option_get(read, name)->given;
}

static inline bool option_flag(const options *read, const char *name)
{
    return option_get(read, name)->number != 0;
}

static inline double option_number(const options *read, const char *name)
{
    return option_get(read, name)->number;
}

/* A count, or a choice's place. */
static inline size_t option_count(const options *read, const char *name)
{
    return (size_t)option_get(read, name)->number;
}

static inline const char *option_text(const options *read, const char *name)
{
    return option_get(read, name)->text;
}

/* Keeps the candidate closest in spelling to `word`, for a "did you mean". Start zeroed. */
typedef struct {
    const char *best; /* NULL while none is close */
    size_t distance;
} suggestion;

void suggestion_offer(suggestion *nearest, const char *word, const char *candidate);

#endif
