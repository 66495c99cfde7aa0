// A device's data symbols.
#pragma once

#include "dsp_fft.h"

namespace {

// `bits` and `cover` are [symbol][data subcarrier], and `gains` is by used subcarrier.
// `samples` gets the unitary inverse transform of each symbol, with its prefix.
double modulate_symbols(Array<const uint8_t> bits, Array<const Complex> cover, Array<const Complex> pilots,
                        Array<const Complex> gains, Array<Complex> samples) {
    const int symbols = cover.shape[0];
    SymbolBatch batch;
    for (int first = 0; first < symbols; first += LANES) {
        const int count = least(LANES, symbols - first);
        Complex signed_cover[LANES][DATA];
        const Complex* rows[LANES];
        for (int row = 0; row < LANES; row++) {
            const ptrdiff_t place = (first + least(row, count - 1)) * DATA;
            for (int k = 0; k < DATA; k++) signed_cover[row][k] = cover[place + k] * (2.0f * bits[place + k] - 1);
            rows[row] = signed_cover[row];
        }
        // With the subcarriers mirrored, the forward transform is the inverse one.
        for (int bin = 0; bin < FFT_SIZE; bin++) batch.put(bin, splat(Complex{}));
        batch.read(rows, DATA, [](int k) { return bin_of(-CARRIERS.data[k]); });
        for (int p = 0; p < PILOTS; p++) {
            Complex own[LANES];
            for (int row = 0; row < LANES; row++) own[row] = pilots[(first + least(row, count - 1)) * PILOTS + p];
            batch.put(bin_of(-CARRIERS.pilots[p]), load_phasors(own));
        }
        for (int k = 0; k < USED; k++) {
            const int bin = bin_of(-CARRIERS.used[k]);
            batch.put(bin, batch.get(bin) * splat(gains[k]));
        }
        batch.transform();
        batch.write(samples + first * SYMBOL_SAMPLES, SYMBOL_SAMPLES, count, SYMBOL_SAMPLES, 1 / sqrtf(FFT_SIZE),
                    [](int n) { return bin_of(n - CYCLIC_PREFIX); });
    }
    return 0;
}

}  // namespace
