// Beliefs of one codeword: for each coded bit, a weight for each of the Q = 2^M combinations
// of the users' bits (user u is bit u of the combination). Vector lanes run along the bits.
#pragma once

#include <math.h>

#include "simd.h"

namespace {

constexpr int COLUMNS = 24;
constexpr int MAX_Z = 81;
constexpr int MAX_N = COLUMNS * MAX_Z;

// A row holds the z weights of one column and combination, then a copy of its first LANES
// weights, so that a load at any cyclic shift is contiguous. Stores that keep the two in step
// spill up to LANES floats into the gap between rows. An odd number of vectors a row spreads
// the rows over the cache sets.
constexpr int ROW = ((MAX_Z + 3 * LANES - 1) / LANES | 1) * LANES;

// No observation rules a combination out by more than this, so two checks can overturn it.
constexpr float LIKELIHOOD_FLOOR_LOG2 = -30.0f;

// One byte a coded bit, with room to store a whole vector at the last one.
struct Decisions {
    uint8_t bytes[MAX_N + LANES];

    INLINE void put(int position, Ints values) {
        typedef uint8_t Bytes __attribute__((vector_size(LANES)));
#if defined(X86_INTRINSIC) && AIRCOMP_LANES == 8
        // Compilers narrow this one lane at a time.
        const __m128i halves = _mm_packus_epi32(_mm256_castsi256_si128((__m256i)values),
                                                _mm256_extracti128_si256((__m256i)values, 1));
        const Bytes narrow = (Bytes)_mm_cvtsi128_si64(_mm_packus_epi16(halves, halves));
#else
        const Bytes narrow = __builtin_convertvector(values, Bytes);
#endif
        memcpy(bytes + position, &narrow, LANES);
    }
};

template <int M>
class Beliefs {
public:
    static constexpr int Q = 1 << M;
    static constexpr size_t FLOATS = LANES + COLUMNS * Q * ROW;

    Beliefs(float* memory, int z) : rows(memory + LANES), z(z) {}

    INLINE float* column(int index) const { return rows + index * Q * ROW; }

    // Copies one vector of each of a column's rows `distance` floats along.
    static INLINE void mirror(float* weights, int distance) {
        UNROLL for (int q = 0; q < Q; q++) store(weights + q * ROW + distance, load(weights + q * ROW));
    }

    // Soft joint demapping: weight = exp(-|symbol - sum of +-gain|^2 / noise variance).
    void demap(const float* symbols, const float* gains, double noise_variance) {
        const int n = COLUMNS * z;
        const float scale = (float)sqrt(M_LOG2E / noise_variance);
        for (int index = 0; index < COLUMNS; index++) {
            float* weights = column(index);
            for (int next = 0; next < z; next += LANES) {
                const int first = next + LANES <= z ? next : z - LANES;
                const int position = index * z + first;
                demap_vector(symbols + 2 * position, gains + 2 * position, n, scale,
                             weights + first);
            }
            mirror(weights, z);
        }
    }

    // The likeliest combination of each bit.
    void decide_combinations(Decisions& out) const {
        each_vector([&](int position, const float* weights) {
            // The combination rides in the low mantissa bits, so one maximum finds it.
            Floats best[2] = {};
            UNROLL for (int q = 0; q < Q; q++) {
                const Ints tagged = ((Ints)load(weights + q * ROW) & ~(Q - 1)) | q;
                best[q & 1] = larger(best[q & 1], (Floats)tagged);
            }
            out.put(position, (Ints)larger(best[0], best[1]) & (Q - 1));
        });
    }

    // The likeliest SUM of each bit, adding up the combinations that give it.
    void decide_sums(Decisions& out) const {
        each_vector([&](int position, const float* weights) {
            Floats of_sum[M + 1] = {};
            UNROLL for (int q = 0; q < Q; q++) of_sum[__builtin_popcount(q)] += load(weights + q * ROW);
            Floats best = {};
            UNROLL for (int sum = 0; sum <= M; sum++)
                best = larger(best, (Floats)(((Ints)of_sum[sum] & ~15) | sum));
            out.put(position, (Ints)best & 15);
        });
    }

    // Each user's expected BPSK symbol, into [M][n].
    void expected_symbols(float* out) const {
        const int n = COLUMNS * z;
        each_vector([&](int position, const float* weights) {
            Floats spectrum[Q];
            UNROLL for (int q = 0; q < Q; q++) spectrum[q] = load(weights + q * ROW);
            walsh_hadamard<Q>(spectrum);
            const Floats scale = -1.0f / spectrum[0];
            UNROLL for (int user = 0; user < M; user++)
                store(out + user * n + position, spectrum[1 << user] * scale);
        });
    }

private:
    float* const rows;
    const int z;

    // A column's last vector overlaps the one before it, so nothing outside is touched.
    template <typename Visit>
    INLINE void each_vector(Visit visit) const {
        for (int index = 0; index < COLUMNS; index++) {
            for (int next = 0; next < z; next += LANES) {
                const int first = next + LANES <= z ? next : z - LANES;
                visit(index * z + first, column(index) + first);
            }
        }
    }

    static INLINE void demap_vector(const float* symbols, const float* gains, int n, float scale,
                                    float* weights) {
        Floats re[Q], im[Q];  // symbol minus each constellation point, doubled user by user
        load_complex(symbols, scale, re[0], im[0]);
        UNROLL for (int user = 0; user < M; user++) {
            Floats gain_re, gain_im;
            load_complex(gains + 2 * user * n, scale, gain_re, gain_im);
            UNROLL for (int q = 0; q < 1 << user; q++) {
                re[q | 1 << user] = re[q] - gain_re;
                im[q | 1 << user] = im[q] - gain_im;
                re[q] += gain_re;
                im[q] += gain_im;
            }
        }
        Floats distance[Q], nearest = splat(INFINITY);
        UNROLL for (int q = 0; q < Q; q++) {
            distance[q] = re[q] * re[q] + im[q] * im[q];
            nearest = smaller(distance[q], nearest);
        }
        UNROLL for (int q = 0; q < Q; q++) {
            const Floats exponent = larger(nearest - distance[q], splat(LIKELIHOOD_FLOOR_LOG2));
            store(weights + q * ROW, power_of_two(exponent));
        }
    }

    static INLINE void load_complex(const float* pairs, float scale, Floats& re, Floats& im) {
        const Floats low = load(pairs), high = load(pairs + LANES);
        constexpr auto lanes = std::make_integer_sequence<int, LANES>();
        re = parts_of_pairs<0>(low, high, lanes) * scale;
        im = parts_of_pairs<1>(low, high, lanes) * scale;
    }
};

}  // namespace
