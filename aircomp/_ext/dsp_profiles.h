// A device's gain on every subcarrier, from noisy measurements of it.
#pragma once

#include "dsp_types.h"

namespace {

// receiver/estimate/smoothing.py builds this, and explains it.
struct DelayProfiles {
    Array<const float> modes;  // [group of 16 modes][subcarrier][real, imaginary][mode]
    Array<const double> strengths;
    Array<const int64_t> bounds;

    static constexpr int GROUP = 16;

    INLINE const float* at(int mode, int k) const { return modes + (mode / GROUP * USED + k) * 2 * GROUP + mode % GROUP; }
    INLINE Complex value(int mode, int k) const { return {at(mode, k)[0], at(mode, k)[GROUP]}; }

    // The gain of each used subcarrier, under the profile that explains `weighted` best. Returns that one.
    NOINLINE int smooth(const Complex128* weighted, double power, double noise, Complex* response) const {
        const int padded = modes.shape[0] * GROUP;
        const double size = sqrt(power), inverse_snr = noise / power;
        Complex measured[USED];
        for (int k = 0; k < USED; k++) measured[k] = shortened(weighted[k] * (1 / size));
        const Scratch<float> re(padded), im(padded);
        for (int mode = 0; mode < padded; mode += LANES) {
            Floats sums[4] = {};
            for (int k = 0; k < USED; k++) {
                const Floats mode_re = load(at(mode, k)), mode_im = load(at(mode, k) + GROUP);
                sums[0] += mode_re * measured[k].re, sums[1] += mode_im * measured[k].im;
                sums[2] += mode_re * measured[k].im, sums[3] += mode_im * measured[k].re;
            }
            store(re + mode, sums[0] + sums[1]), store(im + mode, sums[2] - sums[3]);
        }
        int best = 0;
        double best_evidence = -INFINITY;
        for (int profile = 0; profile + 1 < bounds.size; profile++) {
            double explained = 0, complexity = 1;
            for (int mode = bounds[profile]; mode < bounds[profile + 1]; mode++) {
                explained += Complex128{re[mode], im[mode]}.power() / (strengths[mode] + inverse_snr);
                complexity *= 1 + strengths[mode] * (power / noise);
            }
            const double evidence = explained / inverse_snr - log(complexity);
            if (evidence > best_evidence) best = profile, best_evidence = evidence;
        }
        for (int k = 0; k < USED; k++) response[k] = {};
        for (int mode = bounds[best]; mode < bounds[best + 1]; mode++) {
            const Complex amount = shortened(Complex128{re[mode], im[mode]} * (size / (strengths[mode] + inverse_snr)));
            for (int k = 0; k < USED; k++) response[k] += amount * value(mode, k);
        }
        return best;
    }
};

}  // namespace
