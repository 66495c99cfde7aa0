// The gain of every coded bit under a channel model. receiver/estimate/channel_model.py defines it.
#pragma once

#include "dsp_grid.h"
#include "ldpc_job.h"

namespace {

constexpr int KNOT_STEP = 9;  // symbols

struct Model {
    Array<const int64_t> slots;
    Array<const Complex> response;  // [device][knot][used subcarrier]
    Array<const double> carrier, clock;
    Array<const Complex> wander;  // [device][symbol]
    Array<const Complex> cover;   // [slot][symbol][WIDE]
};

// One device's gains on the used subcarriers, for each symbol of a block.
class DeviceRows {
public:
    void attach(const Model& model, int device, const Grid& own_grid) {
        grid = &own_grid, knots = model.response.shape[1], response = model.response.row(device);
        wander = model.wander.row(device), cover = model.cover.row(model.slots[device]);
        const auto ramp = [&](double symbols, Complex* out) {
            Complex128 exact[USED];
            phase_ramp(model.carrier[device] * symbols, model.clock[device] * symbols, exact);
            for (int k = 0; k < WIDE; k++) out[k] = k < USED ? shortened(exact[k]) : Complex{};
        };
        ramp(-(grid->symbols - 1) / 2.0, at_block), ramp(grid->first_symbol(1), to_next_block), ramp(grid->stride(), to_next_row);
    }

    // Calls visit(row, its ROW_VECTORS): the gain less the response, or with SCALED the whole gain
    // of a still channel. Blocks must come in order.
    template <bool SCALED, typename Visit>
    INLINE void each_row(int block, Visit visit) {
        Floats now[ROW_VECTORS];
        alignas(64) Complex still[WIDE];
        if (SCALED) response_at(0, still);
        UNROLL for (int v = 0; v < ROW_VECTORS; v++) {
            now[v] = load(rails(at_block) + v * LANES);
            store(rails(at_block) + v * LANES, complex_product(now[v], load(rails(to_next_block) + v * LANES)));
            if (SCALED) now[v] = complex_product(now[v], load(rails(still) + v * LANES));
        }
        Floats turn_re[ROW_VECTORS], turn_im[ROW_VECTORS];
        UNROLL for (int v = 0; v < ROW_VECTORS; v++) {
            const Floats turn = load(rails(to_next_row) + v * LANES);
            turn_re[v] = part_twice<0>(turn, EACH_LANE), turn_im[v] = part_twice<1>(turn, EACH_LANE) * pairs_of(-1, 1);
        }
        // Copies, or each of the visitor's stores would have them read again.
        const int stride = grid->stride(), rows = grid->rows;
        const Complex *const wander = this->wander, *const cover = this->cover;
        for (int row = 0, symbol = grid->first_symbol(block); row < rows; row++, symbol += stride) {
            const Floats wander_re = splat(wander[symbol].re), wander_im = wander[symbol].im * pairs_of(-1, 1);
            const float* const covered = rails(cover + symbol * WIDE);
            Floats gains[ROW_VECTORS];
            UNROLL for (int v = 0; v < ROW_VECTORS; v++) {
                if (v * LANES % 16 == 0) __builtin_prefetch(covered + v * LANES + 4 * stride * 2 * WIDE);
                const Floats across = swapped(now[v]);
                gains[v] = complex_product(now[v] * wander_re + across * wander_im, load(covered + v * LANES));
                now[v] = now[v] * turn_re[v] + across * turn_im[v];
            }
            visit(row, gains);
        }
    }

    // Fills WIDE values.
    INLINE void response_at(int symbol, Complex* out) const {
        const int knot = knots > 1 ? symbol / KNOT_STEP : 0;
        const float share = (float)(symbol % KNOT_STEP) / KNOT_STEP;
        const float *__restrict const before = rails(response + knot * USED), *__restrict const after = before + (knots > 1) * 2 * USED;
        float* __restrict const own = rails(out);
        for (int i = 0; i < 2 * USED; i++) own[i] = before[i] + (after[i] - before[i]) * share;
        for (int i = 2 * USED; i < 2 * WIDE; i++) own[i] = 0;
    }

    bool is_still() const { return knots == 1; }

private:
    const Grid* grid;
    int knots;
    const Complex *response, *wander, *cover;
    alignas(64) Complex at_block[WIDE], to_next_block[WIDE], to_next_row[WIDE];
};

// Gives a frame's gains codeword by codeword. `scales` is [look][symbol][used subcarrier], or empty.
class GainStream {
public:
    GainStream(const Model& model, const Grid& grid, Array<const Complex> layer_gains, Array<const float> scales, int looks = 1)
        : grid(grid),
          layer_gains(layer_gains),
          scales(scales),
          count(model.slots.size),
          in_a_look(count / looks),
          layers(layer_gains.shape[0]),
          n(layer_gains.shape[1]),
          room(grid.cells + 2 * PILOTS),
          is_direct(!grid.is_spread),
          rows(grid.rows),
          blocks(count * room),
          devices(count) {
        for (int device = 0; device < count; device++) devices[device].attach(model, device, grid);
    }

    // [device][layer][look][bit], with `stride` complex numbers from one layer to the next.
    NOINLINE void write_next(Complex* out, ptrdiff_t stride) {
        const int first = word * n % grid.cells, block = word * n / grid.cells;
        word++;
        for (int device = 0; device < count; device++) {
            const int look = device / in_a_look;
            Complex* const own_out = out + device % in_a_look * layers * stride + look * n;
            if (first == 0) fill(devices[device], look, block, is_direct ? own_out : blocks + device * room);
            for (int layer = 0; !is_direct && layer < layers; layer++) {
                const float *const own = rails(blocks + device * room + first), *const gain = rails(layer_gains.row(layer));
                float* const to = rails(own_out + layer * stride);
                if (layers == 1) memcpy(to, own, n * sizeof(Complex));
                for (int i = 0; layers > 1 && i < 2 * n; i += LANES) store(to + i, complex_product(load(own + i), load(gain + i)));
            }
        }
    }

private:
    const Grid& grid;
    const Array<const Complex> layer_gains;
    const Array<const float> scales;
    const int count, in_a_look, layers, n, room;
    const bool is_direct;
    const Scratch<Complex[WIDE]> rows;
    const Scratch<Complex> blocks;
    const Scratch<DeviceRows> devices;
    int word = 0;

    INLINE void fill(DeviceRows& device, int look, int block, Complex* out) {
        if (is_direct && device.is_still() && !scales.size) {
            return device.each_row<true>(block, [out](int row, const Floats* gains) ALWAYS_INLINE { Grid::drop_pilots(gains, out + row * DATA); });
        }
        Complex(*const own)[WIDE] = rows;
        const auto keep = [own](int row, const Floats* gains) ALWAYS_INLINE { store_row(own[row], gains); };
        device.is_still() ? device.each_row<true>(block, keep) : device.each_row<false>(block, keep);
        for (int row = 0, symbol = grid.first_symbol(block); row < grid.rows; row++, symbol += grid.stride()) {
            if (!device.is_still()) {
                alignas(64) Complex response[WIDE];
                device.response_at(symbol, response);
                UNROLL for (int i = 0; i < 2 * WIDE; i += LANES) store(rails(own[row]) + i, complex_product(load(rails(own[row]) + i), load(rails(response) + i)));
            }
            if (scales.size) {
                const float* __restrict const scale = scales + (look * grid.symbols + symbol) * USED;
                for (int k = 0; k < USED; k++) own[row][k] = own[row][k] * scale[k];
            }
            grid.scatter(symbol, own[row], out);
        }
    }
};

#define MODEL_PARAMETERS                                                                                \
    Array<const int64_t> slots, Array<const Complex> response, Array<const double> carrier,             \
        Array<const double> clock, Array<const Complex> wander, Array<const Complex> cover,             \
        Array<const Complex> layer_gains, Array<const uint16_t> places, int rows
#define MODEL Model{slots, response, carrier, clock, wander, cover}

// Fills one look of `gains`, which is [codeword][device and layer][look and bit]. A codeword may
// span several of the grid's.
double expand_gains(MODEL_PARAMETERS, Array<const float> scales, int look, Array<Complex> gains) {
    const Grid grid(places, rows);
    GainStream stream(MODEL, grid, layer_gains, scales);
    const ptrdiff_t bits = grid.symbols * DATA / gains.shape[0];
    for (ptrdiff_t first = 0; first < grid.symbols * DATA; first += layer_gains.shape[1])
        stream.write_next(gains.row(first / bits) + look * bits + first % bits, gains.shape[2]);
    return 0;
}

// The cascade's cheap pass alone, with each codeword's gains made as it is reached, so that they
// never leave the cache. The model's devices, and `scales`, are those of each look in turn; `data` is
// [codeword][look][bit], and `bits` is [device][codeword][layer and bit]. Returns the turns taken in
// all, or 0 as soon as a codeword needs more.
double decode_cheaply(MODEL_PARAMETERS, Array<const float> scales, Array<const Complex> data, double noise,
                      Array<const int32_t> base, int z, int max_iterations, Array<uint8_t> bits) {
    const Grid grid(places, rows);
    const int devices = bits.shape[0], words = bits.shape[1], layers = layer_gains.shape[0], looks = slots.size / devices;
    struct Ends {
        GainStream gains;
        Array<uint8_t> bits;
        int layers, n;
    } ends = {{MODEL, grid, layer_gains, scales, looks}, bits, layers, looks * (int)layer_gains.shape[1]};
    const CheapPass cheap = {
        [](void* own, float* gains) { ((Ends*)own)->gains.write_next((Complex*)gains, ((Ends*)own)->n); },
        [](void* own, ptrdiff_t word, int user) {
            const Ends& ends = *(Ends*)own;
            const ptrdiff_t size = ends.bits.shape[2];
            return ends.bits.row(user / ends.layers) + word * size + user % ends.layers * (size / ends.layers);
        },
        &ends};
    const Scratch<double> noises(words);
    const Scratch<uint8_t> converged(words);
    const Scratch<int32_t> turns(words);
    for (int word = 0; word < words; word++) noises[word] = noise;
    const LdpcJob job = {base, (int)base.shape[0], z, devices * layers, max_iterations, words, words,
                         rails(data), nullptr, noises, nullptr, converged, turns, nullptr, looks, &cheap};
    if (!THIS_VARIANT(ldpc_cascade)(&job)) throw std::bad_alloc();
    int total = 0;
    for (int word = 0; word < words; word++) {
        if (!converged[word]) return 0;
        total += turns[word];
    }
    return total;
}

}  // namespace
