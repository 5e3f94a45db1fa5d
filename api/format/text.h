/* Small operations on text: ASCII classes that ignore the locale, UTF-8, and lines. */
#ifndef API_FORMAT_TEXT_H
#define API_FORMAT_TEXT_H

#include "api/base/buffer.h"
#include "api/base/scope.h"

#define TEXT_EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

enum {
    TEXT_REPLACEMENT = 0xfffd, /* stands for a character that cannot be kept */
    TEXT_CHARACTER_SIZE = 4,
    TEXT_EXCERPT_SIZE = 64,
};

static inline bool text_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline char text_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

static inline bool text_is_letter(char c)
{
    return text_lower(c) >= 'a' && text_lower(c) <= 'z';
}

static inline bool text_is_line_end(char c)
{
    return c == '\n' || c == '\r';
}

static inline bool text_is_space(char c)
{
    return c <= ' ' && (c == ' ' || c == '\t' || text_is_line_end(c));
}

static inline const char *text_skip_space(const char *at, const char *end)
{
    while (at < end && text_is_space(*at)) {
        at++;
    }
    return at;
}

/* Eight bytes at once, the first in the lowest place. */
static inline uint64_t text_word(const char *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

/* How many digits a word starts with. */
static inline int text_leading_digits(uint64_t word)
{
    uint64_t values = word ^ TEXT_EACH_BYTE('0');
    uint64_t others = ((values + TEXT_EACH_BYTE(0x80 - 10)) | values) & TEXT_EACH_BYTE(0x80);
    return others ? __builtin_ctzll(others) / 8 : 8;
}

static inline span text_between(const char *start, const char *end)
{
    return (span){start, (size_t)(end - start)};
}

static inline const char *text_end(span text)
{
    return text.size > 0 ? text.data + text.size : text.data;
}

/* All but the first `count` bytes, which must be there. */
static inline span text_after(span text, size_t count)
{
    return (span){text.data + count, text.size - count};
}

static inline bool text_starts(span text, const char *prefix)
{
    return text.size >= strlen(prefix) && memcmp(text.data, prefix, strlen(prefix)) == 0;
}

/* Where `part` first occurs, or NULL. */
const char *text_find(span text, const char *part);

/* Without white space at either end, no-break spaces included. */
span text_trim(span text);

/* Whether two texts are the same but for the case of Latin, Greek and Cyrillic letters. */
bool text_is_like(span text, const char *other);

/* A hash that is the same for texts that are alike. */
uint64_t text_hash_like(span text, uint64_t seed);

/* Whether `text` is like one of `words`, which ends with NULL. */
bool text_is_among(span text, const char *const *words);

/* Takes the first line off `*rest`, and returns it without its LF, CRLF or CR. */
span text_take_line(span *rest);

/* How many line ends there are, of any kind. */
size_t text_count_lines(span text);

/* Reads the UTF-8 character that `text` starts with. Returns its length, or 0 if it is not valid.
 */
size_t text_decode(span text, uint32_t *code);

/* Returns the length. */
size_t text_encode(uint32_t code, char bytes[TEXT_CHARACTER_SIZE]);

/* The length of the valid UTF-8 that `text` starts with. */
size_t text_valid_size(span text);

/* The start of a text on one line, to quote in a message:  text_excerpt(cell).text */
typedef struct {
    char text[TEXT_EXCERPT_SIZE];
} excerpt;

excerpt text_excerpt(span text);

/* As refuse, for a fault on a line of a file. */
#define refuse_line(scope, number, ...) \
    (scope_describe(scope, __VA_ARGS__), (scope)->problem.line = (number), false)

#endif
