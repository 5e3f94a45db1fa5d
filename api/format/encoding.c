/* Text in any encoding, as UTF-8. Unicode is recognised; anything else is taken for Windows-1252
 * unless the caller names it. Text that is UTF-8 already is not copied. */
#include <errno.h>
#include <iconv.h>

#include "api/format/body_internal.h"
#include "api/format/text.h"

#define UTF8_MARK "\xef\xbb\xbf"

enum {
    BYTE_ORDER_MARK = 0xfeff,
    SNIFFED_UNITS = 256,
    MOST_GROWTH = 3, /* UTF-8 bytes for one byte of any other encoding */
};

/* Windows-1252 from 0x80 to 0x9f. Above that it is Latin-1, as Unicode is. */
static const uint16_t windows_1252[32] = {
    0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
    0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd, 0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
    0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178};

typedef struct {
    size_t width; /* bytes in a unit */
    bool big_endian;
} wide_encoding;

static uint32_t unit_at(span text, size_t index, wide_encoding encoding)
{
    const unsigned char *bytes = (const unsigned char *)text.data + index * encoding.width;
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.width; i++) {
        unit = unit << 8 | bytes[encoding.big_endian ? i : encoding.width - 1 - i];
    }
    return unit;
}

/* By its mark, or because read this way it is mostly ASCII, as any table is. */
static bool is_encoded(span text, wide_encoding encoding)
{
    size_t count = lt_min(text.size / encoding.width, SNIFFED_UNITS);
    size_t ascii = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t unit = unit_at(text, i, encoding);
        ascii += unit >= '\t' && unit < 0x7f;
    }
    return count > 0 && (unit_at(text, 0, encoding) == BYTE_ORDER_MARK || 2 * ascii > count);
}

static char *make_room(scope *scope, size_t size)
{
    return scope_reserve(scope, size) ? LT_ARRAY(&scope->arena, char, size) : NULL;
}

static bool narrow(scope *scope, wide_encoding encoding, span *text)
{
    if (text->size % encoding.width != 0) {
        return refuse(scope, HTTP_UNREADABLE, NULL,
                      "the UTF-%zu text ends in the middle of a character; with curl, send it by "
                      "--data-binary, not -d",
                      8 * encoding.width);
    }
    size_t count = text->size / encoding.width;
    char *out = make_room(scope, count * (encoding.width == 2 ? 3 : 4));
    if (!out) {
        return false;
    }
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t code = unit_at(*text, i, encoding);
        uint32_t next =
            code >> 10 == 0xd800 >> 10 && i + 1 < count ? unit_at(*text, i + 1, encoding) : 0;
        if (next >> 10 == 0xdc00 >> 10) {
            code = 0x10000 + ((code & 0x3ff) << 10 | (next & 0x3ff));
            i++;
        }
        bool valid = code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
        size += text_encode(valid ? code : TEXT_REPLACEMENT, out + size);
    }
    *text = (span){out, size};
    return true;
}

static void drop_marks(span *text)
{
    while (text_starts(*text, UTF8_MARK)) {
        *text = text_after(*text, strlen(UTF8_MARK));
    }
}

bool encoding_narrow(scope *scope, span *text)
{
    static const wide_encoding encodings[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    bool wide = text->size >= 2 && ((unsigned char)text->data[0] >= 0xfe ||
                                    memchr(text->data, '\0', lt_min(text->size, SNIFFED_UNITS)));
    for (size_t i = 0; wide && i < LT_COUNT(encodings); i++) {
        if (is_encoded(*text, encodings[i])) {
            if (!narrow(scope, encodings[i], text)) {
                return false;
            }
            break;
        }
    }
    drop_marks(text);
    return true;
}

bool encoding_mend(scope *scope, span *text, bool *mended)
{
    *mended = text_valid_size(*text) < text->size;
    if (!*mended) {
        return true;
    }
    size_t high_bytes = 0;
    for (size_t i = 0; i < text->size; i++) {
        high_bytes += (unsigned char)text->data[i] >> 7;
    }
    char *out = make_room(scope, text->size + (MOST_GROWTH - 1) * high_bytes);
    if (!out) {
        return false;
    }
    char *end = out;
    for (span rest = *text; rest.size > 0;) {
        size_t valid = text_valid_size(rest);
        end = mempcpy(end, rest.data, valid);
        if (valid < rest.size) {
            unsigned char byte = (unsigned char)rest.data[valid++];
            end += text_encode(byte < 0xa0 ? windows_1252[byte - 0x80] : byte, end);
        }
        rest = text_after(rest, valid);
    }
    *text = text_between(out, end);
    return true;
}

/* iconv's name for what Python calls `name`. A slash would ask iconv to drop bad bytes. */
static const char *iconv_name(const char *name)
{
    static const char *const aliases[][2] = {{"latin-1", "latin1"},      {"utf-8-sig", "utf-8"},
                                             {"mac_roman", "macintosh"}, {"macroman", "macintosh"},
                                             {"utf-16-le", "utf-16le"},  {"utf-16-be", "utf-16be"}};
    for (size_t i = 0; i < LT_COUNT(aliases); i++) {
        if (text_is_like(span_of(name), aliases[i][0])) {
            return aliases[i][1];
        }
    }
    return name[0] == '\0' || strchr(name, '/') ? "?" : name;
}

bool encoding_convert(scope *scope, const char *name, span *text)
{
    size_t room = MOST_GROWTH * text->size;
    char *out = make_room(scope, room);
    if (!out) {
        return false;
    }
    iconv_t converter = iconv_open("UTF-8", iconv_name(name));
    if ((intptr_t)converter == -1) {
        return errno == EINVAL &&
               refuse(scope, HTTP_INVALID, "encoding",
                      "the encoding '%s' is not known; give one such as utf-8 or windows-1250",
                      text_excerpt(span_of(name)).text);
    }
    char *in = (char *)text->data;
    char *end = out;
    iconv(converter, &in, &text->size, &end, &room);
    iconv_close(converter);
    size_t unread = text->size;
    *text = text_between(out, end);
    drop_marks(text);
    if (unread > 0 || memchr(text->data, '\0', text->size)) {
        size_t line = unread > 0 ? 1 + text_count_lines(*text) : 1;
        return refuse_line(scope, line, HTTP_INVALID, "encoding",
                           "line %zu is not %s; give the file's real encoding", line, name);
    }
    return true;
}
