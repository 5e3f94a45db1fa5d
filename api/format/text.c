#include "api/format/text.h"

#define NO_BREAK_SPACE "\xc2\xa0"

const char *text_find(span text, const char *part)
{
    return text.size > 0 ? memmem(text.data, text.size, part, strlen(part)) : NULL;
}

/* The length of the space at `at`, or 0. */
static size_t space_size(const char *at, size_t room)
{
    if (room >= 1 && text_is_space(*at)) {
        return 1;
    }
    return text_starts((span){at, room}, NO_BREAK_SPACE) ? 2 : 0;
}

span text_trim(span text)
{
    for (size_t size; (size = space_size(text.data, text.size)) > 0;) {
        text = text_after(text, size);
    }
    while (text.size > 0) {
        if (text_is_space(text.data[text.size - 1])) {
            text.size--;
        } else if (text.size >= 2 && space_size(text_end(text) - 2, 2) == 2) {
            text.size -= 2;
        } else {
            break;
        }
    }
    return text;
}

/* Takes one character off `*text`, as a small letter. A stray byte stands for itself. */
static uint32_t take_folded(span *text)
{
    uint32_t code = (unsigned char)text->data[0];
    *text = text_after(*text, code < 0x80 ? 1 : lt_max(1, text_decode(*text, &code)));
    bool capital = (code >= 'A' && code <= 'Z') || (code >= 0xc0 && code <= 0xde && code != 0xd7) ||
                   (code >= 0x391 && code <= 0x3a9) || (code >= 0x410 && code <= 0x42f);
    return capital ? code + 0x20 : code;
}

bool text_is_like(span text, const char *other)
{
    span rest = span_of(other);
    if (text.size != rest.size) {
        return false;
    }
    while (text.size > 0 && rest.size > 0) {
        if (take_folded(&text) != take_folded(&rest)) {
            return false;
        }
    }
    return text.size == rest.size;
}

uint64_t text_hash_like(span text, uint64_t seed)
{
    uint64_t hash = seed;
    while (text.size > 0) {
        hash = (hash ^ take_folded(&text)) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    return hash;
}

bool text_is_among(span text, const char *const *words)
{
    for (; *words; words++) {
        bool ruled_out = text.size > 0 && text_is_letter(text.data[0]) &&
                         text_lower(text.data[0]) != text_lower(**words);
        if (!ruled_out && text_is_like(text, *words)) {
            return true;
        }
    }
    return false;
}

span text_take_line(span *rest)
{
    span line = {rest->data, 0};
    while (line.size < rest->size && !text_is_line_end(line.data[line.size])) {
        line.size++;
    }
    if (rest->size > 0) {
        *rest = text_after(*rest, line.size);
        *rest = text_after(*rest, text_starts(*rest, "\r\n") ? 2 : rest->size > 0);
    }
    return line;
}

size_t text_count_lines(span text)
{
    if (text.size == 0) {
        return 0;
    }
    size_t count = text_is_line_end(text.data[text.size - 1]);
#pragma omp simd reduction(+ : count)
    for (size_t i = 0; i < text.size - 1; i++) {
        count += (text.data[i] == '\n') | ((text.data[i] == '\r') & (text.data[i + 1] != '\n'));
    }
    return count;
}

size_t text_decode(span text, uint32_t *code)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text.data;
    if (text.size > 0 && bytes[0] < 0x80) {
        *code = bytes[0];
        return 1;
    }
    if (text.size == 0 || bytes[0] < 0xc0 || bytes[0] >= 0xf8) {
        return 0;
    }
    size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t value = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if (i == text.size || (bytes[i] & 0xc0) != 0x80) {
            return 0;
        }
        value = value << 6 | (bytes[i] & 0x3f);
    }
    if (value < smallest[length] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff)) {
        return 0;
    }
    *code = value;
    return length;
}

size_t text_encode(uint32_t code, char bytes[TEXT_CHARACTER_SIZE])
{
    static const unsigned char lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i > 0; i--) {
        bytes[i] = (char)(0x80 | (code & 0x3f));
        code >>= 6;
    }
    bytes[0] = (char)(lead[length] | code);
    return length;
}

size_t text_valid_size(span text)
{
    size_t at = 0;
    while (at < text.size) {
        if (text.size - at >= 8 && !(text_word(text.data + at) & TEXT_EACH_BYTE(0x80))) {
            at += 8;
            continue;
        }
        uint32_t code;
        size_t length = text_decode(text_after(text, at), &code);
        if (length == 0) {
            break;
        }
        at += length;
    }
    return at;
}

excerpt text_excerpt(span text)
{
    excerpt quoted = {{0}};
    size_t used = 0;
    while (text.size > 0 && used + TEXT_CHARACTER_SIZE + sizeof "..." <= sizeof quoted.text) {
        uint32_t code = TEXT_REPLACEMENT;
        text = text_after(text, lt_max(1, text_decode(text, &code)));
        used += text_encode(code < ' ' ? ' ' : code, quoted.text + used);
    }
    if (text.size > 0) {
        memcpy(quoted.text + used, "...", sizeof "...");
    }
    return quoted;
}
