/* Unpacks gzip into one block of exactly the right size.
 *
 * The trailer states the size, so one pass is usual. Where it is wrong (several members, or over
 * 4 GiB) that pass only counts, and a second one writes. A bomb meets the limit before any memory.
 */
#define ZLIB_CONST
#include <zlib.h>

#include "api/format/body.h"
#include "api/format/text.h"

#define GZIP_MAGIC "\x1f\x8b"

enum {
    GZIP_WINDOW = 16 + MAX_WBITS, /* zlib's way to ask for the gzip wrapper */
    BEST_RATIO = 1032,            /* of deflate */
    LARGEST_STEP = 1 << 30,
    DISCARD_SIZE = 16384,
};

/* Writes the first `room` bytes to `out`, and counts them all in `*size`, up to just past `most`.
 */
static int inflate_members(z_stream *stream, span packed, char *out, size_t room, size_t most,
                           size_t *size)
{
    char discard[DISCARD_SIZE];
    int status = Z_OK;
    for (*size = 0; status == Z_OK && *size <= most;) {
        size_t offered = *size < room ? lt_min(room - *size, LARGEST_STEP) : sizeof discard;
        stream->next_out = (Bytef *)(*size < room ? out + *size : discard);
        stream->avail_out = (uInt)offered;
        stream->next_in = (const Bytef *)packed.data;
        stream->avail_in = (uInt)lt_min(packed.size, LARGEST_STEP);
        status = inflate(stream, Z_NO_FLUSH);
        *size += offered - stream->avail_out;
        packed = text_between((const char *)stream->next_in, text_end(packed));
        if (status == Z_STREAM_END && text_starts(packed, GZIP_MAGIC)) {
            status = inflateReset(stream);
        }
    }
    return status;
}

static bool unpack(scope *scope, span packed, size_t room, span *unpacked)
{
    char *out = scope_reserve(scope, room) ? LT_ARRAY(&scope->arena, char, room) : NULL;
    z_stream stream = {0};
    if (!out || inflateInit2(&stream, GZIP_WINDOW) != Z_OK) {
        return false;
    }
    size_t most = scope->limits->of[LIMIT_BODY];
    int status = inflate_members(&stream, packed, out, room, most, &unpacked->size);
    inflateEnd(&stream);
    unpacked->data = out;
    if (status == Z_MEM_ERROR ||
        !scope_within(scope, LIMIT_BODY, unpacked->size, NULL, "the gzip body unpacks to more")) {
        return false;
    }
    return status == Z_STREAM_END ||
           refuse(scope, HTTP_UNREADABLE, NULL,
                  "the gzip body is %s; with curl, send it by --data-binary, not -d",
                  status == Z_BUF_ERROR ? "cut short" : "damaged");
}

bool gzip_open(scope *scope, span *bytes)
{
    if (!text_starts(*bytes, GZIP_MAGIC)) {
        return true;
    }
    span packed = *bytes;
    uint32_t stated = 0;
    if (packed.size >= sizeof stated) {
        memcpy(&stated, text_end(packed) - sizeof stated, sizeof stated);
    }
    bool believable = stated <= scope->limits->of[LIMIT_BODY] && stated / BEST_RATIO <= packed.size;
    size_t room = believable ? stated : 0;
    return unpack(scope, packed, room, bytes) &&
           (bytes->size <= room || unpack(scope, packed, bytes->size, bytes));
}
