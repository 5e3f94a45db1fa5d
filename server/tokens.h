/* Bearer tokens from a file: one a line, each optionally followed by `read-only`; # starts a
 * comment line. They are compared in constant time and never logged. Any thread may call these. */
#ifndef SERVER_TOKENS_H
#define SERVER_TOKENS_H

#include <stdbool.h>

typedef struct tokens tokens;

typedef enum {
    GRANT_NONE,
    GRANT_READ,
    GRANT_WRITE,
} grant;

/* NULL once the reason is logged, also for a file with no token. Keeps `path`. */
tokens *tokens_create(const char *path);

/* Accepts NULL. */
void tokens_destroy(tokens *tokens);

/* When the file cannot be read or has a bad line, the tokens stay as they were. */
bool tokens_reload(tokens *tokens);

grant tokens_check(tokens *tokens, const char *presented);

#endif
