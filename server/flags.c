#include "server/flags.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/format/number.h"
#include "server/machine.h"

#define AT(member) offsetof(settings, member)
#define LARGEST_SIZE 1e15

enum {
    WORD_SIZE = 64,
    MOST_THREADS = 1024,
};

typedef enum {
    FLAG_SWITCH,
    FLAG_TEXT,
    FLAG_SIZE, /* a whole number from 1, which may end in K, M or G */
    FLAG_SECONDS,
} flag_type;

typedef struct {
    const char *name;
    flag_type type;
    size_t offset;
    const char *argument;
    const char *fallback;
    const char *help;
} flag;

static const flag declared[] = {
    {"listen", FLAG_TEXT, AT(listen), "HOST:PORT", "127.0.0.1:7411", "Port 0 takes a free one"},
    {"db", FLAG_TEXT, AT(engine.store.location), "STORE", "latentd.db",
     "A SQLite file or a postgresql:// URL"},
    {"threads", FLAG_SIZE, AT(engine.threads), "N", NULL, "Cores to use (default: all)"},
    {"token-file", FLAG_TEXT, AT(token_file), "FILE", NULL,
     "Bearer tokens, one a line, each optionally followed by read-only; SIGHUP reloads it"},
    {"no-auth", FLAG_SWITCH, AT(no_auth), "", NULL, "Listen beyond loopback without tokens"},
    {"tls-cert", FLAG_TEXT, AT(tls_cert), "FILE", NULL, "Serve HTTPS with this PEM certificate"},
    {"tls-key", FLAG_TEXT, AT(tls_key), "FILE", NULL, "The certificate's PEM key"},
    {"cors-origin", FLAG_TEXT, AT(cors_origin), "ORIGINS", NULL,
     "Web origins that may call the API, between commas"},
    {"allow-host", FLAG_TEXT, AT(allow_host), "NAMES", NULL,
     "Host names to answer to without tokens, between commas"},
    {"cache", FLAG_SIZE, AT(engine.cache_bytes), "BYTES", "192M",
     "Memory for idle filters and models"},
    {"idle-seconds", FLAG_SECONDS, AT(engine.idle_seconds), "S", "600",
     "After which an idle filter or model leaves memory"},
    {"idempotency-seconds", FLAG_SECONDS, AT(engine.store.receipt_seconds), "S", "86400",
     "How long an Idempotency-Key is remembered"},
    {"lease-seconds", FLAG_SECONDS, AT(engine.store.lease_seconds), "S", "15",
     "After which another daemon takes over a silent one's fit"},
    {"stop-seconds", FLAG_SECONDS, AT(stop_seconds), "S", "30",
     "How long SIGTERM lets requests in progress run"},
    {"log-requests", FLAG_SWITCH, AT(log_requests), "", NULL, "Log a line for every request"},
    {"copy-from", FLAG_TEXT, AT(copy_from), "STORE", NULL,
     "Copy this store into the empty --db, and exit"},
};

enum {
    FLAG_COUNT = LT_COUNT(declared) + LIMIT_COUNT
};

/* The flags above, then one for each limit. */
static flag flag_at(size_t place)
{
    if (place < LT_COUNT(declared)) {
        return declared[place];
    }
    size_t limit = place - LT_COUNT(declared);
    size_t offset = AT(engine.limits.of) + limit * sizeof(size_t);
    return (flag){limit_specs[limit].flag, FLAG_SIZE, offset, "N", NULL, limit_specs[limit].help};
}

static void print_help(void)
{
    puts("Usage: latentd [FLAG]...\n"
         "Serves live filters, embeddings and forecasts over HTTP.\n\n"
         "Options:");
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        flag flag = flag_at(i);
        printf("  --%s%s%s\n        %s", flag.name, flag.argument[0] ? " " : "", flag.argument,
               flag.help);
        size_t limit = i < LT_COUNT(declared) ? 0 : limit_specs[i - LT_COUNT(declared)].fallback;
        if (flag.fallback) {
            printf(" (default: %s)", flag.fallback);
        } else if (limit > 0 && limit < PTRDIFF_MAX) {
            printf(" (default: %zu)", limit);
        }
        putchar('\n');
    }
    puts("  --help\n        Print this, and exit\n"
         "  --version\n        Print the version, and exit\n\n"
         "A flag may also be set in the environment: --max-body is LATENTD_MAX_BODY.\n"
         "Sizes may end in K, M or G.");
}

static bool parse_size(const char *text, size_t *size)
{
    static const char units[] = "KMG";
    double number = 0;
    const char *rest = text + number_scan(span_of(text), &number);
    const char *unit = *rest ? strchr(units, toupper((unsigned char)*rest)) : NULL;
    if (unit) {
        number = floor(ldexp(number, 10 * (int)(unit - units + 1)));
        rest++;
    }
    bool valid = !*rest && number >= 1 && number <= LARGEST_SIZE && number == floor(number);
    *size = valid ? (size_t)number : 0;
    return valid;
}

static bool set_flag(settings *settings, const flag *flag, const char *text)
{
    void *member = (char *)settings + flag->offset;
    const char *wanted = NULL;
    switch (flag->type) {
    case FLAG_SWITCH:
        *(bool *)member = strcmp(text, "true") == 0 || strcmp(text, "1") == 0;
        if (!*(bool *)member && strcmp(text, "false") != 0 && strcmp(text, "0") != 0) {
            wanted = "true or false";
        }
        break;
    case FLAG_TEXT:
        *(const char **)member = text;
        wanted = text[0] ? NULL : "a value";
        break;
    case FLAG_SIZE:
        wanted = parse_size(text, member) ? NULL : "a whole number from 1";
        break;
    case FLAG_SECONDS:
        if (!number_parse(span_of(text), member) || *(double *)member <= 0) {
            wanted = "a number of seconds above 0";
        }
        break;
    }
    if (wanted) {
        fprintf(stderr, "latentd: --%s needs %s, not \"%s\"\n", flag->name, wanted, text);
    }
    return !wanted;
}

static const char *environment_value(const flag *flag)
{
    char variable[WORD_SIZE];
    snprintf(variable, sizeof variable, "LATENTD_%s", flag->name);
    for (char *at = variable; *at; at++) {
        *at = *at == '-' ? '_' : (char)toupper((unsigned char)*at);
    }
    const char *value = getenv(variable);
    return value && value[0] ? value : NULL;
}

static bool read_defaults(settings *settings)
{
    memset(settings, 0, sizeof *settings);
    settings->engine.limits = limits_default();
    settings->engine.limits.of[LIMIT_MEMORY] = machine_memory() / 2;
    settings->engine.threads = machine_cores();
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        flag flag = flag_at(i);
        const char *text = environment_value(&flag);
        text = text ? text : flag.fallback;
        if (text && !set_flag(settings, &flag, text)) {
            return false;
        }
    }
    return true;
}

/* Takes --name=value or --name value from the front of `*words`, which ends with NULL. */
static bool read_flag(settings *settings, char ***words)
{
    const char *word = *(*words)++;
    const char *equals = strchr(word, '=');
    char name[WORD_SIZE];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
    const char *bare = name + strspn(name, "-");
    suggestion nearest = {0};
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        flag flag = flag_at(i);
        if (bare != name + 2 || strcmp(flag.name, bare) != 0) {
            suggestion_offer(&nearest, bare, flag.name);
        } else if (equals || flag.type == FLAG_SWITCH) {
            return set_flag(settings, &flag, equals ? equals + 1 : "true");
        } else {
            return set_flag(settings, &flag, **words ? *(*words)++ : "");
        }
    }
    fprintf(stderr, "latentd: unknown flag %s; try --%s\n", name,
            nearest.best ? nearest.best : "help");
    return false;
}

flags_outcome flags_read(char **arguments, settings *settings)
{
    if (!read_defaults(settings)) {
        return FLAGS_BAD;
    }
    while (*arguments) {
        if (strcmp(*arguments, "--help") == 0 || strcmp(*arguments, "-h") == 0) {
            print_help();
            return FLAGS_DONE;
        }
        if (strcmp(*arguments, "--version") == 0) {
            puts("latentd " LATENTD_VERSION);
            return FLAGS_DONE;
        }
        if (!read_flag(settings, &arguments)) {
            return FLAGS_BAD;
        }
    }
    settings->engine.threads = lt_min(settings->engine.threads, MOST_THREADS);
    if (!settings->tls_cert != !settings->tls_key) {
        fputs("latentd: give --tls-cert and --tls-key together\n", stderr);
        return FLAGS_BAD;
    }
    return FLAGS_RUN;
}
