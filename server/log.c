#include "server/log.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "api/format/date.h"

enum {
    LINE_SIZE = 1024
};

void log_line(const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    for (char *at = line; *at; at++) {
        *at = iscntrl((unsigned char)*at) ? ' ' : *at; /* a client's text cannot forge a line */
    }
    char now[DATE_TEXT_SIZE];
    date_print((double)time(NULL), now);
    fprintf(stderr, "%s latentd: %s\n", now, line);
}
