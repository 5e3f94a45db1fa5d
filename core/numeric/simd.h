/* Vector code chosen at run time. */
#ifndef LATENT_NUMERIC_SIMD_H
#define LATENT_NUMERIC_SIMD_H

/* Compiles a static function for AVX-512, AVX2 and the baseline; the loader picks one. The loader
 * does so before ThreadSanitizer is ready, so that build has the baseline only. */
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define LT_VECTORIZED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define LT_VECTORIZED
#endif

/* For the helpers of an LT_VECTORIZED function, which must be inlined to share its instructions. */
#define LT_INLINE static inline __attribute__((always_inline))

#endif
