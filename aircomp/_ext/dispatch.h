// Which instruction sets this processor runs, and the kernel built for each.
#pragma once

enum Simd { BASELINE, AVX2, AVX512 };

#define PASTE_(a, b) a##_##b
#define PASTE(a, b) PASTE_(a, b)
// The entry point that a kernel source defines, when compiled with -DAIRCOMP_VARIANT=avx2 and so on.
#define THIS_VARIANT(kernel) PASTE(kernel, AIRCOMP_VARIANT)

#if defined(AIRCOMP_X86_VARIANTS)  // setup.py has built them

inline bool cpu_runs(int simd) {
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return simd == BASELINE || (avx2 && (simd == AVX2 || avx512));
}

#define VARIANT_FOR(simd, kernel) \
    (simd == AVX512 ? kernel##_avx512 : simd == AVX2 ? kernel##_avx2 : kernel##_baseline)

#else

inline bool cpu_runs(int simd) { return simd == BASELINE; }

#define VARIANT_FOR(simd, kernel) kernel##_baseline

#endif

// Declares a kernel's variants, and `kernel(simd, job)`, which runs one of them. It returns false
// if there was no memory to work in.
#define DISPATCHED_KERNEL(kernel, Job) \
    bool kernel##_baseline(const Job*); \
    bool kernel##_avx2(const Job*);     \
    bool kernel##_avx512(const Job*);   \
    inline bool kernel(int simd, const Job* job) { return VARIANT_FOR(simd, kernel)(job); }
