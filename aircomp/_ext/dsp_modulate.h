// A device's data symbols.
#pragma once

#include "dsp_fft.h"
#include "dsp_grid.h"

namespace {

// `bits` is [codeword][layer][bit], `cover` is the slot's, and `gains` is by used subcarrier.
// `samples` gets the unitary inverse transform of each symbol, with its prefix.
double modulate_symbols(Array<const uint8_t> bits, int slot, int slots, Array<const Complex> cover,
                        Array<const Complex> layer_gains, Array<const uint16_t> places, int rows,
                        Array<const Complex> gains, Array<Complex> samples) {
    const Grid grid(places, rows);
    const int layers = layer_gains.shape[0], n = layer_gains.shape[1], stride = grid.cells + PILOTS;
    const Scratch<Complex> values(grid.blocks * stride);
    memset(values, 0, grid.blocks * stride * sizeof(Complex));
    for (int word = 0; word < bits.shape[0]; word++) {
        Complex* __restrict const out = values + word * n / grid.cells * stride + word * n % grid.cells;
        for (int layer = 0; layer < layers; layer++) {
            const uint8_t* __restrict const own = bits.row(word) + layer * n;
            const Complex* __restrict const gain = layer_gains.row(layer);
            for (int i = 0; i < n; i++) out[i] += gain[i] * (float)(2 * own[i] - 1);
        }
    }

    SymbolBatch batch;
    for (int first = 0; first < grid.symbols; first += LANES) {
        const int count = least(LANES, grid.symbols - first);
        alignas(64) Complex covered[LANES][WIDE] = {};
        const Complex* lanes[LANES];
        for (int row = 0; row < LANES; row++) lanes[row] = covered[row];
        for (int row = 0; row < count; row++) {
            const int symbol = first + row;
            Complex* const block = values + grid.block_of(symbol) * stride;
            for (int p = 0; p < PILOTS; p++) block[grid.cells + p] = {pilot_owner(symbol, p, slots) == slot ? sqrtf(slots) : 0, 0};
            UNROLL for (int k = 0; k < USED; k++) covered[row][k] = block[grid.places_of(symbol)[k]];
            UNROLL for (int i = 0; i < 2 * WIDE; i += LANES)
                store(rails(covered[row]) + i, complex_product(load(rails(covered[row]) + i), load(rails(cover.row(symbol)) + i)));
        }
        // With the subcarriers mirrored, the forward transform is the inverse one.
        for (int bin = 0; bin < FFT_SIZE; bin++) batch.put(bin, splat(Complex{}));
        batch.read(lanes, WIDE, [](int k) { return k < USED ? bin_of(-CARRIERS.used[k]) : 0; });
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
