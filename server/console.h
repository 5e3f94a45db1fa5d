/* The console's files, which are built into the program. */
#ifndef SERVER_CONSOLE_H
#define SERVER_CONSOLE_H

#include "api/engine/request.h"

/* The file that the request names, or with no name the page. */
request_handler console_answer;

#endif
