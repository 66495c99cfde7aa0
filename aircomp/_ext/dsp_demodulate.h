// From a frame's samples to its subcarriers.
#pragma once

#include "dsp_fft.h"
#include "dsp_grid.h"

namespace {

constexpr float NEAR_RAIL = 0.98f;
constexpr int OFFSET_SYMBOLS = 128;  // enough to measure a carrier offset to 1 kHz at 0 dB
constexpr double LARGEST_CLOCK_OFFSET = 60e-6;

struct Levels {
    float peak;
    int saturated;  // samples with I or Q near its own extreme, of either sign
};

// A frame is a whole number of symbols.
Levels measure_levels(const Complex* samples, ptrdiff_t count) {
    constexpr int RUN = 2 * SYMBOL_SAMPLES;
    const Scratch<Floats> sizes(count / SYMBOL_SAMPLES);
    Floats high = {}, low = {};
    for (ptrdiff_t symbol = 0; symbol < count / SYMBOL_SAMPLES; symbol++) {
        Floats own_high = {}, own_low = {};
        UNROLL for (int n = 0; n < RUN; n += LANES) {
            if (n % 16 == 0) prefetch(rails(samples) + symbol * RUN + n);
            const Floats x = load(rails(samples) + symbol * RUN + n);
            own_high = larger(x, own_high), own_low = smaller(x, own_low);
        }
        sizes[symbol] = larger(own_high, -own_low);
        high = larger(own_high, high), low = smaller(own_low, low);
    }
    high = lane_maxima<2>(high), low = lane_maxima<2>(-low);
    const Floats nearest_rail = NEAR_RAIL * smaller(high, low);
    Ints twice = {};
    for (ptrdiff_t symbol = 0; symbol < count / SYMBOL_SAMPLES; symbol++) {
        if (!any(sizes[symbol] > nearest_rail)) continue;
        for (int n = 0; n < RUN; n += LANES) {
            const Floats x = load(rails(samples) + symbol * RUN + n);
            const Ints at_rail = (x > NEAR_RAIL * high) | (-x > NEAR_RAIL * low);
            twice -= at_rail | (Ints)swapped((Floats)at_rail);
        }
    }
    const float peak = lane_maxima<1>(larger(high, low))[0];
    return {most(peak, 1e-37f), (int)total_of(__builtin_convertvector(twice, Floats)) / 2};
}

// The devices' common carrier offset in cycles a sample, from how each prefix is turned against
// its copy; or 0 if that is not clearly over `smallest`. `rough` picks among the aliases.
double common_offset(const Complex* samples, const int64_t* starts, int symbols, float gain, double rough,
                     double smallest) {
    Floats re = {}, im = {}, energy = {};
    symbols = least(symbols, OFFSET_SYMBOLS);
    for (int symbol = 0; symbol < symbols; symbol++) {
        const float* const prefix = rails(samples + starts[symbol] + BACK_OFF - CYCLIC_PREFIX);
        Floats own_re = {}, own_im = {}, own_energy = {};
        UNROLL for (int n = 0; n < 2 * CYCLIC_PREFIX; n += LANES) {
            const Floats early = load(prefix + n) * gain, late = load(prefix + 2 * FFT_SIZE + n) * gain;
            // Half a symbol back only a tone is alike, and by just as much.
            const Floats other = load(prefix - FFT_SIZE + n) * gain, other_late = load(prefix + FFT_SIZE + n) * gain;
            own_re += late * early - other_late * other;
            own_im += late * swapped(early) - other_late * swapped(other);
            own_energy += (early * early + late * late) + (other * other + other_late * other_late);
        }
        // Each symbol counts the same, so that a strong burst cannot outvote the frame.
        const Floats weight = 1 / (lane_sums<1>(own_energy) + 1e-20f);
        re += own_re * weight, im += own_im * weight, energy += own_energy * (weight / 4);
    }
    const Complex128 sum = Complex128{total_of(re), total_of(im * pairs_of(-1, 1))} * phasor(-TURN * FFT_SIZE * rough);
    const double offset = rough + atan2(sum.im, sum.re) / (TURN * FFT_SIZE);
    const double deviation = total_of(energy) / sqrt(sum.power() * CYCLIC_PREFIX * symbols) / (TURN * FFT_SIZE);
    return fabs(offset) > smallest + 2 * deviation ? offset : 0;
}

// Undoes a carrier offset in each window, and keeps the windows on the symbols as a clock drifts.
class Retuner {
public:
    Retuner(double offset, double clock_offset, float gain) : offset(offset), clock_offset(clock_offset) {
        const Complex128 step = phasor(-TURN * offset);
        Complex128 rotor = {gain, 0};
        for (int n = 0; n < FFT_SIZE; n++, rotor *= step) ramp[n] = shortened(rotor);
    }

    // A moved window is rotated back into place, so that no subcarrier's phase changes.
    // `room` holds two windows.
    const Complex* window(const Complex* samples, int64_t start, Complex* room) {
        const int moved = least<int>(-clock_offset * start, BACK_OFF);
        start += moved;
        if (start - position != stride) stride = start - position, stride_turn = phasor(-TURN * offset * stride);
        position = start, rotor *= stride_turn;
        const Floats own = pairs_of(shortened(rotor));
        for (int n = 0; n < 2 * FFT_SIZE; n += LANES) {
            const Floats x = complex_product(load(rails(samples + start) + n), complex_product(load(rails(ramp) + n), own));
            store(rails(room) + n, x), store(rails(room + FFT_SIZE) + n, x);
        }
        return room + bin_of(-moved);
    }

private:
    const double offset, clock_offset;
    Complex ramp[FFT_SIZE];
    int64_t position = 0, stride = 0;
    Complex128 rotor = {1, 0}, stride_turn = {1, 0};
};

// `starts` are the training windows' and then the symbols'. `clock_per_offset` turns a carrier
// offset into that of a sample clock on the same oscillator. `found` gets the peak that the samples
// were divided by, how many were saturated, and the carrier and clock offsets that were removed.
// `data` comes in the order of the coded bits, and `powers` is each symbol's mean over its subcarriers.
double demodulate(Array<const Complex> samples, Array<const int64_t> starts, Array<const uint16_t> places, int block_rows,
                  double rough_offset, double smallest_offset, double clock_per_offset, Array<Complex> training,
                  Array<Complex> pilots, Array<Complex> data, Array<float> powers, Array<double> found) {
    const Grid grid(places, block_rows);
    const int symbols = grid.symbols, windows = starts.size - symbols;
    const Levels levels = measure_levels(samples, samples.size);
    const float gain = 1 / levels.peak, unitary = 1 / sqrtf(FFT_SIZE);
    const double offset = common_offset(samples, starts + windows, symbols, gain, rough_offset, smallest_offset);
    // No oscillator is that far off: then the receiver was tuned elsewhere, and its clock is right.
    const double clock = fabs(offset * clock_per_offset) < LARGEST_CLOCK_OFFSET ? offset * clock_per_offset : 0;
    found[0] = levels.peak, found[1] = levels.saturated, found[2] = offset, found[3] = clock;

    Retuner retuner(offset, clock, gain);
    // The transform adds 64 samples, which must neither overflow nor lose faint ones.
    const bool is_copied = offset || levels.peak > 1e30f || levels.peak < 1e-30f;
    const float scale = is_copied ? unitary : unitary * gain;
    SymbolBatch batch;
    const auto transform = [&](int first, int count) {
        alignas(64) Complex room[LANES][2 * FFT_SIZE];
        const Complex* rows[LANES];
        for (int row = 0; row < LANES; row++) {
            if (row >= count) rows[row] = rows[0];
            else rows[row] = is_copied ? retuner.window(samples, starts[first + row], room[row]) : samples + starts[first + row];
        }
        batch.read(rows, FFT_SIZE, [](int n) { return n; });
        batch.transform();
    };
    for (int first = 0; first < windows; first += LANES) {
        const int count = least(LANES, windows - first);
        transform(first, count);
        batch.write(training + first * USED, USED, count, USED, scale, [](int n) { return bin_of(CARRIERS.used[n]); });
    }
    for (int first = 0; first < symbols; first += LANES) {
        const int count = least(LANES, symbols - first);
        transform(windows + first, count);
        Floats energy = {};
        UNROLL for (int k = 0; k < USED; k++) energy += (batch.get(bin_of(CARRIERS.used[k])) * splat(scale)).power();
        for (int row = 0; row < count; row++) powers[first + row] = energy[row] / USED;
        if (grid.is_spread) {
            Complex used[LANES][USED];
            batch.write(used[0], USED, count, USED, scale, [](int n) { return bin_of(CARRIERS.used[n]); });
            for (int row = 0, symbol = first; row < count; row++, symbol++) {
                Complex* const parts[2] = {data + grid.block_of(symbol) * grid.cells, pilots + symbol * PILOTS};
                UNROLL for (int k = 0; k < USED; k++) {
                    const int place = grid.places_of(symbol)[k], is_pilot = place >= grid.cells;
                    parts[is_pilot][place - is_pilot * grid.cells] = used[row][k];
                }
            }
            continue;
        }
        batch.write(data + first * DATA, DATA, count, DATA, scale, [](int n) { return bin_of(CARRIERS.data[n]); });
        for (int position = 0; position < PILOTS; position++) {
            const Phasors values = batch.get(bin_of(CARRIERS.pilots[position])) * splat(scale);
            for (int row = 0; row < count; row++) pilots[(first + row) * PILOTS + position] = {values.re[row], values.im[row]};
        }
    }
    return 0;
}

}  // namespace
