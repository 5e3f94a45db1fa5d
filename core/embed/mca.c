#include "core/embed/mca.h"

#include <string.h>

void lt_mca_count(const lt_mca *mca, const uint32_t *codes, size_t rows, double *frequencies)
{
    memset(frequencies, 0, mca->starts[mca->variables] * sizeof *frequencies);
    for (size_t at = 0; at < rows * mca->variables; at++) {
        if (codes[at] != LT_NO_WORD) {
            frequencies[codes[at]]++;
        }
    }
    for (size_t v = 0; v < mca->variables; v++) {
        double present = 0;
        for (size_t c = mca->starts[v]; c < mca->starts[v + 1]; c++) {
            present += frequencies[c];
        }
        for (size_t c = mca->starts[v]; c < mca->starts[v + 1]; c++) {
            frequencies[c] /= present;
        }
    }
}

void lt_mca_encode(const lt_mca *mca, const uint32_t *codes, size_t rows, double *indicators)
{
    for (size_t i = 0; i < rows; i++) {
        double *row = indicators + i * mca->starts[mca->variables];
        for (size_t v = 0; v < mca->variables; v++) {
            uint32_t code = codes[i * mca->variables + v];
            for (size_t c = mca->starts[v]; c < mca->starts[v + 1]; c++) {
                row[c] = code == LT_NO_WORD ? 0 : (c == code) / mca->frequencies[c] - 1;
            }
        }
    }
}

uint32_t lt_mca_decode(const lt_mca *mca, const double *indicators, size_t variable)
{
    const double *p = mca->frequencies;
    uint32_t best = mca->starts[variable];
    for (uint32_t c = best + 1; c < mca->starts[variable + 1]; c++) {
        best = (indicators[c] + 1) * p[c] > (indicators[best] + 1) * p[best] ? c : best;
    }
    return best;
}
