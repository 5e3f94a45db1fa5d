#include "server/tokens.h"

#include <pthread.h>
#include <stdlib.h>

#include "api/base/buffer.h"
#include "server/file.h"
#include "server/log.h"

#define SPACES " \t\r"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum {
    TOKEN_SIZE = 512
};

/* Padded with zeros, so that a comparison takes the same time whatever the lengths. */
typedef struct {
    unsigned char text[TOKEN_SIZE];
    grant grant;
} token;

struct tokens {
    const char *path;
    pthread_rwlock_t lock;
    buffer list; /* of token */
};

static bool parse_line(char *line, buffer *list)
{
    char *rest = NULL;
    const char *word = strtok_r(line, SPACES, &rest);
    if (!word || word[0] == '#') {
        return true;
    }
    const char *mark = strtok_r(NULL, SPACES, &rest);
    token parsed = {.grant = mark ? GRANT_READ : GRANT_WRITE};
    if (strlen(word) >= TOKEN_SIZE || (mark && strcmp(mark, "read-only") != 0) ||
        strtok_r(NULL, SPACES, &rest)) {
        return false;
    }
    memcpy(parsed.text, word, strlen(word) + 1);
    buffer_add(list, &parsed, sizeof parsed);
    return !list->failed;
}

static bool parse_file(const char *path, buffer *list)
{
    char *text = file_read(path, "--token-file");
    char *rest = text;
    if (text && strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0) {
        rest += strlen(BYTE_ORDER_MARK);
    }
    bool parsed = text != NULL;
    for (size_t line = 1; parsed && rest; line++) {
        parsed = parse_line(strsep(&rest, "\n"), list);
        if (!parsed) {
            log_line("%s, line %zu: expected a token of under %d characters, then nothing or "
                     "read-only",
                     path, line, TOKEN_SIZE);
        }
    }
    free(text);
    return parsed;
}

bool tokens_reload(tokens *tokens)
{
    buffer list = {0};
    bool parsed = parse_file(tokens->path, &list);
    if (parsed) {
        log_line("read %zu tokens from %s", list.size / sizeof(token), tokens->path);
        pthread_rwlock_wrlock(&tokens->lock);
        buffer old = tokens->list;
        tokens->list = list;
        list = old;
        pthread_rwlock_unlock(&tokens->lock);
    }
    buffer_release(&list);
    return parsed;
}

tokens *tokens_create(const char *path)
{
    tokens *tokens = calloc(1, sizeof *tokens);
    if (!tokens) {
        return NULL;
    }
    tokens->path = path;
    pthread_rwlock_init(&tokens->lock, NULL);
    bool loaded = tokens_reload(tokens);
    if (loaded && tokens->list.size == 0) {
        log_line("%s holds no token, so nobody could use the daemon", path);
    }
    if (tokens->list.size == 0) {
        tokens_destroy(tokens);
        return NULL;
    }
    return tokens;
}

void tokens_destroy(tokens *tokens)
{
    if (tokens) {
        pthread_rwlock_destroy(&tokens->lock);
        buffer_release(&tokens->list);
        free(tokens);
    }
}

grant tokens_check(tokens *tokens, const char *presented)
{
    unsigned char padded[TOKEN_SIZE] = {0};
    memcpy(padded, presented, strnlen(presented, TOKEN_SIZE));
    unsigned granted = GRANT_NONE;
    pthread_rwlock_rdlock(&tokens->lock);
    const token *known = (const token *)(void *)tokens->list.data;
    for (size_t i = 0; i < tokens->list.size / sizeof *known; i++) {
        unsigned char difference = 0;
        for (size_t at = 0; at < TOKEN_SIZE; at++) {
            difference |= padded[at] ^ known[i].text[at];
        }
        granted |= (difference == 0) * known[i].grant;
    }
    pthread_rwlock_unlock(&tokens->lock);
    /* A token that is listed both ways gets the lesser right. */
    return granted & GRANT_READ ? GRANT_READ : (grant)granted;
}
