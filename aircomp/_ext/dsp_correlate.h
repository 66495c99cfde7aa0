// Compares a frame with its channel model: what that says of the gains, and of the noise.
#pragma once

#include "dsp_fft.h"
#include "dsp_gains.h"

namespace {

// Soft symbols lean towards the noise that they were decided on. Counting their doubt several
// times over keeps that from passing for a change of gain.
constexpr float DOUBT_WEIGHT = 4;
constexpr int PADDED_ROW = 64, ROW_PHASORS = PADDED_ROW / LANES;

// What one device is expected to have sent in a block's cells, and the variance of that.
struct Expected {
    Complex mean[MOST_CELLS + PILOTS];
    float doubt[MOST_CELLS + PILOTS];

    void fill(Array<const float> soft, int device, int block, const Grid& grid, Array<const Complex> layer_gains) {
        const int layers = layer_gains.shape[0], n = layer_gains.shape[1];
        memset(mean, 0, (grid.cells + PILOTS) * sizeof(Complex));
        for (int i = 0; i < grid.cells + PILOTS; i++) doubt[i] = i < grid.cells;
        for (int first = 0; first < grid.cells; first += n) {
            const ptrdiff_t place = block * grid.cells + first, bits = soft.shape[2];
            for (int layer = 0; layer < layers; layer++) {
                const float* __restrict const own = soft.row(place / bits) + (device * layers + layer) * bits + place % bits;
                const Complex* __restrict const gain = layer_gains.row(layer);
                for (int i = 0; i < n; i++) mean[first + i] += gain[i] * own[i], doubt[first + i] -= gain[i].power() * squared(own[i]);
            }
        }
    }
};

struct KnotSums {
    Phasors pull[ROW_PHASORS];
    Floats weight[ROW_PHASORS];
};

// `correlate` where only the pilots are known, which needs far less work.
void correlate_pilots(const Model& model, const Grid& grid, const float* noise, const Complex* data, Array<const Complex> pilots,
                      Array<Complex> pulls, Array<float> weights, Array<Complex> turns, Array<float> misfits) {
    const int all_slots = model.cover.shape[0], knots = model.response.shape[1];
    memset(pulls, 0, pulls.size * sizeof(Complex)), memset(weights, 0, weights.size * sizeof(float));
    memset(turns, 0, turns.size * sizeof(Complex));
    int device_in[MAX_SLOTS];
    for (int slot = 0; slot < all_slots; slot++) device_in[slot] = -1;
    const Scratch<float> signal(knots * USED);
    memset(signal, 0, knots * USED * sizeof(float));
    for (int device = 0; device < model.slots.size; device++) {
        device_in[model.slots[device]] = device;
        for (int i = 0; i < knots * USED; i++) signal[i] += model.response.row(device)[i].power();
    }
    for (int symbol = 0; symbol < grid.symbols; symbol++) {
        const int knot = knots > 1 ? symbol / KNOT_STEP : 0, next = knot + (knots > 1);
        const float share = (float)(symbol % KNOT_STEP) / KNOT_STEP;
        const uint16_t* const place = grid.places_of(symbol);
        const Complex* const block = data + grid.block_of(symbol) * grid.cells;
        float *__restrict const left = misfits.row(0) + symbol * USED, *__restrict const unknown = misfits.row(1) + symbol * USED;
        for (int k = 0; k < USED; k++) unknown[k] = signal[knot * USED + k] * (1 - share) + signal[next * USED + k] * share;
        int columns[PILOTS];
        for (int k = 0; k < USED; k++) {
            if (place[k] < grid.cells) left[k] = block[place[k]].power();
            else columns[place[k] - grid.cells] = k;
        }
        Four turned = {};
        for (int p = 0; p < PILOTS; p++) {
            const int device = most(device_in[pilot_owner(symbol, p, all_slots)], 0);
            const double speed = model.carrier[device] + CARRIERS.used[columns[p]] * model.clock[device];
            turned[p] = speed * (symbol - (grid.symbols - 1) / 2.0) * (1 / TURN);
        }
        const Pair<Four> ramps = phasors(turned);
        for (int p = 0; p < PILOTS; p++) {
            const int slot = pilot_owner(symbol, p, all_slots), device = device_in[slot], k = columns[p];
            const Complex heard = pilots.row(symbol)[p];
            left[k] = heard.power(), unknown[k] = 0;
            if (device < 0) continue;
            const Complex rotation = Complex{ramps.re[p], ramps.im[p]} * model.wander.row(device)[symbol];
            const Complex sent = rotation * model.cover.row(slot)[symbol * WIDE + k] * sqrtf(all_slots);
            const Complex* const response = model.response.row(device) + k;
            const Complex arrived = sent * (response[knot * USED] * (1 - share) + response[next * USED] * share);
            const float trust = 1 / noise[symbol * USED + k];
            const int nearest = (symbol + KNOT_STEP / 2) / KNOT_STEP * USED + k;
            pulls.row(device)[nearest] += (heard - arrived) * sent.conjugate() * trust;
            weights.row(device)[nearest] += all_slots * trust;
            turns.row(device)[symbol] += heard * arrived.conjugate() * trust;
            left[k] = (heard - arrived).power();
        }
    }
}

// `noise` is [symbol][used subcarrier]. `soft` is [codeword][device and layer][bit], or empty where
// only the pilots are known; `is_solved` says which of those codewords can be relied on.
//
// Each cell counts for its nearest knot: `weights` [device][knot][used subcarrier] gets the inverse
// variance of the gain that it measures, and `pulls` that gain's error times its weight. `turns`
// [device][symbol] gets what was received times its conjugate model, over the noise. `misfits`
// [2][symbol][used subcarrier] gets the power that is left unexplained, and how much of it is
// expected of the data that are not known.
double correlate(MODEL_PARAMETERS, Array<const float> noise, Array<const Complex> data, Array<const Complex> pilots,
                 Array<const float> soft, Array<const bool> is_solved, Array<Complex> pulls, Array<float> weights,
                 Array<Complex> turns, Array<float> misfits) {
    const Grid grid(places, rows);
    if (!soft.size) return correlate_pilots(MODEL, grid, noise, data, pilots, pulls, weights, turns, misfits), 0;
    const int count = slots.size, all_slots = cover.shape[0], knots = pulls.shape[1];
    DeviceRows devices[MAX_SLOTS];
    for (int device = 0; device < count; device++) devices[device].attach(MODEL, device, grid);
    const Scratch<Expected> expected(count);
    const Scratch<Complex[PADDED_ROW]> rotations(count * grid.rows);
    const Scratch<KnotSums> sums(count * knots);
    memset(rotations, 0, count * grid.rows * sizeof(Complex[PADDED_ROW])), memset(sums, 0, count * knots * sizeof(KnotSums));
    Complex received[MOST_CELLS + PILOTS];
    float is_known[MOST_CELLS + PILOTS];

    for (int block = 0; block < grid.blocks; block++) {
        memcpy(received, data + block * grid.cells, grid.cells * sizeof(Complex));
        for (int p = 0; p < PILOTS; p++) is_known[grid.cells + p] = 1;
        for (int first = 0, n = layer_gains.shape[1]; first < grid.cells; first += n) {
            const float known = is_solved[(block * grid.cells + first) / soft.shape[2]];
            for (int i = 0; i < n; i++) is_known[first + i] = known;
        }
        for (int device = 0; device < count; device++) {
            expected[device].fill(soft, device, block, grid, layer_gains);
            Complex(*const own)[PADDED_ROW] = rotations + device * grid.rows;
            devices[device].each_row<false>(block, [own](int row, const Floats* gains) ALWAYS_INLINE { store_row(own[row], gains); });
        }
        for (int row = 0, symbol = grid.first_symbol(block); row < grid.rows; row++, symbol += grid.stride()) {
            const uint16_t* const place = grid.places_of(symbol);
            alignas(64) Complex y[PADDED_ROW] = {}, sent[MAX_SLOTS][PADDED_ROW], gain[MAX_SLOTS][PADDED_ROW];
            alignas(64) float known[PADDED_ROW] = {}, variance[PADDED_ROW], doubts[MAX_SLOTS][PADDED_ROW], out[2][PADDED_ROW];
            memcpy(received + grid.cells, pilots.row(symbol), PILOTS * sizeof(Complex));
            UNROLL for (int k = 0; k < USED; k++) y[k] = received[place[k]], known[k] = is_known[place[k]];
            for (int k = 0; k < PADDED_ROW; k++) variance[k] = k < USED ? noise[symbol * USED + k] : 1;
            for (int device = 0; device < count; device++) {
                Expected& own = expected[device];
                for (int p = 0; p < PILOTS; p++)
                    own.mean[grid.cells + p].re = pilot_owner(symbol, p, all_slots) == slots[device] ? sqrtf(all_slots) : 0;
                UNROLL for (int k = 0; k < USED; k++) sent[device][k] = own.mean[place[k]], doubts[device][k] = own.doubt[place[k]];
                for (int k = USED; k < PADDED_ROW; k++) sent[device][k] = gain[device][k] = {}, doubts[device][k] = 0;
                devices[device].response_at(symbol, gain[device]);
            }

            Phasors turn[MAX_SLOTS];
            for (int device = 0; device < count; device++) turn[device] = splat(Complex{});
            for (int v = 0, k = 0; v < ROW_PHASORS; v++, k += LANES) {
                const Phasors heard = load_phasors(y + k);
                Phasors residual = heard, turned[MAX_SLOTS], arrived[MAX_SLOTS];
                Floats doubt = {}, signal = {};
                for (int device = 0; device < count; device++) {
                    const Phasors own = load_phasors(gain[device] + k);
                    turned[device] = load_phasors(sent[device] + k) * load_phasors(rotations[device * grid.rows + row] + k);
                    residual = residual - (arrived[device] = turned[device] * own);
                    doubt += own.power() * load(doubts[device] + k), signal += own.power();
                }
                const Floats trust = 1 / (load(variance + k) + DOUBT_WEIGHT * larger(doubt, Floats{}));
                for (int device = 0; device < count; device++) {
                    KnotSums& own = sums[device * knots + (symbol + KNOT_STEP / 2) / KNOT_STEP];
                    own.pull[v] += residual * turned[device].conjugate() * trust;
                    own.weight[v] += turned[device].power() * trust;
                    turn[device] += (residual + arrived[device]) * arrived[device].conjugate() * trust;
                }
                const Ints is_sure = load(known + k) > 0;
                store(out[0] + k, is_sure ? residual.power() : heard.power()), store(out[1] + k, is_sure ? Floats{} : signal);
            }
            for (int device = 0; device < count; device++) turns.row(device)[symbol] = {total_of(turn[device].re), total_of(turn[device].im)};
            for (int kind = 0; kind < 2; kind++) memcpy(misfits.row(kind) + symbol * USED, out[kind], USED * sizeof(float));
        }
    }
    for (int i = 0; i < count * knots; i++) {
        for (int k = 0; k < USED; k++) {
            pulls[i * USED + k] = {sums[i].pull[k / LANES].re[k % LANES], sums[i].pull[k / LANES].im[k % LANES]};
            weights[i * USED + k] = sums[i].weight[k / LANES][k % LANES];
        }
    }
    return 0;
}

}  // namespace
