// Where the gate is open, correlates each slot's long symbols and scores the starts of a tile.
#pragma once

#include "dsp_gate.h"

namespace {

constexpr int SLOT_TILES = 320 / TILE, LONG_SYMBOL_START = 192;
constexpr int TAPS = 5;  // echoes and the devices' different delays spread a peak over this many samples
constexpr int LAGS = TILE + TAPS - 1, PADDED_LAGS = (LAGS + LANES - 1) / LANES * LANES;
// A tone or another slot's long symbols reach about this share. A score adds up what exceeds it.
constexpr float CHANCE_SHARE = 0.1f;

// The gate is open well before and after a field. Only tiles that stand up to those this far away
// are correlated, so the search looks this many tiles back and ahead.
constexpr int NEIGHBOUR = 3;
constexpr float NEAR_THE_TOP = 0.7f;

// For each lag, the share of 128 samples' energy that matches two long symbols. `symbol` is the
// real parts of one, then the imaginary parts.
NOINLINE void long_symbol_shares(const Complex* samples, const float* symbol, float turn, float* shares) {
    constexpr int SPAN = 2 * FFT_SIZE + LAGS, PADDED = 160, SYMBOL_VECTORS = FFT_SIZE / LANES;
    Complex padded[PADDED] = {};
    memcpy(padded, samples, SPAN * sizeof(Complex));
    const float gain = normalizer(rails(padded), 2 * PADDED / LANES);
    Phasors rotor = {splat(gain), {}}, step = {splat(1), {}};
    if (turn) {
        const Complex one_sample = shortened(phasor(-turn / TILE));
        Complex own = {1, 0};
        for (int lane = 0; lane < LANES; lane++, own *= one_sample) rotor.re[lane] = own.re * gain, rotor.im[lane] = own.im * gain;
        step = splat(own);
    }
    alignas(64) float re[PADDED], im[PADDED], power[PADDED];
    for (int n = 0; n < PADDED; n += LANES) {
        const Phasors x = load_phasors(padded + n) * rotor;
        store(re + n, x.re), store(im + n, x.im), store(power + n, x.power());
        if (turn) rotor *= step;
    }
    for (int n = 0; n < PADDED - FFT_SIZE; n += LANES) {
        store(re + n, load(re + n) + load(re + n + FFT_SIZE));
        store(im + n, load(im + n) + load(im + n + FFT_SIZE));
        store(power + n, load(power + n) + load(power + n + FFT_SIZE));
    }
    for (int first = 0; first < LAGS; first += LANES) {
        Floats sums[3][LANES] = {};
        for (int i = 0; i < least(LANES, LAGS - first); i++) {
            Phasors sum = {};
            Floats energy = {};
            UNROLL for (int v = 0; v < SYMBOL_VECTORS; v++) {
                const int n = first + i + v * LANES;
                const Floats x_re = load(re + n), x_im = load(im + n);
                const Floats s_re = load(symbol + v * LANES), s_im = load(symbol + FFT_SIZE + v * LANES);
                sum.re += x_re * s_re + x_im * s_im, sum.im += x_im * s_re - x_re * s_im;
                energy += load(power + n);
            }
            sums[0][i] = sum.re, sums[1][i] = sum.im, sums[2][i] = energy;
        }
        const Floats match = squared(total_of_each(sums[0])) + squared(total_of_each(sums[1]));
        store(shares + first, match / (2.0f * FFT_SIZE * larger(total_of_each(sums[2]), splat(1e-9f))));
    }
}

// Each row of `peaks` gets the best start of a tile, if it reaches `least_score`; its score; and the
// carrier offset in cycles a sample that was undone to see it. Returns how many there are.
// The first tile lies NEIGHBOUR tiles into `around`.
double find_peaks(Array<const Complex> around, Array<const float> long_symbols, double least_score, Array<double> peaks) {
    const int tiles = peaks.shape[0], slots = long_symbols.shape[0], fields = tiles + (slots - 1) * SLOT_TILES;
    const Complex* const samples = around + NEIGHBOUR * TILE;
    const Scratch<Gate> open(fields + 2 * NEIGHBOUR), gates(fields);
    open_gates(around + TILE, fields + 2 * NEIGHBOUR, open);
    const Scratch<bool> is_wanted(tiles);
    memset(is_wanted, 0, tiles);
    for (int field = 0; field < fields; field++) {
        const Gate gate = open[field + NEIGHBOUR];
        gates[field] = {};
        if (gate.share == 0 || gate.share < NEAR_THE_TOP * most(open[field].share, open[field + 2 * NEIGHBOUR].share))
            continue;
        gates[field] = gate;
        for (int slot = 0, tile = field; slot < slots && tile >= 0; slot++, tile -= SLOT_TILES) {
            if (tile < tiles) is_wanted[tile] = true;
        }
    }
    int found = 0;
    for (int tile = 0; tile < tiles; tile++) {
        if (!is_wanted[tile]) continue;
        float all_shares[LAGS] = {}, score[TILE] = {}, turns[MAX_SLOTS] = {}, gained[MAX_SLOTS][TILE] = {};
        for (int slot = 0; slot < slots; slot++) {
            const Gate gate = gates[tile + slot * SLOT_TILES];
            if (gate.share == 0) continue;
            float shares[PADDED_LAGS];
            const int first = (tile + slot * SLOT_TILES) * TILE + LONG_SYMBOL_START - TAPS / 2;
            long_symbol_shares(samples + first, long_symbols.row(slot), turns[slot] = gate.turn, shares);
            for (int lag = 0; lag < LAGS; lag++) all_shares[lag] += shares[lag];
            for (int start = 0; start < TILE; start += LANES) {
                Floats share = {};
                UNROLL for (int tap = 0; tap < TAPS; tap++) share += load(shares + start + tap);
                // Data symbols now and then pass for one field, but hardly ever for both.
                share = larger(smaller(share, (share + gate.share) / 2) - CHANCE_SHARE, Floats{});
                store(gained[slot] + start, share);
                store(score + start, load(score + start) + share);
            }
        }
        int best = 0;
        for (int start = 1; start < TILE; start++) best = score[start] > score[best] ? start : best;
        if (score[best] < least_score) continue;
        float weight = 0, moment = 0, turn = 0;
        for (int tap = 0; tap < TAPS; tap++)
            weight += all_shares[best + tap], moment += all_shares[best + tap] * (tap - TAPS / 2);
        for (int slot = 0; slot < slots; slot++) turn += turns[slot] * gained[slot][best] / score[best];
        double* const peak = peaks.row(found++);
        peak[0] = tile * TILE + best + floorf(moment / weight + 0.5f);
        peak[1] = score[best], peak[2] = turn / (TURN * TILE);
    }
    return found;
}

}  // namespace
