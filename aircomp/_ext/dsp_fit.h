// A device's gains over time and frequency. receiver/estimate/motion.py explains the fit.
#pragma once

#include "dsp_profiles.h"

namespace {

constexpr int MOST_DELAY_MODES = 24, MOST_TIME_MODES = 16;

// Each unknown is the amount of a time mode times a delay mode, and has a unit normal prior.
class GainFit {
public:
    // `sums` and `weights` are [time][used subcarrier]; `time_modes` is [mode][time].
    GainFit(const Complex* sums, const float* weights, Array<const double> time_modes, Array<const int64_t> time_bounds,
            const DelayProfiles& profiles, double power)
        : sums(sums), weights(weights), time_modes(time_modes), time_bounds(time_bounds), profiles(profiles),
          times(time_modes.shape[1]), size(sqrt(power)), by_time(times * ROOM) {}

    // Projects the measurements on one delay profile's modes, for the calls that follow.
    NOINLINE void choose_profile(int profile) {
        const int first = profiles.bounds[profile];
        delays = least<int>(profiles.bounds[profile + 1] - first, MOST_DELAY_MODES);
        for (int d = 0; d < delays; d++) {
            for (int k = 0; k < USED; k++) modes[d][k] = widened(profiles.value(first + d, k)) * size;
        }
        pairs = delays * (delays + 1) / 2, width = 2 * (pairs + delays);
        const Scratch<Complex128> products(USED * pairs);
        for (int k = 0, i = 0; k < USED; k++) {
            for (int d = 0; d < delays; d++) {
                for (int e = 0; e <= d; e++) products[i++] = modes[d][k].conjugate() * modes[e][k];
            }
        }
        memset(by_time, 0, times * width * sizeof(double));
        for (int time = 0; time < times; time++) {
            double* const own = by_time + time * width;
            for (int k = 0; k < USED; k++) {
                if (weights[time * USED + k] == 0) continue;
                add_scaled(own, &products[k * pairs].re, weights[time * USED + k], 2 * pairs);
                for (int d = 0; d < delays; d++) ((Complex128*)own)[pairs + d] += modes[d][k].conjugate() * widened(sums[time * USED + k]);
            }
        }
    }

    // The log likelihood of the measurements at that speed, but for a constant. With `out`, also
    // the mean of the gains' posterior at the first `knots` times.
    NOINLINE double solve(int speed, Complex* out = nullptr, int knots = 0) const {
        const int first = time_bounds[speed], orders = least<int>(time_bounds[speed + 1] - first, MOST_TIME_MODES);
        const int n = orders * delays;
        // The normal equations' lower triangle, column by column, with the conjugate right side as a last row.
        const Scratch<double> re(n * (n + 1)), im(n * (n + 1));
        const auto put = [&](int row, int column, Complex128 x) { re[column * (n + 1) + row] = x.re, im[column * (n + 1) + row] = x.im; };
        Complex128 total[ROOM / 2];
        for (int a = 0; a < orders; a++) {
            for (int b = 0; b <= a; b++) {
                memset(total, 0, pairs * sizeof(Complex128));
                for (int time = 0; time < times; time++)
                    add_scaled(&total->re, by_time + time * width, time_modes.row(first + a)[time] * time_modes.row(first + b)[time], 2 * pairs);
                for (int d = 0, i = 0; d < delays; d++) {
                    for (int e = 0; e <= d; e++, i++) {
                        if (a != b) put(a * delays + e, b * delays + d, total[i].conjugate());
                        put(a * delays + d, b * delays + e, total[i] + Complex128{(double)(a == b && d == e), 0});
                    }
                }
            }
            memset(total, 0, delays * sizeof(Complex128));
            for (int time = 0; time < times; time++)
                add_scaled(&total->re, by_time + time * width + 2 * pairs, time_modes.row(first + a)[time], 2 * delays);
            for (int d = 0; d < delays; d++) put(n, a * delays + d, total[d].conjugate());
        }

        double evidence = 0;
        for (int j = 0; j < n; j++) {  // Cholesky
            double *__restrict const own_re = re + j * (n + 1), *__restrict const own_im = im + j * (n + 1);
            for (int k = 0; k < j; k++) {
                const double *__restrict const done_re = re + k * (n + 1), *__restrict const done_im = im + k * (n + 1);
                const double x = done_re[j], y = done_im[j];
                for (int i = j; i <= n; i++) own_re[i] -= done_re[i] * x + done_im[i] * y, own_im[i] -= done_im[i] * x - done_re[i] * y;
            }
            const double pivot = most(own_re[j], 1.0), scale = 1 / sqrt(pivot);  // the prior alone gives 1
            own_re[j] = pivot;
            for (int i = j; i <= n; i++) own_re[i] *= scale, own_im[i] *= scale;
            evidence += squared(own_re[n]) + squared(own_im[n]) - log(pivot);
        }
        if (!out) return evidence;

        Complex128 amounts[MOST_TIME_MODES * MOST_DELAY_MODES];
        for (int j = n - 1; j >= 0; j--) {
            const double *const own_re = re + j * (n + 1), *const own_im = im + j * (n + 1);
            Complex128 left = {own_re[n], -own_im[n]};
            for (int i = j + 1; i < n; i++) left = left - Complex128{own_re[i], -own_im[i]} * amounts[i];
            amounts[j] = left * (1 / own_re[j]);
        }
        memset(out, 0, knots * USED * sizeof(Complex));
        for (int a = 0; a < orders; a++) {
            Complex shape[USED] = {};
            for (int d = 0; d < delays; d++) {
                for (int k = 0; k < USED; k++) shape[k] += shortened(modes[d][k] * amounts[a * delays + d]);
            }
            for (int knot = 0; knot < knots; knot++) add_scaled(rails(out + knot * USED), rails(shape), (float)time_modes.row(first + a)[knot], 2 * USED);
        }
        return evidence;
    }

private:
    static constexpr int ROOM = MOST_DELAY_MODES * (MOST_DELAY_MODES + 3);

    const Complex* const sums;
    const float* const weights;
    const Array<const double> time_modes;
    const Array<const int64_t> time_bounds;
    const DelayProfiles& profiles;
    const int times;
    const double size;
    const Scratch<double> by_time;  // [time]: the delay modes' weighted products, then the projections
    Complex128 modes[MOST_DELAY_MODES][USED];
    int delays, pairs, width;

    template <typename T, typename Factor>
    static INLINE void add_scaled(T* __restrict total, const T* __restrict x, Factor factor, int count) {
        for (int i = 0; i < count; i++) total[i] += x[i] * factor;
    }
};

// `priors` has each device's delay profile and speed. Both move to likelier neighbours: the speed
// for as long as that helps, and the profile to the best in its row of `neighbours`.
// `response` is [device][knot][used subcarrier]; the knots are the first times.
double fit_gains(Array<const Complex> sums, Array<const float> weights, Array<const double> powers,
                 Array<const double> time_modes, Array<const int64_t> time_bounds, Array<const float> modes,
                 Array<const int64_t> bounds, Array<const int64_t> neighbours, Array<int64_t> priors, Array<Complex> response) {
    const DelayProfiles profiles = {modes, {}, bounds};
    for (int device = 0; device < powers.size; device++) {
        GainFit fit(sums.row(device), weights.row(device), time_modes, time_bounds, profiles, powers[device]);
        int64_t &profile = priors.row(device)[0], &speed = priors.row(device)[1];
        const auto write = [&] { return fit.solve(speed, response.row(device), response.shape[1]); };
        fit.choose_profile(profile);
        double best = write();
        const int64_t first_speed = speed;
        for (int step = 1; step >= -1 && speed == first_speed; step -= 2) {
            for (; speed + step >= 0 && speed + step + 1 < time_bounds.size; speed += step) {
                const double evidence = fit.solve(speed + step);
                if (!(evidence > best)) break;
                best = evidence;
            }
        }
        if (speed != first_speed) write();
        const int64_t* const others = neighbours.row(profile);
        for (int i = 0; i < neighbours.shape[1]; i++) {
            if (others[i] < 0) continue;
            fit.choose_profile(others[i]);
            if (fit.solve(speed) > best) best = write(), profile = others[i];
        }
    }
    return 0;
}

}  // namespace
