/* What one cell of a text file spells. Cells come trimmed, and without their quotes. */
#ifndef API_FORMAT_CELL_INTERNAL_H
#define API_FORMAT_CELL_INTERNAL_H

#include "api/base/buffer.h"

/* Empty, NA and the like: missing in a column of any type. */
bool cell_is_absent(span cell);

/* Those, and what stands for "no number" but could be a word or a symbol among text: -, ?, none. */
bool cell_is_missing(span cell);

bool cell_flag(span cell, bool *value);

typedef enum {
    DECIMAL_POINT,
    DECIMAL_COMMA,
    DECIMAL_COUNT,
} decimal_mark;

/* A number as people write it: with groups of thousands, a currency or percent sign, or in
 * accountants' brackets. A percentage keeps its digits, so 12% is 12. It may be infinite. */
bool cell_number(span cell, decimal_mark mark, double *value);

/* Whether a plain number would be another number with a decimal comma, as 1.234 would. */
bool cell_may_be_grouped(span cell);

/* Whether a cell is a number, a date or a flag, in any convention. */
bool cell_is_value(span cell);

/* Whether text could be a mistyped number: no letter starts it, and letters do not outnumber
 * digits. */
bool cell_is_nearly_number(span cell);

#endif
