// Beliefs of one codeword: for each coded bit, a weight for each of the Q = 2^M combinations
// of the users' bits (user u is bit u of the combination).
#pragma once

#include <math.h>

#include "ldpc_graph.h"

namespace {

// No observation rules a combination out by more than this, so two checks can overturn it.
constexpr float LIKELIHOOD_FLOOR_LOG2 = -30.0f;

// `Layout` stores them, and updates them check by check.
template <int M, typename Layout>
class Beliefs {
public:
    static constexpr int Q = 1 << M;

    Beliefs(Layout& layout, int z) : layout(layout), z(z) {}

    // Soft joint demapping: weight = exp(-|symbol - sum of +-gain|^2 / noise variance).
    void demap(const float* symbols, const float* gains, int looks, double noise_variance) {
        const int n = COLUMNS * z;
        const float scale = (float)sqrt(M_LOG2E / noise_variance);
        each_position([&](int index, int first) {
            const int position = index * z + first;
            Floats weights[Q];
            demap_vector(symbols + 2 * position, gains + 2 * position, n, looks, scale, weights);
            layout.put(index, first, weights);
        });
    }

    // The likeliest combination of each bit.
    void decide_combinations(Decisions& out) const {
        each_position([&](int index, int first) { out.put(index * z + first, layout.likeliest(index, first)); });
    }

    // The likeliest SUM of each bit, adding up the combinations that give it.
    void decide_sums(Decisions& out) const {
        each_vector([&](int position, const Floats* weights) {
            Floats of_sum[M + 1] = {};
            UNROLL for (int q = 0; q < Q; q++) of_sum[__builtin_popcount(q)] += weights[q];
            Floats best = {};
            UNROLL for (int sum = 0; sum <= M; sum++) best = larger(best, tagged<16>(of_sum[sum], sum));
            out.put(position, (Ints)best & 15);
        });
    }

    // Each user's expected BPSK symbol, into [M][n].
    void expected_symbols(float* out) const {
        const int n = COLUMNS * z;
        each_vector([&](int position, const Floats* weights) {
            Floats spectrum[Q];
            UNROLL for (int q = 0; q < Q; q++) spectrum[q] = weights[q];
            walsh_hadamard<Q>(spectrum);
            const Floats scale = -1.0f / spectrum[0];
            UNROLL for (int user = 0; user < M; user++)
                store(out + user * n + position, spectrum[1 << user] * scale);
        });
    }

private:
    Layout& layout;
    const int z;

    // A run's last vector overlaps the one before it, so nothing outside is touched.
    template <typename Visit>
    INLINE void each_position(Visit visit) const {
        const int length = Layout::RUN * z;
        for (int index = 0; index < COLUMNS; index += Layout::RUN) {
            for (int next = 0; next < length; next += LANES) {
                visit(index, next + LANES <= length ? next : length - LANES);
            }
        }
    }

    template <typename Visit>
    INLINE void each_vector(Visit visit) const {
        each_position([&](int index, int first) {
            Floats weights[Q];
            layout.get(index, first, weights);
            visit(index * z + first, weights);
        });
    }

    static INLINE void demap_vector(const float* symbols, const float* gains, int n, int looks, float scale,
                                    Floats* weights) {
        Floats distance[Q] = {}, nearest = splat(INFINITY);
        for (int look = 0; look < looks; look++) {
            Floats re[Q], im[Q];  // symbol minus each constellation point, doubled user by user
            load_complex(symbols + 2 * look * n, scale, re[0], im[0]);
            UNROLL for (int user = 0; user < M; user++) {
                Floats gain_re, gain_im;
                load_complex(gains + 2 * (user * looks + look) * n, scale, gain_re, gain_im);
                UNROLL for (int q = 0; q < 1 << user; q++) {
                    re[q | 1 << user] = re[q] - gain_re;
                    im[q | 1 << user] = im[q] - gain_im;
                    re[q] += gain_re;
                    im[q] += gain_im;
                }
            }
            UNROLL for (int q = 0; q < Q; q++) distance[q] += re[q] * re[q] + im[q] * im[q];
        }
        UNROLL for (int q = 0; q < Q; q++) nearest = smaller(distance[q], nearest);
        UNROLL for (int q = 0; q < Q; q++) {
            const Floats exponent = larger(nearest - distance[q], splat(LIKELIHOOD_FLOOR_LOG2));
            weights[q] = power_of_two(exponent);
        }
    }

    static INLINE void load_complex(const float* pairs, float scale, Floats& re, Floats& im) {
        load_parts(pairs, re, im);
        re *= scale, im *= scale;
    }
};

}  // namespace
