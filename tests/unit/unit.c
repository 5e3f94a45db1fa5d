#include "tests/unit/unit.h"

#include <cblas.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    TEST_SECONDS = 300 /* room for a sanitizer on a busy machine */
};

static atomic_long countdown;
static atomic_bool reached;

int unit_run(const char *name, const TTest *const *tests)
{
    openblas_set_num_threads(1);
    TCase *all = tcase_create("all");
    tcase_set_timeout(all, TEST_SECONDS);
    for (; *tests; tests++) {
        tcase_add_test(all, *tests);
    }
    Suite *suite = suite_create(name);
    suite_add_tcase(suite, all);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

void unit_compare(const double *got, const double *want, size_t count, double tolerance,
                  const char *file, int line)
{
    for (size_t i = 0; i < count; i++) {
        if (!(fabs(got[i] - want[i]) <= tolerance * (1 + fabs(want[i])))) {
            ck_abort_msg("%s:%d: item %zu is %.17g, not %.17g", file, line, i, got[i], want[i]);
        }
    }
}

void unit_fail_allocation(long nth)
{
    reached = false;
    countdown = nth;
}

bool unit_allocation_failed(void)
{
    countdown = 0;
    return reached;
}

static bool allocation_fails(void)
{
    if (countdown > 0 && atomic_fetch_sub(&countdown, 1) == 1) {
        reached = true;
        return true;
    }
    return false;
}

/* The linker's --wrap sends the project's calls here, and leaves those of libraries alone. */
void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *memory, size_t size);

void *__wrap_malloc(size_t size)
{
    return allocation_fails() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return allocation_fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *memory, size_t size)
{
    return allocation_fails() ? NULL : __real_realloc(memory, size);
}
