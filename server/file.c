#include "server/file.h"

#include <errno.h>
#include <stdio.h>

#include "api/base/buffer.h"
#include "server/log.h"

enum {
    PIECE = 4096,
    LARGEST = 16 << 20,
};

char *file_read(const char *path, const char *flag)
{
    FILE *file = fopen(path, "re");
    int error = file ? 0 : errno;
    buffer text = {0};
    while (!error && !feof(file)) {
        char *end = text.size < LARGEST ? buffer_reserve(&text, PIECE + 1) : NULL;
        if (!end) {
            error = EFBIG;
            break;
        }
        text.size += fread(end, 1, PIECE, file);
        text.data[text.size] = '\0';
        error = ferror(file) ? errno : 0;
    }
    if (file) {
        fclose(file);
    }
    if (error) {
        log_line("cannot read %s %s: %s", flag, path, strerrordesc_np(error));
        buffer_release(&text);
    }
    return text.data;
}
