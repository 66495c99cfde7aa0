// Finds steady tones, such as spurs, and subtracts them. receiver/tones.py explains the method.
#pragma once

#include "dsp_fft.h"

namespace {

constexpr int MOST_TONES = 4;  // in a block
constexpr int TONE_RUN = 16;        // samples that are added up before a tone is fitted
// Longer than a training field, so that only a tone is alike after these; and whole cache lines.
constexpr int TONE_LAGS[] = {168, 184, 208};
constexpr int STEADY_STRIDE = 4;  // blocks, of which one is screened for a tone that is in them all
// In units of what white noise gives on average at one lag: the lags' power together, and a tone's energy.
constexpr double SUSPICIOUS = 20, SIGNIFICANT = 60;

struct Tone {
    double speed;          // radians a sample
    Complex128 amplitude;  // at the block's first sample
    int from, to;          // the samples in which it is present
};

double energy_of(const Complex* samples, int count) {
    Floats sums[2] = {};
    for (int n = 0; n + LANES <= count; n += LANES) {
        UNROLL for (int i = 0; i < 2; i++) sums[i] += squared(load(rails(samples + n) + i * LANES));
    }
    return total_of(sums[0] + sums[1]);
}

// Of `span` samples and those TONE_LAGS after them, in units of what white noise gives at one lag.
NOINLINE double likeness(const Complex* samples, int span) {
    Floats energy = {}, re[3] = {}, im[3] = {};
    for (int n = 0; n < 2 * span; n += LANES) {
        const Floats x = load(rails(samples) + n), across = swapped(x);
        energy += x * x;
        UNROLL for (int i = 0; i < 3; i++) {
            const Floats later = load(rails(samples + TONE_LAGS[i]) + n);
            re[i] += later * x, im[i] += later * across;
        }
    }
    double alike = 0;
    for (int i = 0; i < 3; i++) alike += Complex128{total_of(re[i]), total_of(im[i] * pairs_of(-1, 1))}.power();
    const double power = (total_of(energy) + energy_of(samples + span, TONE_LAGS[2])) / (span + TONE_LAGS[2]);
    return power > 1e-30 && power < 1e30 ? alike / (span * squared(power)) : 0;
}

// The middle third rules most blocks out.
bool may_hold_a_tone(const Complex* samples, int count) {
    const int third = (count - TONE_LAGS[2]) / (3 * TONE_RUN) * TONE_RUN;
    return third > 0 && likeness(samples + third, third) > SUSPICIOUS / 3 && likeness(samples, 3 * third) > SUSPICIOUS;
}

class ToneBlock {
public:
    ToneBlock(Complex* samples, int count) : samples(samples), count(count), runs(count / TONE_RUN), sums(runs) {}

    // Returns whether there was one. It looks near a `known` tone first, which saves the spectrum.
    bool subtract_one(Tone& tone, const Tone* known) {
        return (known && subtract_near(known->speed, tone)) || subtract_near(strongest_line(), tone);
    }

    bool subtract_near(double speed, Tone& tone) {
        tone = {speed, {}, 0, count};
        mix_down(tone.speed);
        int first = 0, last = runs;
        for (int step = 0; step < 4; step++) {
            if (step >= 2) choose_runs(first, last);
            tone.speed += level_out(first, last);
        }
        mix_down(tone.speed);
        Complex128 total = {};
        for (int run = first; run < last; run++) total += sums[run];
        const int length = (last - first) * TONE_RUN;
        tone.amplitude = total * (1.0 / length), tone.from = first * TONE_RUN, tone.to = last == runs ? count : last * TONE_RUN;
        if (!(total.power() > SIGNIFICANT * energy_of(samples + tone.from, length))) return false;
        subtract(tone);
        return true;
    }

    // Follows a neighbouring block's tone in from the start or the end, for as long as it is there.
    void follow(Tone tone, bool from_the_start) {
        mix_down(tone.speed);
        double gain = 0, best = 0;
        int length = 0;
        for (int i = 0; i < runs; i++) {
            const Complex128 own = sums[from_the_start ? i : runs - 1 - i];
            gain += 2 * (own * tone.amplitude.conjugate()).re - TONE_RUN * tone.amplitude.power();
            if (gain > best) best = gain, length = i + 1;
        }
        tone.from = from_the_start ? 0 : (runs - length) * TONE_RUN;
        tone.to = from_the_start && length < runs ? length * TONE_RUN : count;
        if (length) subtract(tone);
    }

private:
    Complex* const samples;
    const int count, runs;
    const Scratch<Complex128> sums;

    // Every fourth sample makes a series, and their spectra together say where to look.
    double strongest_line() const {
        const int size = 2 << (31 - __builtin_clz(count - 1));
        const float gain = 1 / sqrt(energy_of(samples, count));
        const Scratch<float> memory(4 * (size + 16));
        const auto plane = [&](int index) { return memory + index * (size + 16); };
        Planes x = {plane(0), plane(1)}, spare = {plane(2), plane(3)};
        for (int n = 0; n + LANES <= count; n += LANES) {
            const Phasors own = load_phasors(samples + n);
            store(x.re + n, own.re * gain), store(x.im + n, own.im * gain);
        }
        for (int n = count / LANES * LANES; n < size; n++) x.re[n] = x.im[n] = 0;
        fft<LARGEST_FFT>(x, spare, size / 4, 4);
        int peak = 0;
        float highest = 0;
        for (int bin = 0; bin < size / 4; bin++) {
            const Four power = Pair<Four>{((Four*)x.re)[bin], ((Four*)x.im)[bin]}.power();
            if (const float total = (power[0] + power[1]) + (power[2] + power[3]); total > highest) highest = total, peak = bin;
        }
        double best = 0, best_power = -1;
        for (int alias = 0; alias < 4; alias++) {
            const double speed = TURN * (peak + alias * size / 4) / size;
            const Complex128 step = phasor(-speed);
            Complex128 total = {};
            for (int i = 3; i >= 0; i--) total = total * step + Complex128{x.re[4 * peak + i], x.im[4 * peak + i]};
            if (total.power() > best_power) best_power = total.power(), best = speed;
        }
        return best;
    }

    static void fill_ramp(double speed, Complex* ramp) {
        const Complex128 step = phasor(speed);
        Complex128 rotor = {1, 0};
        for (int n = 0; n < TONE_RUN; n++, rotor *= step) ramp[n] = shortened(rotor);
    }

    void mix_down(double speed) {
        Complex ramp[TONE_RUN];
        fill_ramp(-speed, ramp);
        const Complex128 step = phasor(-speed * TONE_RUN);
        Complex128 rotor = {1, 0};
        for (int run = 0; run < runs; run++, rotor *= step) {
            Floats sum = {};
            UNROLL for (int n = 0; n < 2 * TONE_RUN; n += LANES) sum += complex_product(load(rails(samples + run * TONE_RUN) + n), load(rails(ramp) + n));
            sum = lane_sums<2>(sum);
            sums[run] = Complex128{sum[0], sum[1]} * rotor;
        }
    }

    // One Gauss-Newton step. Returns the speed that it took out of the sums.
    double level_out(int first, int last) {
        Complex128 total = {}, moment = {};
        for (int run = first; run < last; run++) total += sums[run], moment += sums[run] * (run - (first + last - 1) / 2.0);
        const double limit = M_PI / (last - first), weight = total.power() * squared<double>(last - first) / 12;
        const double turn = weight > 0 ? most(-limit, least((moment * total.conjugate()).im / weight, limit)) : 0;
        const Complex128 step = phasor(-turn);
        Complex128 rotor = {1, 0};
        for (int run = 0; run < runs; run++, rotor *= step) sums[run] *= rotor;
        return turn / TONE_RUN;
    }

    // A tone may begin or end once in a block.
    void choose_runs(int& first, int& last) const {
        Complex128 head = {}, tail = {};
        double best = -1;
        for (int length = 1; length <= runs; length++) {
            head += sums[length - 1], tail += sums[runs - length];
            // Compared without dividing, which would take most of the time.
            if (head.power() * (last - first) > best * length) best = head.power(), first = 0, last = length;
            if (tail.power() * (last - first) > best * length) best = tail.power(), first = runs - length, last = runs;
        }
    }

    void subtract(const Tone& tone) {
        Complex ramp[TONE_RUN];
        fill_ramp(tone.speed, ramp);
        const Complex128 step = phasor(tone.speed * TONE_RUN);
        Complex128 rotor = tone.amplitude * phasor(tone.speed * tone.from);
        int first = tone.from;
        for (; first + TONE_RUN <= tone.to; first += TONE_RUN, rotor *= step) {
            const Floats own = pairs_of(shortened(rotor));
            float* const out = rails(samples + first);
            UNROLL for (int n = 0; n < 2 * TONE_RUN; n += LANES) store(out + n, load(out + n) - complex_product(load(rails(ramp) + n), own));
        }
        for (int n = 0; first + n < tone.to; n++) samples[first + n] = samples[first + n] - ramp[n] * shortened(rotor);
    }
};

// Splits `samples` evenly into blocks of at most `longest`. Returns the tones' mean power. If that
// is zero, `out` is of no use; else it has the samples without them. With `only_if_steady`, a tone
// that is in only a few blocks may be missed, and each block starts from the one before.
double remove_tones(Array<const Complex> samples, int longest, bool only_if_steady, Array<Complex> out) {
    const int blocks = (samples.size + longest - 1) / longest;
    const auto start = [&](int block) { return samples.size * block / blocks; };
    const auto length = [&](int block) { return (int)(start(block + 1) - start(block)); };
    bool is_suspected = !only_if_steady;
    for (int block = blocks - 1; block >= 0 && !is_suspected; block -= STEADY_STRIDE)
        is_suspected = may_hold_a_tone(samples + start(block), length(block));
    if (!is_suspected) return 0;
    const Scratch<Tone[MOST_TONES]> tones(blocks);
    const Scratch<int> found(blocks);
    double energy = 0;
    for (int block = 0; block < blocks; block++) {
        int& count = found[block] = 0;
        if (!may_hold_a_tone(samples + start(block), length(block))) continue;
        // Until the first tone, only what must be looked at is copied.
        if (energy == 0) memcpy(out + start(block), samples + start(block), length(block) * sizeof(Complex));
        ToneBlock own(out + start(block), length(block));
        const auto known = [&] { return only_if_steady && block && count < found[block - 1] ? &tones[block - 1][count] : nullptr; };
        while (own.subtract_one(tones[block][count], known())) {
            if (energy == 0) {
                memcpy(out, samples, start(block) * sizeof(Complex));
                memcpy(out + start(block + 1), samples + start(block + 1), (samples.size - start(block + 1)) * sizeof(Complex));
            }
            const Tone& tone = tones[block][count++];
            energy += tone.amplitude.power() * (tone.to - tone.from);
            if (count == MOST_TONES || !may_hold_a_tone(out + start(block), length(block))) break;
        }
    }
    for (int block = 0; energy > 0 && block < blocks; block++) {
        ToneBlock own(out + start(block), length(block));
        for (int other = block - 1; other <= block + 1; other += 2) {
            for (int i = 0; other >= 0 && other < blocks && i < found[other]; i++) {
                Tone tone = tones[other][i];
                bool is_new = other < block ? tone.to == length(other) : tone.from == 0;
                for (int j = 0; j < found[block]; j++)
                    is_new &= fabs(remainder(tone.speed - tones[block][j].speed, TURN)) > M_PI / length(block);
                tone.amplitude *= phasor(tone.speed * (start(block) - start(other)));
                if (is_new) own.follow(tone, other < block);
            }
        }
    }
    return energy / most<ptrdiff_t>(samples.size, 1);
}

}  // namespace
