// Which instruction sets this processor runs, and the kernel built for each.
#pragma once

#include "ldpc_job.h"

enum Simd { BASELINE, AVX2, AVX512 };

typedef bool (*LdpcKernel)(const LdpcJob*);

#if defined(__x86_64__)

inline bool cpu_runs(Simd simd) {
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return simd == BASELINE || (avx2 && (simd == AVX2 || avx512));
}

inline LdpcKernel ldpc_kernel(Simd simd) {
    return simd == AVX512 ? ldpc_decode_avx512 : simd == AVX2 ? ldpc_decode_avx2 : ldpc_decode_baseline;
}

#else

inline bool cpu_runs(Simd simd) { return simd == BASELINE; }
inline LdpcKernel ldpc_kernel(Simd) { return ldpc_decode_baseline; }

#endif
