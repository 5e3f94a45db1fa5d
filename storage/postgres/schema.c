/* The tables, the function that commits a group, and the steps that bring an older database up to
 * date. The steps are the .sql files beside this one. A released step never changes. */
#include <stdio.h>

#include "storage/postgres/postgres_internal.h"

static const char SCHEMA_1[] =
#include "schema_1.inc"
    ;

/* Step i takes a database from schema version i to i + 1. */
static const char *const MIGRATIONS[] = {SCHEMA_1};

static const char *const PREFIXES[] = {
    [STORE_FILTER] = "filter/",
    [STORE_MODEL] = "model/",
    [STORE_FIT] = "fit/",
};

pg_key key_make(store_space space, const char *name)
{
    pg_key key;
    char *end = stpcpy(key.text, PREFIXES[space]);
    size_t length = strnlen(name, STORE_NAME_SIZE - 1);
    memcpy(end, name, length);
    end[length] = '\0';
    return key;
}

const char *key_split(const char *key, store_space *space)
{
    for (*space = STORE_FILTER; *space <= STORE_FIT; (*space)++) {
        size_t length = strlen(PREFIXES[*space]);
        if (strncmp(key, PREFIXES[*space], length) == 0) {
            return key + length;
        }
    }
    return NULL;
}

const char *postgres_migrate(pg_link *link)
{
    const uint64_t latest = sizeof MIGRATIONS / sizeof *MIGRATIONS;
    uint64_t version = 0;

    /* Nodes that start together take turns. */
    link_script(link, "BEGIN; SELECT pg_advisory_xact_lock(hashtext('latentd schema'))");
    link_query(link,
               "SELECT count(*), count(*) FILTER (WHERE tablename = 'schema_version')"
               " FROM pg_tables WHERE schemaname = 'latentd'",
               NULL);
    if (link_integer(link, 0, 0) > 0) {
        if (link_integer(link, 0, 1) == 0) {
            return "its schema \"latentd\" holds the tables of another program";
        }
        link_query(link, "SELECT version FROM schema_version", NULL);
        version = link_integer(link, 0, 0);
    }
    if (version > latest) {
        return "it was written by a newer version of latentd: upgrade this node";
    }
    for (; version < latest; version++) {
        link_script(link, MIGRATIONS[version]);
        link_script(link, "UPDATE schema_version SET version = version + 1");
    }
    link_script(link, "COMMIT");
    return link_finish(link) == STORE_OK ? NULL : link->message;
}
