/* Portability macros, and the choice among the builds of a kernel file.
 *
 * A file simd/NAME.c is compiled once per instruction set with SS_ISA defined. It exports one
 * table of function pointers, `const ss_NAME_kernels SS_TABLE(NAME)`. Its header declares the
 * builds with SS_DECLARE_BUILDS(NAME), which also defines ss_NAME_select(level).
 *
 * Every build must give the same bits: use only +, -, *, /, sqrt, fma and elementary.h, and
 * write sums with a fixed number of accumulators. */
#ifndef SS_ISA_H
#define SS_ISA_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define SS_ALIGNED _Alignas(64) /* to a cache line */
#define SS_PRAGMA(text) _Pragma(#text)
#if defined(__GNUC__)
#define SS_INLINE static inline __attribute__((always_inline))
#define SS_NOINLINE static __attribute__((noinline))
#define SS_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define SS_UNROLL(count) SS_PRAGMA(GCC unroll count)
#define SS_PREFETCH(address) __builtin_prefetch((const void *)(address))
#else
#define SS_INLINE static inline
#define SS_NOINLINE static
#define SS_UNLIKELY(condition) (condition)
#define SS_UNROLL(count)
#define SS_PREFETCH(address) (void)(address)
#endif

/* GCC flattens a short loop before it tries to vectorise it, unless told not to. */
#if defined(__GNUC__) && !defined(__clang__)
#define SS_LANE_LOOP SS_UNROLL(1)
#else
#define SS_LANE_LOOP
#endif

#define SS_JOIN_(name, isa) ss_##name##_##isa
#define SS_JOIN(name, isa) SS_JOIN_(name, isa)
#define SS_TABLE(name) SS_JOIN(name, SS_ISA)

#if SS_X86_64
#define SS_DECLARE_BUILDS(name)                                                             \
    extern const ss_##name##_kernels ss_##name##_portable, ss_##name##_avx2,                \
        ss_##name##_avx512;                                                                 \
    static inline const ss_##name##_kernels *ss_##name##_select(int level) {                \
        return level == 2 ? &ss_##name##_avx512                                             \
                          : level == 1 ? &ss_##name##_avx2 : &ss_##name##_portable;         \
    }
#else
#define SS_DECLARE_BUILDS(name)                                                             \
    extern const ss_##name##_kernels ss_##name##_portable;                                  \
    static inline const ss_##name##_kernels *ss_##name##_select(int level) {                \
        (void)level;                                                                        \
        return &ss_##name##_portable;                                                       \
    }
#endif

SS_INLINE double ss_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

SS_INLINE uint64_t ss_to_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

SS_INLINE size_t ss_min(size_t a, size_t b) { return a < b ? a : b; }

/* The high word of a * b; the low word goes to *low. */
SS_INLINE uint64_t ss_multiply_wide(uint64_t a, uint64_t b, uint64_t *low) {
    *low = a * b;
#if defined(__SIZEOF_INT128__) && !defined(SS_NO_INT128)
    return (uint64_t)(((unsigned __int128)a * b) >> 64);
#else
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t first = a1 * b0 + (a0 * b0 >> 32), second = a0 * b1 + (uint32_t)first;
    return a1 * b1 + (first >> 32) + (second >> 32);
#endif
}

/* (word >> 11) * 2^-53, NumPy's uniform on [0, 1). */
SS_INLINE double ss_unit(uint64_t word) {
#if defined(__AVX2__) && !defined(__AVX512DQ__)
    /* AVX2 cannot convert 64-bit integers. The top bit lands in the exponent, so d is
     * 1/2 + u if u < 1/2 and 2u otherwise. */
    double d = ss_from_bits(word >> 11 | 0x3fe0000000000000), below = d - 0.5, above = d * 0.5;
    return below < above ? below : above;
#else
    return (double)(int64_t)(word >> 11) * 0x1p-53;
#endif
}

/* A uniform on the odd multiples of 2^-53: symmetric about 1/2, never 0 or 1. */
SS_INLINE double ss_open_unit(uint64_t word) {
    return ss_from_bits(word >> 12 | 0x3ff0000000000000) - (1 - 0x1p-53);
}

#endif
