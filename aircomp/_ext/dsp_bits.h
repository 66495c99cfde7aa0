// Work on bits: the sum check, the levels, LDPC encoding, and the trellis decoders' costs.
#pragma once

#include "dsp_types.h"

namespace {

// Exact: a frame's total stays under 2^53.
double weighted_sum(Array<const uint32_t> weights, Array<const uint8_t> digits) {
    const uint32_t* __restrict const own = weights;
    const uint8_t* __restrict const bits = digits;
    uint64_t total = 0;
    // In halves, whose sums over a run fit 32 bits, so that the loop vectorizes well.
    for (ptrdiff_t first = 0; first < weights.size; first += 256) {
        uint32_t low = 0, high = 0;
        for (ptrdiff_t i = first, end = least(first + 256, weights.size); i < end; i++)
            low += (own[i] & 0xFFFF) * bits[i], high += (own[i] >> 16) * bits[i];
        total += low + ((uint64_t)high << 16);
    }
    return total;
}

// Whether every row of `bits` has a weighted sum that `modulus` divides, under every row of
// `weights`. If so, `sums` gets the rows' sum.
double add_up_if_sound(Array<const uint32_t> weights, double modulus, Array<const uint8_t> bits, Array<uint8_t> sums) {
    memset(sums, 0, sums.size);
    for (int device = 0; device < bits.shape[0]; device++) {
        const uint8_t* __restrict const own = bits.row(device);
        for (int check = 0; check < weights.shape[0]; check++) {
            if ((uint64_t)weighted_sum({weights.row(check), weights.shape[1], {}}, {own, sums.size, {}}) % (uint64_t)modulus) return false;
        }
        uint8_t* __restrict const out = sums;
        for (ptrdiff_t i = 0, end = sums.size; i < end; i++) out[i] += own[i];
    }
    return true;
}

// Each `width` digits from `first` on, as a binary number whose digits may exceed one.
double read_numbers(Array<const uint8_t> digits, ptrdiff_t first, ptrdiff_t width, Array<int32_t> numbers) {
    const uint8_t* next = digits + first;
    for (ptrdiff_t i = 0; i < numbers.size; i++) {
        int32_t number = 0;
        int left = width;
        for (; left >= 4; left -= 4, next += 4) {
            uint32_t four;
            memcpy(&four, next, 4);
            // With digits up to 8 no byte of the product carries, and the top one is their value.
            number = 16 * number + (four * 0x08040201u >> 24);
        }
        for (; left; left--) number = 2 * number + *next++;
        numbers[i] = number;
    }
    return 0;
}
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

// Fills the span of a vector that one frame's `sums` of `devices` levels stand for, from `first`.
// The arithmetic is payload/quantizer.py's `mean_of_levels`, to the bit.
double write_mean(Array<const int32_t> sums, double devices, double zero, double scale, ptrdiff_t first,
                  bool is_verified, Array<float> mean, Array<uint16_t> count, Array<bool> verified) {
    const int32_t* __restrict const own = sums;
    float* __restrict const out = mean + first;
    for (ptrdiff_t i = 0, end = sums.size; i < end; i++) out[i] = (own[i] / devices - zero) * scale / zero;
    for (ptrdiff_t i = 0, end = sums.size; i < end; i++) count[first + i] = devices;
    memset(verified + first, is_verified, sums.size);
    return 0;
}

// The parity part of every base matrix is one column whose blocks add up to the identity, then a
// double diagonal. So the sum of all layers gives the first parity block, and each layer in turn
// gives the next.
double encode_ldpc(Array<const int32_t> base, Array<const uint8_t> messages, Array<uint8_t> words) {
    constexpr int COLUMNS = 24, PADDED_Z = 96;
    const int layers = base.shape[0], first = COLUMNS - layers, z = words.shape[1] / COLUMNS;
    uint8_t doubled[COLUMNS][2 * PADDED_Z] = {};
    const auto add = [&](uint8_t* __restrict total, int layer, int columns) {
        for (int column = 0; column < columns; column++) {
            const int shift = base[layer * COLUMNS + column];
            for (int i = 0; shift >= 0 && i < PADDED_Z; i++) total[i] ^= doubled[column][shift + i];
        }
    };
    for (ptrdiff_t index = 0; index < words.shape[0]; index++) {
        const auto put = [&](int column, const uint8_t* block) {
            memcpy(doubled[column], block, z), memcpy(doubled[column] + z, block, z);
            memcpy(words.row(index) + column * z, block, z);
        };
        for (int column = 0; column < first; column++) put(column, messages.row(index) + column * z);
        uint8_t all[PADDED_Z] = {};
        for (int layer = 0; layer < layers; layer++) add(all, layer, first);
        put(first, all);
        for (int layer = 0; layer + 1 < layers; layer++) {
            uint8_t total[PADDED_Z] = {};
            add(total, layer, first + 1 + layer);
            put(first + 1 + layer, total);
        }
    }
    return 0;
}

// costs[i][combination] for the symbol at places[i]: its squared distance, times `scale` squared,
// over the nearest combination's, and at most `most_cost`. Several looks lie end to end, and add
// up. Returns the largest.
double combination_costs(Array<const Complex> symbols, Array<const Complex> gains, double scale, double most_cost,
                         Array<const int32_t> places, Array<float> costs) {
    const int users = gains.shape[0], combinations = 1 << users;
    const Scratch<Phasors> left(combinations);
    const Scratch<Floats> total(combinations);
    Floats largest = {};
    for (ptrdiff_t first = 0; first < places.size; first += LANES) {
        const int count = least<ptrdiff_t>(LANES, places.size - first);
        const auto gathered = [&](const Complex* values) {
            Complex picked[LANES];
            UNROLL for (int i = 0; i < LANES; i++) picked[i] = values[places[first + least(i, count - 1)]];
            return load_phasors(picked) * splat(scale);
        };
        for (ptrdiff_t look = 0; look < symbols.size; look += places.size) {
            left[0] = gathered(symbols + look);
            for (int user = 0; user < users; user++) {
                const Phasors gain = gathered(gains.row(user) + look);
                for (int q = 0; q < 1 << user; q++) left[q | 1 << user] = left[q] - gain, left[q] += gain;
            }
            for (int q = 0; q < combinations; q++) total[q] = look ? total[q] + left[q].power() : left[q].power();
        }
        Floats nearest = splat(INFINITY);
        for (int q = 0; q < combinations; q++) nearest = smaller(total[q], nearest);
        for (int q = 0; q < combinations; q++) largest = larger(total[q] = smaller(total[q] - nearest, splat(most_cost)), largest);
        float* out = costs + first * combinations;
        for (int i = 0; i < count; i++) {
            for (int q = 0; q < combinations; q += 2) *out++ = total[q][i], *out++ = total[q + 1][i];
        }
    }
    return lane_maxima<1>(largest)[0];
}

}  // namespace
