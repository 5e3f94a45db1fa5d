/* pca_fit ROWS COLUMNS COMPONENTS THREADS: times PCA's fit in core/.
 * Reads a matrix of doubles from standard input, and prints the least seconds of the fit over
 * several passes and the variance explained. */
#include <cblas.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "core/embed/pca.h"
#include "core/numeric/parallel.h"

enum {
    PASSES = 3,
    ARGUMENTS = 5,
};

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static lt_status passes_time(lt_task *task, lt_arena *arena, size_t rows, size_t cols, size_t count)
{
    double *values = LT_MATRIX(arena, double, rows, cols);
    if (!values) {
        return LT_NO_MEMORY;
    }
    if (fread(values, cols * sizeof *values, rows, stdin) != rows) {
        return lt_fail(task, LT_INVALID, NULL, "the input has fewer than %zu rows", rows);
    }
    lt_matrix data = {values, rows, cols};
    lt_pca pca;
    double fit = INFINITY;
    for (int pass = 0; pass < PASSES; pass++) {
        double start = seconds();
        LT_TRY(lt_pca_fit(task, arena, &data, &(lt_pca_options){.components = count}, &pca));
        fit = fmin(fit, seconds() - start);
    }
    double explained = 0;
    for (size_t c = 0; c < pca.count; c++) {
        explained += pca.variance[c];
    }
    printf("%.6f %.17g\n", fit, explained);
    return LT_OK;
}

static size_t number(const char *text)
{
    return strtoul(text, NULL, 10);
}

int main(int argc, char **argv)
{
    if (argc != ARGUMENTS) {
        fputs("usage: pca_fit ROWS COLUMNS COMPONENTS THREADS\n", stderr);
        return 2;
    }
    openblas_set_num_threads(1);
    lt_arena arena = {0};
    lt_task task = {.pool = lt_pool_create(number(argv[4]), 0)};
    lt_status status = LT_NO_MEMORY;
    if (task.pool) {
        status = passes_time(&task, &arena, number(argv[1]), number(argv[2]), number(argv[3]));
    }
    if (status != LT_OK) {
        fprintf(stderr, "%s\n", lt_explain(&task, status));
    }
    lt_pool_destroy(task.pool);
    lt_arena_release(&arena);
    return status != LT_OK;
}
