// What the received symbols say of each user's bits, given what is believed of the others'.
// Costs are negative log likelihoods in bytes, and the cheapest combination stands for them all.
#pragma once

#include <math.h>

#include "ldpc_binary.h"

namespace {

// Shorts hold amplitudes up to 128 / sqrt(STEPS_A_NAT) noise deviations. Past this SNR (26 dB) the
// noise is overstated, so that the signal still fits.
constexpr double HIGHEST_SNR = 400;

// A combination is a low part, which stays in registers, and a high part.
template <int M>
class SymbolCosts {
public:
    static constexpr int Q = 1 << M, LOW = M < 4 ? M : M == 4 ? 2 : 3, HIGH = M - LOW;

    static size_t vectors(const Graph& graph) { return (size_t)COLUMNS * graph.blocks(BYTES) * Q; }

    SymbolCosts(const Graph& graph, Bytes* memory) : z(graph.z), blocks(graph.blocks(BYTES)), costs(memory) {}

    // One look is compiled apart, since its distances can stay in registers.
    template <bool IS_ONE_LOOK>
    NOINLINE void demap(const float* symbols, const float* gains, int any_looks, double noise_variance) {
        const int n = COLUMNS * z, looks = IS_ONE_LOOK ? 1 : any_looks;
        const float scale = 256 * sqrt(STEPS_A_NAT / fmax(noise_variance, mean_power(symbols, looks * n) * looks / HIGHEST_SNR));
        for (int column = 0; column < COLUMNS; column++) {
            for (int block = 0; block < blocks; block++) {
                const int first = column * z + block * BYTES;
                Shorts distances[2][Q], nearest[2];
                for (int look = 0; look < looks; look++) {
                    Shorts signals[2][1 + M][2];  // [half][the symbol, then each gain][real, imaginary]
                    for (int signal = 0; signal <= M; signal++) {
                        const float* pairs = (signal ? gains + 2 * (signal - 1) * looks * n : symbols) + 2 * (look * n + first);
                        float padded[2 * BYTES];
                        if (first + BYTES > n) {
                            memset(padded, 0, sizeof padded);
                            pairs = (const float*)memcpy(padded, pairs, 2 * (n - first) * sizeof(float));
                        }
                        to_shorts(pairs, scale, signals[0][signal]);
                        to_shorts(pairs + BYTES, scale, signals[1][signal]);
                    }
                    for (int half = 0; half < 2; half++)
                        nearest[half] = look ? measure<true>(signals[half], distances[half]) : measure<false>(signals[half], distances[half]);
                }
                Bytes* const own = costs + (column * blocks + block) * Q;
                for (int q = 0; q < Q; q++) own[q] = narrowed(distances[0][q] - nearest[0], distances[1][q] - nearest[1]);
            }
        }
    }

    // `penalty[user][bit]` is what that bit costs before the symbol is seen. Gives each user's
    // belief from the symbol and the other users alone.
    INLINE void evidence(int column, int block, const Bytes (*penalty)[2], SignedBytes* out) const {
        const Bytes* own = costs + (column * blocks + block) * Q;
        Bytes of_low[1 << LOW], of_high[1 << HIGH], by_low[1 << LOW], by_high[1 << HIGH];
        add_up<LOW>(penalty, of_low);
        add_up<HIGH>(penalty + LOW, of_high);
        UNROLL for (int low = 0; low < 1 << LOW; low++) by_low[low] = Bytes{} + 255;
        for (int high = 0; high < 1 << HIGH; high++, own += 1 << LOW) {
            Bytes best = Bytes{} + 255;
            UNROLL for (int low = 0; low < 1 << LOW; low++) {
                const Bytes total = plus(plus(own[low], of_low[low]), of_high[high]);
                best = smaller(best, total);
                by_low[low] = smaller(by_low[low], total);
            }
            by_high[high] = best;
        }
        by_halves<LOW>(by_low, penalty, out);
        by_halves<HIGH>(by_high, penalty + LOW, out + LOW);
    }

private:
    const int z, blocks;
    Bytes* const costs;  // [column][block][Q]

    static float mean_power(const float* symbols, int n) {
        Floats sums[2] = {};
        for (int i = 0; i + 2 * LANES <= 2 * n; i += 2 * LANES) {
            UNROLL for (int j = 0; j < 2; j++) sums[j] += squared(load(symbols + i + j * LANES));
        }
        return total_of(sums[0] + sums[1]) / n;
    }

    static INLINE void to_shorts(const float* pairs, float scale, Shorts* parts) {
        Floats re[2], im[2];
        UNROLL for (int i = 0; i < 2; i++) load_parts(pairs + 2 * i * LANES, re[i], im[i]);
        parts[0] = rounded(re[0] * scale, re[1] * scale);
        parts[1] = rounded(im[0] * scale, im[1] * scale);
    }

    // Doubles `points`, user by user: each is what is left of the first if that user sent -1 or +1.
    template <int USERS>
    static INLINE void branch(const Shorts (*gains)[2], Shorts (*points)[2]) {
        UNROLL for (int user = 0; user < USERS; user++) {
            for (int q = 0; q < 1 << user; q++) {
                UNROLL for (int part = 0; part < 2; part++) {
                    points[q | 1 << user][part] = minus(points[q][part], gains[user][part]);
                    points[q][part] = plus(points[q][part], gains[user][part]);
                }
            }
        }
    }

    // Squared distances to every combination, perhaps on top of other looks'. Returns the smallest.
    template <bool ADDS>
    static INLINE Shorts measure(const Shorts (*signals)[2], Shorts* distances) {
        Shorts high[1 << HIGH][2], nearest = Shorts{} + INT16_MAX;
        high[0][0] = signals[0][0], high[0][1] = signals[0][1];
        branch<HIGH>(signals + 1 + LOW, high);
        Shorts low[1 << LOW][2];
        low[0][0] = HIGH ? Shorts{} : high[0][0], low[0][1] = HIGH ? Shorts{} : high[0][1];
        branch<LOW>(signals + 1, low);
        for (int h = 0; h < 1 << HIGH; h++) {
            UNROLL for (int l = 0; l < 1 << LOW; l++) {
                const Shorts re = HIGH ? plus(high[h][0], low[l][0]) : low[l][0];
                const Shorts im = HIGH ? plus(high[h][1], low[l][1]) : low[l][1];
                const Shorts own = plus(high_product(re, re), high_product(im, im));
                const Shorts distance = distances[h << LOW | l] = ADDS ? plus(distances[h << LOW | l], own) : own;
                nearest = smaller(nearest, distance);
            }
        }
        return nearest;
    }

    template <int USERS>
    static INLINE void add_up(const Bytes (*penalty)[2], Bytes* sums) {
        sums[0] = Bytes{};
        UNROLL for (int user = 0; user < USERS; user++) {
            UNROLL for (int q = 0; q < 1 << user; q++) {
                sums[q | 1 << user] = user ? plus(sums[q], penalty[user][1]) : penalty[user][1];
                sums[q] = user ? plus(sums[q], penalty[user][0]) : penalty[user][0];
            }
        }
    }

    // Each step reads off the top user, and folds it away.
    template <int USERS>
    static INLINE void by_halves(Bytes* totals, const Bytes (*penalty)[2], SignedBytes* out) {
        if constexpr (USERS > 0) {
            constexpr int TOP = USERS - 1, HALF = 1 << TOP;
            Bytes zero = totals[0], one = totals[HALF];
            UNROLL for (int q = 0; q < HALF; q++) {
                zero = smaller(zero, totals[q]), one = smaller(one, totals[HALF + q]);
                totals[q] = smaller(totals[q], totals[HALF + q]);
            }
            zero = minus(zero, penalty[TOP][0]), one = minus(one, penalty[TOP][1]);
            const Bytes most = Bytes{} + MOST_EVIDENCE;
            out[TOP] = (SignedBytes)(smaller(minus(one, zero), most) - smaller(minus(zero, one), most));
            by_halves<TOP>(totals, penalty, out);
        }
    }
};

}  // namespace
