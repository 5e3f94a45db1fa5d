/* Lets `omp simd` loops call glibc's vector mathematics (libmvec, within 4 ulp), which <math.h>
 * declares only under -ffast-math. With another C library the loops call the scalar functions. */
#ifndef LATENT_NUMERIC_VECTOR_MATH_INTERNAL_H
#define LATENT_NUMERIC_VECTOR_MATH_INTERNAL_H

#include <math.h>

#if defined(__x86_64__) && !defined(__clang__) && __GLIBC__ == 2 && __GLIBC_MINOR__ >= 35
#define LT_HAS_VECTOR_FORM(name) extern __typeof__(name) name __attribute__((simd("notinbranch")))
LT_HAS_VECTOR_FORM(exp);
LT_HAS_VECTOR_FORM(expm1);
LT_HAS_VECTOR_FORM(log);
LT_HAS_VECTOR_FORM(log1p);
LT_HAS_VECTOR_FORM(pow);
LT_HAS_VECTOR_FORM(hypot);
LT_HAS_VECTOR_FORM(sin);
LT_HAS_VECTOR_FORM(cos);
LT_HAS_VECTOR_FORM(tan);
LT_HAS_VECTOR_FORM(asin);
LT_HAS_VECTOR_FORM(acos);
LT_HAS_VECTOR_FORM(atan);
LT_HAS_VECTOR_FORM(atan2);
LT_HAS_VECTOR_FORM(tanh);
#endif

#endif
