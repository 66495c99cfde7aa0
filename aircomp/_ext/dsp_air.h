// What a simulated channel makes of a waveform.
#pragma once

#include "dsp_types.h"

namespace {

constexpr int PHASE_STEP = 16;    // as in simulation/propagation.py
constexpr int FILTER_STEP = 256;  // samples between updates of the delay; 10 ppm moves it 0.003 samples
constexpr int PULSE_TAPS = 32;

// Adds to `received` what arrives of `sent`: a band-limited, slowly varying filter, and then a
// phase that is interpolated between `phases`. `delays` rise. pulse[fraction][tap] is the filter
// for a delay of PULSE_TAPS / 2 - fraction / (rows - 1) samples. The filter is made anew every `step`
// samples, a multiple of PHASE_STEP up to FILTER_STEP, with one call of `next_amplitude` for each path.
template <typename NextAmplitude>
void add_echoes(Array<const Complex> sent, Array<const double> delays, NextAmplitude next_amplitude, int step,
                double clock_offset, Array<const double> phases, Array<const float> pulse, Array<Complex> received) {
    constexpr int AT_ONCE = 4;
    const int most_taps = delays[delays.size - 1] - delays[0] + PULSE_TAPS + 2;
    const int span = (FILTER_STEP + most_taps + LANES) / LANES * LANES;
    const Scratch<float> tap_re(most_taps), tap_im(most_taps), re(span), im(span);
    const Scratch<Complex> padded(span);
    for (ptrdiff_t start = 0; start < received.size; start += step) {
        const int count = least<ptrdiff_t>(step, received.size - start);
        const double drift = clock_offset * (2 * start + count - 1) / 2;
        const ptrdiff_t first_lag = ceil(delays[0] - drift) - PULSE_TAPS / 2;
        memset(tap_re, 0, most_taps * sizeof(float)), memset(tap_im, 0, most_taps * sizeof(float));
        int taps = 0;
        for (ptrdiff_t path = 0; path < delays.size; path++) {
            const double delay = delays[path] - drift, whole = ceil(delay);
            const float* const own = pulse + (int)((whole - delay) * (pulse.shape[0] - 1) + 0.5) * PULSE_TAPS;
            const int place = whole - PULSE_TAPS / 2 - first_lag;
            const Complex amplitude = shortened(next_amplitude(path));
            UNROLL for (int i = 0; i < PULSE_TAPS; i += LANES) {
                store(tap_re + place + i, load(tap_re + place + i) + load(own + i) * amplitude.re);
                store(tap_im + place + i, load(tap_im + place + i) + load(own + i) * amplitude.im);
            }
            taps = place + PULSE_TAPS;
        }

        const ptrdiff_t oldest = start - first_lag - (taps - 1);
        const Complex* source = padded;
        if (oldest >= 0 && oldest + span <= sent.size) {
            source = sent + oldest;
        } else {
            for (int n = 0; n < span; n++) padded[n] = oldest + n >= 0 && oldest + n < sent.size ? sent[oldest + n] : Complex{};
        }
        for (int n = 0; n < span; n += LANES) {
            const Phasors x = load_phasors(source + n);
            store(re + n, x.re), store(im + n, x.im);
        }

        Complex arrived[FILTER_STEP];
        for (int first = 0; first < count; first += AT_ONCE * LANES) {
            Phasors sums[AT_ONCE] = {};
            for (int tap = 0; tap < taps; tap++) {
                const int place = first + taps - 1 - tap;
                UNROLL for (int v = 0; v < AT_ONCE; v++) {
                    const Floats x_re = load(re + place + v * LANES), x_im = load(im + place + v * LANES);
                    sums[v].re += x_re * tap_re[tap], sums[v].re -= x_im * tap_im[tap];
                    sums[v].im += x_im * tap_re[tap], sums[v].im += x_re * tap_im[tap];
                }
            }
            for (int v = 0, n = first; v < AT_ONCE && n < count; v++, n += LANES) {
                const double* const ends = phases + (start + n) / PHASE_STEP;
                const double turns = ends[0] * (1 / TURN), slope = (ends[1] - ends[0]) * (1 / (TURN * PHASE_STEP));
                const Floats steps = __builtin_convertvector(lane_numbers() + n % PHASE_STEP, Floats);
                const Phasors turned = sums[v] * phasors((float)(turns - (int64_t)turns) + steps * (float)slope);
                store_parts(rails(arrived + n), turned.re, turned.im);
            }
        }
        float* __restrict const out = rails(received + start);
        for (int n = 0; n < 2 * count; n++) out[n] += rails(arrived)[n];
    }
}

double propagate(Array<const Complex> sent, Array<const double> delays, Array<const Complex128> amplitudes,
                 double clock_offset, Array<const double> phases, Array<const float> pulse, Array<Complex> received) {
    const auto steady = [&](ptrdiff_t path) { return amplitudes[path]; };
    add_echoes(sent, delays, steady, FILTER_STEP, clock_offset, phases, pulse, received);
    return 0;
}

// Each path is the sum of rays[path][ray], which turn by shifts[path][ray] cycles a sample.
double propagate_fading(Array<const Complex> sent, Array<const double> delays, Array<const Complex128> rays,
                        Array<const double> shifts, int step, double clock_offset, Array<const double> phases,
                        Array<const float> pulse, Array<Complex> received) {
    const Scratch<Complex128> turned(rays.size), turns(rays.size);
    for (ptrdiff_t ray = 0; ray < rays.size; ray++) {
        turned[ray] = rays[ray] * phasor(TURN * shifts[ray] * (step - 1) / 2);
        turns[ray] = phasor(TURN * shifts[ray] * step);
    }
    const auto fading = [&](ptrdiff_t path) {
        Complex128 sum = {};
        for (ptrdiff_t ray = path * rays.shape[1]; ray < (path + 1) * rays.shape[1]; ray++) {
            sum += turned[ray];
            turned[ray] *= turns[ray];
        }
        return sum;
    };
    add_echoes(sent, delays, fading, step, clock_offset, phases, pulse, received);
    return 0;
}

}  // namespace
