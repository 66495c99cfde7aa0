// A slot's carrier offset, clock offset and phase wander, from its pilots over a whole frame.
// receiver/estimate/channel_model.py defines them.
#pragma once

#include "dsp_fft.h"

namespace {

constexpr double CLOCK_PER_PPM = TURN * SYMBOL_SAMPLES / FFT_SIZE * 1e-6;
constexpr double CARRIER_SEARCH = 0.8;  // 16 kHz at 10 MS/s
constexpr double CLOCK_SEARCH = 25 * CLOCK_PER_PPM, CLOCK_PRIOR = 10 * CLOCK_PER_PPM;
constexpr int REFINEMENTS = 3;
constexpr int SLOW_PARTS = 6;  // of a frame, over each of which an error that lasts is added up

using Pilots = Pair<Four>;  // a lane for each position

// Unit phasors that follow `evidence`: each symbol's values times their conjugate model.
// Two-sided exponential averaging is the steady-state Kalman smoother of a random walk.
NOINLINE void smooth_phase(const Complex* evidence, int symbols, double noise, double wander_step, Complex* out) {
    Complex128 energy = {};
    for (int i = 0; i < symbols; i++) energy += widened(evidence[i]);
    const float memory = 1 / (1 + sqrt(wander_step * 2 * sqrt(energy.power()) / (symbols * noise)));
    const Scratch<Complex> later(symbols);
    Complex forward = {}, backward = {};
    for (int i = 0, j = symbols - 1; i < symbols; i++, j--) {
        out[i] = forward = evidence[i] + forward * memory;
        later[j] = backward * memory;
        backward = evidence[j] + backward * memory;
    }
    for (int i = 0; i < symbols; i++) {
        const Complex total = Complex{1e-18f, 0} + out[i] + later[i];  // no evidence means no turn
        out[i] = total * (1 / sqrtf(total.power() + 1e-37f));
    }
}

// The same for each row of `evidence`, which is over the noise already.
double smooth_phases(Array<const Complex> evidence, double wander_step, Array<Complex> wander) {
    for (int row = 0; row < evidence.shape[0]; row++) smooth_phase(evidence.row(row), evidence.shape[1], 1, wander_step, wander.row(row));
    return 0;
}

struct Track {
    double carrier, clock;
    Complex128 gains[PILOTS];  // on each pilot subcarrier, once the offsets and the wander are undone
    double coherent_energy;    // that follows the two offsets; noise alone gives about ten variances
    double residual_energy;    // left unexplained
    double heard;              // how many of its pilots were not erased
    double slow_energy;        // the part of that which lasts, as when the channel moves
};

class Tracker {
public:
    // Pilots that are exactly zero count as erased. `noise` is a first guess at its variance.
    // `common_clock` is what the carrier offset suggests.
    Tracker(Array<const Complex> pilots, const Complex* cover, const uint8_t* columns, int slots, double noise, double common_clock)
        : pilots(pilots),
          cover(cover),
          columns(columns),
          slots(slots),
          symbols(pilots.shape[0]),
          visits((symbols + slots - 1) / slots),
          size(2 << (31 - __builtin_clz(2 * visits - 1))),
          noise(noise),
          common_clock(common_clock),
          memory(3 * visits),
          planes(4 * (size + 4)),
          is_heard(visits),
          series(memory),
          level(series + visits),
          model(level + visits) {}

    // Of pilots that stay on their subcarriers.
    NOINLINE Track track_fixed(int slot, double wander_step, Complex* wander) {
        collect(slot);
        Track found = find_offsets();
        for (int visit = 0; visit < visits; visit++) model[visit] = mean;
        undo_wander(wander_step, wander);
        Pilots total = {};
        for (int visit = 0; visit < visits; visit++) total += level[visit];
        const Pilots gains = total * (1 / heard);
        for (int visit = 0; visit < visits; visit++) model[visit] = gains;
        for (int p = 0; p < PILOTS; p++) found.gains[p] = Complex128{gains.re[p], gains.im[p]} * (1 / sqrt(slots));
        measure_residual(found);
        return found;
    }

    // Pilots that move are first matched with a `rough` response, after which each position is a
    // steady series again. The calls below go on from here.
    NOINLINE Track find_moving(int slot, const Complex* rough) {
        double energy = 1e-30;
        for (int k = 0; k < USED; k++) energy += rough[k].power();
        collect(slot), look_up(rough, sqrt(USED / energy));
        for (int visit = 0; visit < visits; visit++) series[visit] *= model[visit].conjugate() * clock_turn(visit, common_clock);
        const Track found = find_offsets();
        collect(slot);
        for (int visit = 0; visit < visits; visit++) series[visit] *= clock_turn(visit, found.clock);
        undo_offsets(found);
        return found;
    }

    // Adds each subcarrier's pilots, times what was sent, to `sums`, and gives the `energy` sent.
    NOINLINE void add_by_subcarrier(Complex128* sums, double* energy) const {
        const double amplitude = sqrt(slots);
        for (int k = 0; k < USED; k++) energy[k] = 0;
        for (int p = 0; p < PILOTS; p++) {
            for (int visit = 0; visit < counts[p]; visit++) {
                const int k = column_at(visit, p);
                sums[k] += Complex128{level[visit].re[p], level[visit].im[p]} * amplitude, energy[k] += slots * is_heard[visit][p];
            }
        }
    }

    void follow_wander(const Complex* response, double wander_step, Complex* wander) {
        look_up(response, sqrt(slots));
        undo_wander(wander_step, wander);
    }

    void compare(const Complex* response, Track& found) {
        look_up(response, sqrt(slots));
        measure_residual(found);
    }

private:
    const Complex *const pilots, *const cover;
    const uint8_t* const columns;  // [symbol][position]
    const int slots, symbols, visits, size;
    const double noise, common_clock;
    const Scratch<Pilots> memory;
    const Scratch<Four> planes, is_heard;
    Pilots* const series;  // [visit]: the slot's uncovered pilots, of symbol first + visit * slots
    Pilots* const level;   // the same with the offsets undone
    Pilots* const model;   // what is expected of `level`
    Pilots mean;           // of `level`
    int first[PILOTS];
    Four counts, heard;

    // From values[symbol][position], or with one column from values[symbol].
    INLINE Pilots at_visit(const Complex* values, int columns, int visit) const {
        Complex own[PILOTS];
        UNROLL for (int p = 0; p < PILOTS; p++) own[p] = values[least(first[p] + visit * slots, symbols - 1) * columns + p % columns];
        return {Four{own[0].re, own[1].re, own[2].re, own[3].re}, Four{own[0].im, own[1].im, own[2].im, own[3].im}};
    }

    void collect(int slot) {
        for (int p = 0; p < PILOTS; p++) {
            first[p] = (slot - p + PILOTS * slots) % slots;
            counts[p] = (symbols - first[p] + slots - 1) / slots;
        }
        heard = Four{} + 1e-9f;
        for (int visit = 0; visit < visits; visit++) {
            const Pilots uncovered = at_visit(pilots, PILOTS, visit) * at_visit(cover, PILOTS, visit).conjugate();
            heard += is_heard[visit] = ((float)visit < counts) & (uncovered.power() > 0) ? Four{} + 1 : Four{};
            series[visit] = uncovered * is_heard[visit];
        }
    }

    INLINE int column_at(int visit, int p) const { return columns[least(first[p] + visit * slots, symbols - 1) * PILOTS + p]; }

    NOINLINE void look_up(const Complex* response, float scale) {
        for (int visit = 0; visit < visits; visit++) {
            Complex own[PILOTS];
            UNROLL for (int p = 0; p < PILOTS; p++) own[p] = response[column_at(visit, p)] * scale;
            model[visit] = {Four{own[0].re, own[1].re, own[2].re, own[3].re}, Four{own[0].im, own[1].im, own[2].im, own[3].im}};
        }
    }

    // Undoes what a clock offset does to a pilot, beyond what it does to version 1's at that position.
    INLINE Pilots clock_turn(int visit, double clock) const {
        int lever[PILOTS];
        UNROLL for (int p = 0; p < PILOTS; p++)
            lever[p] = (CARRIERS.used[column_at(visit, p)] - CARRIERS.pilots[p]) * (2 * (first[p] + visit * slots) - (symbols - 1));
        return phasors(Four{(float)lever[0], (float)lever[1], (float)lever[2], (float)lever[3]} * (float)(-clock / (2 * TURN)));
    }

    NOINLINE Track find_offsets() {
        Track found = {};
        search_offsets(found);
        for (int step = 0; step < REFINEMENTS; step++) refine_offsets(found);
        mean = undo_offsets(found).total * (1 / heard);
        for (int p = 0; p < PILOTS; p++) found.coherent_energy += (heard * mean.power())[p], found.heard += heard[p];
        return found;
    }

    NOINLINE void undo_wander(double wander_step, Complex* wander) {
        const Scratch<Complex> evidence(symbols + slots);
        memset(evidence, 0, (symbols + slots) * sizeof(Complex));
        for (int visit = 0; visit < visits; visit++) {
            const Pilots own = level[visit] * model[visit].conjugate();
            UNROLL for (int p = 0; p < PILOTS; p++) evidence[first[p] + visit * slots] += {own.re[p], own.im[p]};
        }
        smooth_phase(evidence, symbols, noise, wander_step, wander);
        for (int visit = 0; visit < visits; visit++) level[visit] *= at_visit(wander, 1, visit).conjugate();
    }

    NOINLINE void measure_residual(Track& found) const {
        Four residual = {}, slow = {};
        for (int part = 0; part < SLOW_PARTS; part++) {
            Pilots total = {};
            Four weight = {};
            for (int visit = visits * part / SLOW_PARTS; visit < visits * (part + 1) / SLOW_PARTS; visit++) {
                const Pilots expected = model[visit] * is_heard[visit], error = level[visit] - expected;
                residual += error.power(), total += error * expected.conjugate(), weight += expected.power();
            }
            slow += total.power() / (weight + 1e-30f);
        }
        for (int p = 0; p < PILOTS; p++) found.residual_energy += residual[p], found.slow_energy += slow[p];
    }

    // The grid point at which the four pilots' periodograms add up highest.
    void search_offsets(Track& found) const {
        const auto plane = [&](int index) { return (float*)(planes + index * (size + 4)); };
        Planes spectra = {plane(0), plane(1)}, spare = {plane(2), plane(3)};
        for (int n = 0; n < size; n++) {
            ((Four*)spectra.re)[n] = n < visits ? series[n].re : Four{};
            ((Four*)spectra.im)[n] = n < visits ? series[n].im : Four{};
        }
        fft<LARGEST_FFT>(spectra, spare, size, PILOTS);

        const double bin_width = TURN / (size * slots), outer = CARRIERS.pilots[PILOTS - 1];
        const int carrier_bins = least<int>(CARRIER_SEARCH / bin_width, size / 2 - 1);
        const int lowest = floor((least(common_clock, 0.0) - CLOCK_SEARCH) * outer / bin_width + 0.5);
        const int highest = floor((most(common_clock, 0.0) + CLOCK_SEARCH) * outer / bin_width + 0.5);
        const int reach = carrier_bins + most(-lowest, highest), span = 2 * reach + 1;
        const int padded = (span + 3) / 4 * 4 + LANES;
        const Scratch<float> power(PILOTS * padded), totals(padded);
        for (int n = 0; n < padded; n += 4) {
            Four square[4];
            UNROLL for (int i = 0; i < 4; i++) {
                const int bin = (n + i - reach) & (size - 1);
                square[i] = Pilots{((Four*)spectra.re)[bin], ((Four*)spectra.im)[bin]}.power();
            }
            UNROLL for (int p = 0; p < PILOTS; p++)
                *(Four*)(power + p * padded + n) = Four{square[0][p], square[1][p], square[2][p], square[3][p]};
        }
        float best = -1;
        for (int clock = lowest; clock <= highest; clock++) {
            const float* row[PILOTS];
            for (int p = 0; p < PILOTS; p++)
                row[p] = power + p * padded + reach - carrier_bins + (int)floor(clock * CARRIERS.pilots[p] / outer + 0.5);
            Floats peak = {};
            for (int n = 0; n <= 2 * carrier_bins; n += LANES) {
                const Floats total = (load(row[0] + n) + load(row[1] + n)) + (load(row[2] + n) + load(row[3] + n));
                store(totals + n, total);
                peak = larger(lane_numbers() <= 2 * carrier_bins - n ? total : Floats{}, peak);
            }
            if (lane_maxima<1>(peak)[0] <= best) continue;
            best = lane_maxima<1>(peak)[0];
            int n = 0;
            while (n < 2 * carrier_bins && totals[n] != best) n++;
            found.carrier = (n - carrier_bins) * bin_width, found.clock = clock * bin_width / outer;
        }
    }

    struct Sums {
        Pilots total, moment;  // the latter about each position's middle visit
    };

    Sums undo_offsets(const Track& offsets) const {
        // A few rotors take turns, so that none waits for its own product or gathers much error.
        constexpr int ROTORS = 4;
        Pilots rotor[ROTORS], turn;
        for (int p = 0; p < PILOTS; p++) {
            const double speed = offsets.carrier + CARRIERS.pilots[p] * offsets.clock;
            const Complex128 start = phasor(-speed * (first[p] - (symbols - 1) / 2.0)), step = phasor(-speed * slots);
            Complex128 steps = {1, 0};
            for (int i = 0; i < ROTORS; i++, steps *= step) rotor[i].re[p] = (start * steps).re, rotor[i].im[p] = (start * steps).im;
            turn.re[p] = steps.re, turn.im[p] = steps.im;
        }
        Sums sums = {};
        Four place = (1 - counts) / 2;
        for (int visit = 0; visit < visits; visit += ROTORS) {
            UNROLL for (int i = 0; i < ROTORS; i++) {
                if (visit + i >= visits) break;
                const Pilots own = level[visit + i] = series[visit + i] * rotor[i];
                sums.total += own, sums.moment += own * place;
                rotor[i] *= turn, place += 1;
            }
        }
        return sums;
    }

    // One Gauss-Newton step: fit a line over the subcarriers to each pilot's remaining speed.
    void refine_offsets(Track& found) const {
        const Sums sums = undo_offsets(found);
        double weights = 0, by_k = 0, by_k_squared = noise / (2 * squared(CLOCK_PRIOR));
        double pull = 0, pull_by_k = by_k_squared * (common_clock - found.clock);
        for (int p = 0; p < PILOTS; p++) {
            const Complex128 total = {sums.total.re[p], sums.total.im[p]}, moment = {sums.moment.re[p], sums.moment.im[p]};
            const double k = CARRIERS.pilots[p], count = most(heard[p], 1.0f);
            const double weight = total.power() / count * squared(slots) * (squared(count) - 1) / 12;
            const double speed_times_weight = (moment * total.conjugate()).im * slots / count;
            weights += weight, by_k += weight * k, by_k_squared += weight * k * k;
            pull += speed_times_weight, pull_by_k += speed_times_weight * k;
        }
        const double determinant = weights * by_k_squared - by_k * by_k;
        if (!(determinant > 0)) return;
        found.carrier += (pull * by_k_squared - pull_by_k * by_k) / determinant;
        found.clock += (pull_by_k * weights - pull * by_k) / determinant;
    }
};

}  // namespace
