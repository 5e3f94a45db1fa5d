/* JSON written straight into a buffer.
 *
 * `key` names a member, or is NULL for a list's item or the outermost value. A comma is added when
 * the buffer ends in a value, so members may also be written to an empty buffer and spliced in
 * later. A number that is not finite, and a NULL text, are null; bad UTF-8 becomes U+FFFD.
 */
#ifndef API_FORMAT_EMIT_H
#define API_FORMAT_EMIT_H

#include "api/base/buffer.h"
#include "api/base/scope.h"

void emit_object(buffer *out, const char *key);
void emit_object_end(buffer *out);
void emit_list(buffer *out, const char *key);
void emit_list_end(buffer *out);

void emit_null(buffer *out, const char *key);
void emit_flag(buffer *out, const char *key, bool value);
void emit_count(buffer *out, const char *key, uint64_t value);
void emit_number(buffer *out, const char *key, double value);
void emit_text(buffer *out, const char *key, const char *text);

/* A date when `dated`, else a plain number. */
void emit_time(buffer *out, const char *key, double time, bool dated);

void emit_numbers(buffer *out, const char *key, const double *values, size_t count);
void emit_counts(buffer *out, const char *key, const size_t *values, size_t count);
void emit_texts(buffer *out, const char *key, const char *const *texts, size_t count);
void emit_matrix(buffer *out, const char *key, const double *values, size_t rows, size_t cols);

/* Text that is JSON already: one value, or with a NULL key a run of members (which may be empty).
 */
void emit_json(buffer *out, const char *key, span json);

/* The member `warnings`, when the scope has any. */
void emit_warnings(buffer *out, const scope *scope);

/* The members of an RFC 9457 problem document. */
void emit_problem(buffer *out, const problem *problem);

#endif
