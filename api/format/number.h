/* Doubles to and from text, exactly, whatever the locale. */
#ifndef API_FORMAT_NUMBER_H
#define API_FORMAT_NUMBER_H

#include "api/base/buffer.h"

enum {
    NUMBER_TEXT_SIZE = 32
};

/* Writes the shortest text that reads back as finite `value`, and a NUL. Returns its length.
 * Magnitudes from 0.0001 to 10¹⁶ take no exponent. All of `text` may be written to. */
size_t number_print(double value, char text[NUMBER_TEXT_SIZE]);
size_t number_print_count(uint64_t value, char text[NUMBER_TEXT_SIZE]);

/* Reads the decimal number that `text` starts with, correctly rounded; one too large is infinite.
 * Returns the bytes it took, or 0 when there is no number. */
size_t number_scan(span text, double *value);

/* Whether all of `text` is one finite number. */
bool number_parse(span text, double *value);

#endif
