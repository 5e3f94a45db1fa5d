/* One dated line on standard error. */
#ifndef SERVER_LOG_H
#define SERVER_LOG_H

#include "core/numeric/task.h"

void log_line(const char *format, ...) LT_PRINTF(1, 2);

#endif
