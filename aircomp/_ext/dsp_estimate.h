// Which slots are in use, and each device's channel.
#pragma once

#include "dsp_profiles.h"
#include "dsp_tracking.h"

namespace {

constexpr double WEAKEST_PILOTS = 25;  // their coherent energy, over the noise
// Estimates are never better than this (37 dB), whatever the noise.
constexpr double LEAST_NOISE = 2e-4;

INLINE bool is_erased(const Complex* windows) { return windows[0].power() + windows[TRAINING_WINDOWS * USED - 1].power() == 0; }

// From the difference between the two long symbols, before any offset is known.
double rough_noise(Array<const Complex> training) {
    double total = 0;
    int heard = 0;
    for (int slot = 0; slot < training.shape[0]; slot++) {
        const Complex* const long_symbols = training.row(slot) + 2 * USED;
        for (int k = 0; k < USED; k++) total += (long_symbols[k] - long_symbols[USED + k]).power();
        heard += !is_erased(training.row(slot));
    }
    return most(total / (2 * USED * most(heard, 1)), 1e-12);
}

struct Measurement {
    Complex128 weighted[USED];  // every known symbol referred to time zero, times its energy
    double long_power;
    double residual_energy;  // of the differences between repeated windows, which is all noise
};

// `times` are the windows', and `known` is the short and then the long training symbol.
Measurement measure(const Complex* windows, const double* times, const Track& track, Complex wander,
                    const Complex128* known) {
    Complex128 level[TRAINING_WINDOWS][USED];
    for (int window = 0; window < TRAINING_WINDOWS; window++) {
        phase_ramp(-track.carrier * times[window], -track.clock * times[window], level[window]);
        for (int k = 0; k < USED; k++) level[window][k] *= widened(windows[window * USED + k] * wander.conjugate());
    }
    Measurement out = {};
    for (int k = 0; k < USED; k++) {
        const Complex128 short_sum = level[0][k] + level[1][k], long_sum = level[2][k] + level[3][k];
        out.weighted[k] = short_sum * known[k].conjugate() + long_sum * known[USED + k].conjugate();
        out.long_power += long_sum.power() / (4 * USED);
        out.residual_energy += ((level[0][k] - level[1][k]).power() + (level[2][k] - level[3][k]).power()) / 2;
    }
    return out;
}

struct Slot {
    int number;
    const Complex* windows;
    const double* times;
    const Complex128* known;
    const double* weights;  // that the delay profiles were made for
    Complex* wander;
    Track track = {};
    Measurement measured = {};
    double power = 0;
    int profile = 0;

    Measurement measure_training(Complex first_wander) const { return measure(windows, times, track, first_wander, known); }
    double training_weight(int k) const { return is_erased(windows) ? 0 : 2 * (known[k].power() + known[USED + k].power()); }
};

// Version 1: the training fields give the gains, and four fixed pilots add to them.
void measure_with_fixed_pilots(Tracker& tracker, Slot& slot, double wander_step) {
    slot.track = tracker.track_fixed(slot.number, wander_step, slot.wander);
    slot.measured = slot.measure_training(*slot.wander);
    for (int p = 0; p < PILOTS; p++) {
        const int k = CARRIERS.pilot_column[p];
        slot.measured.weighted[k] += slot.track.gains[p] * (slot.weights[k] - slot.training_weight(k));
    }
}

// Version 2: the pilots visit every subcarrier, so they give the gains, and the gains then the wander.
void measure_with_moving_pilots(Tracker& tracker, Slot& slot, const DelayProfiles& profiles, double wander_step,
                                double noise, Complex* response) {
    // A channel without echoes stands in where the long symbols were blanked.
    Complex128 plain[USED];
    phase_ramp(0, -TURN * BACK_OFF / FFT_SIZE, plain);
    for (int k = 0; k < USED; k++) {
        const Complex128 long_sum = widened(slot.windows[2 * USED + k] + slot.windows[3 * USED + k]);
        response[k] = shortened(long_sum * slot.known[USED + k].conjugate() + plain[k] * (0.3 * sqrt(noise)));
    }
    slot.track = tracker.find_moving(slot.number, response);
    for (int pass = 0; pass < 2; pass++) {
        if (pass) tracker.follow_wander(response, wander_step, slot.wander);
        slot.measured = slot.measure_training(pass ? *slot.wander : Complex{1, 0});
        double energy[USED], total = 0;
        tracker.add_by_subcarrier(slot.measured.weighted, energy);
        for (int k = 0; k < USED; k++) {
            const double own = energy[k] + slot.training_weight(k);
            if (own == 0) continue;
            total += slot.measured.weighted[k].power() / squared(own) - noise / own;
            slot.measured.weighted[k] = slot.measured.weighted[k] * (slot.weights[k] / own);
        }
        slot.power = most(total / USED, 1e-3 * noise);
        slot.profile = profiles.smooth(slot.measured.weighted, slot.power, most(noise, LEAST_NOISE * slot.power), response);
    }
    tracker.compare(response, slot.track);
}

// The highest mean of four symbols' powers, over the mean of all.
double burstiness(Array<const float> powers) {
    float highest = 0, total = 1e-30f;
    for (int i = 0; i + 4 <= powers.size; i++) highest = most(highest, (powers[i] + powers[i + 1]) + (powers[i + 2] + powers[i + 3]));
    for (int i = 0; i < powers.size; i++) total += powers[i];
    return highest / 4 / (total / powers.size);
}

// Fills a row of each output for every slot in use, and -1 into the rest of `slots`. A slot is in
// use if its pilots stand out, and its SNR is over `weakest_device`. `times` and `known` have a row
// for each slot, as `measure` takes them. `columns` is where the pilots lie, or empty for version 1.
// `found` gets the noise variance; the power of the error that motion leaves, which that includes, or
// zero if it is slight; and the symbols' `burstiness`.
double estimate(Array<const Complex> training, Array<const Complex> pilots, Array<const float> powers, double common_clock,
                double wander_step, double weakest_device, Array<const Complex> pilot_cover, Array<const uint8_t> columns,
                Array<const double> times, Array<const Complex128> known, Array<const double> weights,
                Array<const float> modes, Array<const double> strengths, Array<const int64_t> bounds,
                Array<int64_t> slots, Array<Complex> response, Array<double> carrier, Array<double> clock,
                Array<Complex> wander, Array<int64_t> priors, Array<double> found) {
    const int count = slots.size, symbols = pilots.shape[0];
    const DelayProfiles profiles = {modes, strengths, bounds};
    const double rough = rough_noise(training);
    Tracker tracker(pilots, pilot_cover, columns, count, rough, common_clock);
    Slot all[MAX_SLOTS];
    double residual = 0, all_power = 0, slow = 0, freedom = 0, pilot_residual = 0, pilot_freedom = 0;
    for (int number = 0; number < count; number++) {
        Slot& slot = all[number];
        slot = {number, training.row(number), times.row(number), known.row(number), weights, wander.row(number)};
        if (columns.size) measure_with_moving_pilots(tracker, slot, profiles, wander_step, rough, response.row(number));
        else measure_with_fixed_pilots(tracker, slot, wander_step);
        residual += slot.track.residual_energy + slot.measured.residual_energy;
        all_power += slot.measured.long_power, slow += slot.track.slow_energy;
        // Each slot's fit uses up about four gains, and two more for its offsets and wander.
        freedom += slot.track.heard + (is_erased(slot.windows) ? 0 : 2 * USED) - PILOTS - 2;
        pilot_residual += slot.track.residual_energy, pilot_freedom += slot.track.heard - PILOTS - 2;
        slots[number] = -1;
    }
    const double noise = most(most(residual / most(freedom, 1.0), LEAST_NOISE * all_power), 1e-20);
    // Under the wrong phase cover the training is as clean as ever, and only the pilots are noise.
    const double pilot_noise = most(noise, pilot_residual / most(pilot_freedom, 1.0));

    // Noise alone gives each part of each pilot's series one variance of slow error.
    const double parts = count * PILOTS * SLOW_PARTS, excess = slow - noise * parts;
    const bool is_moving = excess > 4 * sqrt(parts) * noise && excess / (PILOTS * symbols) > 0.002 * all_power;
    found[0] = noise, found[1] = is_moving ? excess / (PILOTS * symbols) : 0, found[2] = burstiness(powers);

    for (int number = 0, device = 0; number < count; number++) {
        Slot& slot = all[number];
        if (!columns.size) slot.power = most(slot.measured.long_power - noise / 2, 1e-3 * noise);
        if (!(slot.power > weakest_device * noise && slot.track.coherent_energy > WEAKEST_PILOTS * pilot_noise)) continue;
        if (!columns.size) slot.profile = profiles.smooth(slot.measured.weighted, slot.power, noise, response.row(number));
        memmove(response.row(device), response.row(number), USED * sizeof(Complex));
        memmove(wander.row(device), wander.row(number), symbols * sizeof(Complex));
        slots[device] = number, carrier[device] = slot.track.carrier, clock[device] = slot.track.clock;
        priors.row(device)[0] = slot.profile, priors.row(device)[1] = 0;
        device++;
    }
    return 0;
}

}  // namespace
