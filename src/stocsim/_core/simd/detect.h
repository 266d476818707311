/* The best build this processor and operating system can run: 0 portable, 1 AVX2, 2 AVX-512. */
#ifndef SS_DETECT_H
#define SS_DETECT_H

#include <float.h>

/* These builds would give wrong numbers, or other numbers for a seed, without any sign. */
#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__
#error "stocsim needs IEEE arithmetic: remove -ffast-math, -Ofast or /fp:fast from the flags"
#elif FLT_EVAL_METHOD == 2
#error "stocsim needs doubles without excess precision: on 32-bit x86, use -msse2 -mfpmath=sse"
#elif defined(_MSC_VER) && _MSC_VER < 1930
#error "stocsim needs Visual Studio 2022 or later, whose /fp:precise does not fuse a * b + c"
#endif

#if SS_X86_64

#ifdef _MSC_VER
#include <intrin.h>
static void ss_cpuid(unsigned leaf, unsigned r[4]) { __cpuidex((int *)r, (int)leaf, 0); }
static unsigned ss_saved_registers(void) { return (unsigned)_xgetbv(0); }
#else
#include <cpuid.h>
static void ss_cpuid(unsigned leaf, unsigned r[4]) {
    __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]);
}
static unsigned ss_saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int ss_detect_level(void) {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    const unsigned avx2_bmi2 = 1u << 5 | 1u << 8;
    const unsigned avx512_f_dq_bw_vl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
    const unsigned ymm = 0x06, zmm = 0xe6;
    unsigned r[4];
    ss_cpuid(0, r);
    if (r[0] < 7) return 0;
    ss_cpuid(1, r);
    if ((r[2] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    unsigned saved = ss_saved_registers();
    ss_cpuid(7, r);
    if ((saved & ymm) != ymm || (r[1] & avx2_bmi2) != avx2_bmi2) return 0;
    return (saved & zmm) == zmm && (r[1] & avx512_f_dq_bw_vl) == avx512_f_dq_bw_vl ? 2 : 1;
}

#else
static int ss_detect_level(void) { return 0; }
#endif

#endif
