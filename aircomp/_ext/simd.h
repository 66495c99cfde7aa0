// The widest float vector of the instruction set that this file is compiled for.
//
// Everything has internal linkage: the same source is compiled once per instruction set, and
// the linker must not hand an AVX-512 copy of a helper to the baseline variant.
#pragma once

#include <stdint.h>
#include <string.h>

#include <utility>

#if defined(__SSE2__)
// GCC 12 warns about its own AVX-512 header.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#if defined(AIRCOMP_LANES)
// A width without intrinsics, so that tests can run any lane count on any processor.
#elif defined(__AVX512F__)
#define AIRCOMP_LANES 16
#define X86_INTRINSIC(name) _mm512_##name##_ps
#define X86_RECIPROCAL _mm512_rcp14_ps
#elif defined(__AVX2__)
#define AIRCOMP_LANES 8
#define X86_INTRINSIC(name) _mm256_##name##_ps
#define X86_RECIPROCAL _mm256_rcp_ps
#elif defined(__SSE2__)
#define AIRCOMP_LANES 4
#define X86_INTRINSIC(name) _mm_##name##_ps
#define X86_RECIPROCAL _mm_rcp_ps
#else
#define AIRCOMP_LANES 4
#endif

#define ALWAYS_INLINE __attribute__((always_inline))
#define INLINE inline ALWAYS_INLINE
#define NOINLINE __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")

namespace {

constexpr int LANES = AIRCOMP_LANES;

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));
typedef float UnalignedFloats __attribute__((vector_size(4 * LANES), aligned(4)));

INLINE Floats splat(float value) { return value - Floats{}; }
INLINE Floats load(const float* from) { return *(const UnalignedFloats*)from; }
INLINE void store(float* to, Floats value) { *(UnalignedFloats*)to = value; }

// `larger` and `smaller` return b where a is NaN. `reciprocal` is good to 11 bits at least.
#if defined(X86_INTRINSIC)
INLINE Floats larger(Floats a, Floats b) { return X86_INTRINSIC(max)(a, b); }
INLINE Floats smaller(Floats a, Floats b) { return X86_INTRINSIC(min)(a, b); }
INLINE Floats reciprocal(Floats x) { return X86_RECIPROCAL(x); }
#else
INLINE Floats larger(Floats a, Floats b) { return a > b ? a : b; }
INLINE Floats smaller(Floats a, Floats b) { return a < b ? a : b; }
INLINE Floats reciprocal(Floats x) { return 1.0f / x; }
#endif

// From 1 to 1.125 over x, for a positive x: enough to keep a product in range.
INLINE Floats rough_reciprocal(Floats x) { return (Floats)(0x7F000000 - (Ints)x); }

// Picks lanes of a followed by b. The indices are constants, or the shuffle would be slow.
#if defined(__clang__)
#define SHUFFLED(Indices, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(Indices, a, b, ...) __builtin_shuffle(a, b, Indices{__VA_ARGS__})
#endif

// The real (PART = 0) or imaginary parts of the complex pairs in a and b.
template <int PART, int... LANE>
INLINE Floats parts_of_pairs(Floats a, Floats b, std::integer_sequence<int, LANE...>) {
    return SHUFFLED(Ints, a, b, (2 * LANE + PART)...);
}

constexpr auto EACH_LANE = std::make_integer_sequence<int, LANES>();

// Exchanges the lanes of `a` that have the bit STEP set with those of `b` that do not.
template <int STEP, int... LANE>
INLINE void exchange(Floats& a, Floats& b, std::integer_sequence<int, LANE...>) {
    const Floats low = SHUFFLED(Ints, a, b, (LANE & STEP ? LANES + LANE - STEP : LANE)...);
    b = SHUFFLED(Ints, a, b, (LANE & STEP ? LANES + LANE : LANE + STEP)...);
    a = low;
}

// Of the square x[0] to x[LANES - 1].
template <int STEP = LANES / 2>
INLINE void transpose(Floats* x) {
    UNROLL for (int i = 0; i < LANES; i++) {
        if (!(i & STEP)) exchange<STEP>(x[i], x[i | STEP], EACH_LANE);
    }
    if constexpr (STEP > 1) transpose<STEP / 2>(x);
}

// Lane i is the largest lane of x[i]. Overwrites x.
template <int STEP = LANES / 2>
INLINE Floats largest_of_each(Floats* x) {
    UNROLL for (int i = 0; i < STEP; i++) {
        exchange<STEP>(x[i], x[i + STEP], EACH_LANE);
        x[i] = larger(x[i], x[i + STEP]);
    }
    if constexpr (STEP > 1) return largest_of_each<STEP / 2>(x);
    return x[0];
}

// `number`, which is under N, rides in the low mantissa bits, so that a maximum also finds it.
template <int N, typename Number>
INLINE Floats tagged(Floats x, Number number) { return (Floats)(((Ints)x & ~(N - 1)) | number); }

INLINE Ints lane_numbers() {
    Ints numbers;
    for (int lane = 0; lane < LANES; lane++) numbers[lane] = lane;
    return numbers;
}

// 2^x for -126 < x <= 0, to a relative error of 2e-3.
INLINE Floats power_of_two(Floats x) {
    const Floats rounder = splat(12582912.0f);  // 1.5 * 2^23: adding it leaves an integer
    typedef uint32_t Words __attribute__((vector_size(4 * LANES)));
    const Floats shifted = x + rounder;
    const Floats fraction = x - (shifted - rounder);
    const Floats mantissa = (0.238428f * fraction + 0.703448f) * fraction + 1.000443f;
    return (Floats)((Words)mantissa + ((Words)shifted << 23));
}

// Unnormalized Walsh-Hadamard transform across N vectors; applied twice it multiplies by N.
template <int N>
INLINE void walsh_hadamard(Floats* x) {
    if constexpr (N > 1) {
        walsh_hadamard<N / 2>(x);
        walsh_hadamard<N / 2>(x + N / 2);
        UNROLL for (int i = 0; i < N / 2; i++) {
            const Floats a = x[i], b = x[i + N / 2];
            x[i] = a + b;
            x[i + N / 2] = a - b;
        }
    }
}

// Beyond the register file, inlining only costs compile time.
template <>
[[maybe_unused]] NOINLINE void walsh_hadamard<32>(Floats* x) {
    walsh_hadamard<16>(x);
    walsh_hadamard<16>(x + 16);
    for (int i = 0; i < 16; i++) {
        const Floats a = x[i], b = x[i + 16];
        x[i] = a + b;
        x[i + 16] = a - b;
    }
}

// One stage of the same transform across the lanes of a vector.
template <int STEP, int... LANE>
INLINE Floats butterflies(Floats x, std::integer_sequence<int, LANE...>) {
    return x * Floats{(LANE & STEP ? -1.0f : 1.0f)...} + SHUFFLED(Ints, x, x, (LANE ^ STEP)...);
}

// Denormals cost a hundred cycles each; flush them while an instance lives.
class FlushDenormals {
#if defined(__SSE2__)
    const unsigned saved = _mm_getcsr();

public:
    FlushDenormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(saved); }
#elif defined(__aarch64__)
    uint64_t saved;

public:
    FlushDenormals() {
        asm volatile("mrs %0, fpcr" : "=r"(saved));
        asm volatile("msr fpcr, %0" : : "r"(saved | (1u << 24)) : "memory");
    }
    ~FlushDenormals() { asm volatile("msr fpcr, %0" : : "r"(saved) : "memory"); }
#endif
};

}  // namespace
