/* What every unit test shares. A test file ends with UNIT_TESTS(first, second, ...). */
#ifndef TESTS_UNIT_H
#define TESTS_UNIT_H

#include <check.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

#define UNIT_TESTS(...)                             \
    int main(void)                                  \
    {                                               \
        const TTest *tests[] = {__VA_ARGS__, NULL}; \
        return unit_run(__FILE__, tests);           \
    }

#define assert_ok(call) ck_assert_int_eq(call, LT_OK)

/* |got - want| <= tolerance (1 + |want|), for one number and for `count` of them. */
#define assert_near(got, want, tolerance) \
    unit_compare(&(double){got}, &(double){want}, 1, tolerance, __FILE__, __LINE__)
#define assert_all_near(got, want, count, tolerance) \
    unit_compare(got, want, count, tolerance, __FILE__, __LINE__)

int unit_run(const char *name, const TTest *const *tests);
void unit_compare(const double *got, const double *want, size_t count, double tolerance,
                  const char *file, int line);

/* Makes the project's nth allocation from now fail, counting from 1 over all threads; 0 for none.
 */
void unit_fail_allocation(long nth);

/* Whether that allocation was reached. Lets later ones succeed. */
bool unit_allocation_failed(void);

#endif
