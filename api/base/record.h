/* Named, typed arrays, and their stored form: explicit, little-endian, versioned and checksummed.
 * docs/storage.md gives the layout. A reader passes over names that it does not know, so a later
 * release can add items and still open what an earlier one stored.
 *
 * A record borrows: names and arrays must outlive it, as those in its scope's arena do. Putting a
 * name again replaces it. Putting cannot fail visibly; it marks the arena as failed.
 */
#ifndef API_BASE_RECORD_H
#define API_BASE_RECORD_H

#include "api/base/buffer.h"
#include "api/base/scope.h"

/* The numbers are stored. */
typedef enum {
    RECORD_DOUBLES = 1,
    RECORD_FLOATS = 2,
    RECORD_INDICES = 3, /* uint32_t */
    RECORD_BYTES = 4,
    RECORD_TEXTS = 5, /* NUL-terminated; a NULL text is kept as NULL */
} record_type;

typedef struct {
    const char *name;
    record_type type;
    size_t rows;
    size_t cols;
    union {
        const void *data;
        const double *doubles;
        const float *floats;
        const uint32_t *indices;
        const char *bytes;
        const char *const *texts;
    };
} record_item;

typedef struct record {
    record_item *items;
    size_t count;
    size_t capacity;
} record;

#define RECORD_ANY SIZE_MAX

void record_put(scope *scope, record *record, const char *name, record_type type, const void *data,
                size_t rows, size_t cols);

/* These two copy the value. */
void record_put_number(scope *scope, record *record, const char *name, double value);
void record_put_text(scope *scope, record *record, const char *name, const char *text);

/* Puts every item of `from`. */
void record_put_all(scope *scope, record *to, const record *from);

/* NULL when absent. */
const record_item *record_find(const record *record, const char *name);

/* The item with this type and shape, where RECORD_ANY matches any size; else the record is damaged.
 * A record may have been imported, so a reader also checks every index that it will follow. */
const record_item *record_need(scope *scope, const record *record, const char *name,
                               record_type type, size_t rows, size_t cols);

/* Shorthands for record_need. */
const double *record_doubles(scope *scope, const record *record, const char *name, size_t rows,
                             size_t cols);
bool record_number(scope *scope, const record *record, const char *name, double *value);
bool record_count(scope *scope, const record *record, const char *name, size_t most, size_t *value);
const char *record_text(scope *scope, const record *record, const char *name);
bool record_bytes(scope *scope, const record *record, const char *name, span *bytes);

/* Sets the problem of a record whose item `name` makes no sense, and is false. */
#define record_damaged(scope, name)                                                            \
    refuse(scope, HTTP_DAMAGED, NULL,                                                          \
           "the stored record is damaged (at \"%s\"); restore it from a backup, or delete it", \
           name)

/* The stored form, in the scope's arena; NULL data on failure. */
span record_encode(scope *scope, const record *record);

/* The items point into `bytes`, or into a copy when that is not aligned to 8. */
bool record_decode(scope *scope, span bytes, record *record);

#endif
