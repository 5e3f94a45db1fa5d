/* The wrappings that come off a body. Results may point into the bytes given. */
#ifndef API_FORMAT_BODY_INTERNAL_H
#define API_FORMAT_BODY_INTERNAL_H

#include "api/format/body.h"

#define NPY_MAGIC "\x93NUMPY"

/* Replaces `*bytes` by the file in them, and sets the body's fields, if they are a form. */
bool form_open(scope *scope, span *bytes, body *body);

/* Takes off a byte-order mark, and turns UTF-16 and UTF-32 into UTF-8. */
bool encoding_narrow(scope *scope, span *text);

/* Reads each byte that is not part of a UTF-8 character as Windows-1252. */
bool encoding_mend(scope *scope, span *text, bool *mended);

/* Turns text in the encoding that iconv calls `name` into UTF-8. */
bool encoding_convert(scope *scope, const char *name, span *text);

#endif
