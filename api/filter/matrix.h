/* The spellings of a filter's matrices. A bare number is always a multiple of the identity. */
#ifndef API_FILTER_MATRIX_H
#define API_FILTER_MATRIX_H

#include "api/format/scan.h"
#include "core/filter/operator.h"

/* What a flat list stands for. */
typedef enum {
    FLAT_ROW,
    FLAT_COLUMN,
    FLAT_DIAGONAL,
} flat_meaning;

/* A view of `array`, or an absent matrix when it has no values. A bare number gets `size` rows and
 * columns. Nothing is checked. */
static inline lt_operator matrix_view(const number_array *array, flat_meaning flat, size_t size)
{
    if (!array->values) {
        return (lt_operator){LT_ABSENT};
    }
    if (array->rank == 0) {
        return (lt_operator){LT_SCALAR, array->values, size, size};
    }
    if (array->rank == 1 && flat == FLAT_DIAGONAL) {
        return (lt_operator){LT_DIAGONAL, array->values, array->cols, array->cols};
    }
    if (array->rank == 1 && flat == FLAT_COLUMN) {
        return (lt_operator){LT_DENSE, array->values, array->cols, 1};
    }
    return (lt_operator){LT_DENSE, array->values, array->rows, array->cols};
}

#endif
