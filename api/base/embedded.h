/* A file built into the program by deploy/embed. A list of them ends with {0}. */
#ifndef API_BASE_EMBEDDED_H
#define API_BASE_EMBEDDED_H

#include "api/base/buffer.h"

typedef struct {
    const char *name;
    span bytes;
} embedded_file;

#endif
