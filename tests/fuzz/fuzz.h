/* What the libFuzzer targets share. Beyond the sanitizers' own checks, each states properties that
 * hold for any input. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "api/format/table.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(property) ((property) ? (void)0 : fuzz_fail(#property, __FILE__, __LINE__))

_Noreturn void fuzz_fail(const char *property, const char *file, int line);

/* An empty scope with small limits. Each call clears the last one. */
scope *fuzz_scope(void);

/* A copy with a record's checksum put right, as anyone who edits an export can do. */
span fuzz_sealed(scope *scope, const uint8_t *data, size_t size);

/* A refusal must be the client's fault, and must say why. */
void fuzz_check_refusal(scope *scope);

/* Requires that `out` holds one JSON value, and releases it. */
void fuzz_check_json(scope *scope, buffer *out);

/* Takes a table through everything that a request would do with it. */
void fuzz_use_table(scope *scope, const table *table, const options *options);

#endif
