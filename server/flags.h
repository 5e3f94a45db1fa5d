/* The command line. Each flag is declared once, and also read from LATENTD_<FLAG>. */
#ifndef SERVER_FLAGS_H
#define SERVER_FLAGS_H

#include "api/engine/engine.h"

/* Texts point into the arguments or the environment; those with no default may be NULL. */
typedef struct {
    engine_config engine;
    const char *listen;
    const char *token_file;
    const char *tls_cert;
    const char *tls_key;
    const char *cors_origin;
    const char *allow_host;
    const char *copy_from;
    double stop_seconds;
    bool no_auth;
    bool log_requests;
} settings;

typedef enum {
    FLAGS_RUN,
    FLAGS_DONE, /* --help or --version has been printed */
    FLAGS_BAD,  /* the reason has been printed */
} flags_outcome;

/* `arguments` follow the program's name, and end with NULL. */
flags_outcome flags_read(char **arguments, settings *settings);

#endif
