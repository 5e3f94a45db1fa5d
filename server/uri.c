#include "server/uri.h"

#include <ctype.h>

static int hex_value(char digit)
{
    if (!isxdigit((unsigned char)digit)) {
        return -1;
    }
    return isdigit((unsigned char)digit) ? digit - '0' : tolower((unsigned char)digit) - 'a' + 10;
}

/* The byte that an escape at `at` stands for, or 0 if there is none. */
static char escaped_byte(const char *at)
{
    int high = at[0] == '%' ? hex_value(at[1]) : -1;
    int low = high >= 0 ? hex_value(at[2]) : -1;
    return (char)(low >= 0 ? 16 * high + low : 0);
}

/* A plus is a space, except where someone typed it as the sign of a zone or of an exponent. */
static bool plus_is_a_sign(span before, const char *after)
{
    if (before.size < 2 || !isdigit((unsigned char)after[0])) {
        return false;
    }
    const char *end = before.data + before.size;
    bool exponent = tolower((unsigned char)end[-1]) == 'e' && isdigit((unsigned char)end[-2]);
    return exponent || (isdigit((unsigned char)end[-1]) && memchr(before.data, ':', before.size));
}

static char *unescape(char *text, bool in_query)
{
    char *to = text;
    for (const char *from = text; *from; from++) {
        char byte = escaped_byte(from);
        if (byte && (in_query || byte != '/')) {
            *to++ = byte;
            from += 2;
        } else if (in_query && *from == '+' &&
                   !plus_is_a_sign((span){text, (size_t)(to - text)}, from + 1)) {
            *to++ = ' ';
        } else {
            *to++ = *from;
        }
    }
    *to = '\0';
    return text;
}

bool uri_read(lt_arena *arena, const char *target, request *request)
{
    char *rest = lt_arena_text(arena, target, strlen(target));
    if (!rest) {
        return false;
    }
    request->path = unescape(strsep(&rest, "?"), false);
    if (!rest) {
        return true;
    }
    size_t most = 1;
    for (const char *at = rest; *at; at++) {
        most += *at == '&';
    }
    parameter *query = LT_ARRAY(arena, parameter, most);
    while (query && rest) {
        char *value = strsep(&rest, "&");
        char *name = strsep(&value, "=");
        if (name[0]) {
            query[request->query_count++] =
                (parameter){unescape(name, true), value ? unescape(value, true) : ""};
        }
    }
    request->query = query;
    return query != NULL;
}
