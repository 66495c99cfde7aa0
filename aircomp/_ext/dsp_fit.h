// A device's gains over time and frequency. receiver/estimate/motion.py explains the fit.
#pragma once

#include "dsp_profiles.h"

namespace {

constexpr int MOST_DELAY_MODES = 24, MOST_TIME_MODES = 16;

typedef double Doubles __attribute__((vector_size(4 * LANES), aligned(8)));
constexpr int DOUBLES = LANES / 2, FIT_RUN = 2 * DOUBLES;

constexpr int in_runs(int count) { return (count + FIT_RUN - 1) / FIT_RUN * FIT_RUN; }
INLINE Doubles& vector_at(double* place) { return *(Doubles*)place; }
INLINE Doubles vector_at(const double* place) { return *(const Doubles*)place; }

// out = the sum of `rows`, which lie `stride` apart, times their `factors`. Fills in_runs(count).
NOINLINE void combine(const double* rows, int stride, const double* factors, int height, int count, double* out) {
    for (int i = 0; i < count; i += FIT_RUN) {
        Doubles sums[2][2] = {};
        const auto add = [&](int row, Doubles* own) ALWAYS_INLINE {
            UNROLL for (int v = 0; v < 2; v++) own[v] += vector_at(rows + row * stride + i + v * DOUBLES) * factors[row];
        };
        for (int row = 0; row + 1 < height; row += 2) add(row, sums[0]), add(row + 1, sums[1]);
        if (height % 2) add(height - 1, sums[0]);
        UNROLL for (int v = 0; v < 2; v++) vector_at(out + i + v * DOUBLES) = sums[0][v] + sums[1][v];
    }
}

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
        pairs = delays * (delays + 1) / 2, projections = in_runs(2 * pairs), width = projections + in_runs(2 * delays);
        // For each subcarrier: the modes' products; and their conjugates, then j times those.
        const Scratch<double> table(USED * width), turned(2 * USED * (width - projections));
        memset(table, 0, USED * width * sizeof(double)), memset(turned, 0, 2 * USED * (width - projections) * sizeof(double));
        for (int k = 0; k < USED; k++) {
            Complex128* products = (Complex128*)(table + k * width);
            for (int d = 0; d < delays; d++) {
                for (int e = 0; e <= d; e++) *products++ = modes[d][k].conjugate() * modes[e][k];
                ((Complex128*)(turned + 2 * k * (width - projections)))[d] = modes[d][k].conjugate();
                ((Complex128*)(turned + (2 * k + 1) * (width - projections)))[d] = {modes[d][k].im, modes[d][k].re};
            }
        }
        for (int time = 0; time < times; time++) {
            double own[2 * USED];
            for (int k = 0; k < USED; k++) own[k] = weights[time * USED + k];
            combine(table, width, own, USED, 2 * pairs, by_time + time * width);
            for (int i = 0; i < 2 * USED; i++) own[i] = rails(sums + time * USED)[i];
            combine(turned, width - projections, own, 2 * USED, 2 * delays, by_time + time * width + projections);
        }
    }

    // The log likelihood of the measurements at that speed, but for a constant. If it is over `to_beat`,
    // `out` gets the mean of the gains' posterior at the first `knots` times.
    NOINLINE double solve(int speed, double to_beat, Complex* out, int knots) const {
        const int first = time_bounds[speed], orders = least<int>(time_bounds[speed + 1] - first, MOST_TIME_MODES);
        const int n = orders * delays;
        // The normal equations' lower triangle, column by column, with the conjugate right side as a last row.
        const int height = in_runs(n + 1);
        const Scratch<double> re(n * height), im(n * height), factors(times);
        memset(re, 0, n * height * sizeof(double)), memset(im, 0, n * height * sizeof(double));
        const auto put = [&](int row, int column, Complex128 x) { re[column * height + row] = x.re, im[column * height + row] = x.im; };
        Complex128 total[ROOM / 2];
        for (int a = 0; a < orders; a++) {
            const double* const own = time_modes.row(first + a);
            for (int b = 0; b <= a; b++) {
                for (int time = 0; time < times; time++) factors[time] = own[time] * time_modes[(first + b) * times + time];
                combine(by_time, width, factors, times, 2 * pairs, &total->re);
                for (int d = 0, i = 0; d < delays; d++) {
                    for (int e = 0; e <= d; e++, i++) {
                        if (a != b) put(a * delays + e, b * delays + d, total[i].conjugate());
                        put(a * delays + d, b * delays + e, total[i] + Complex128{(double)(a == b && d == e), 0});
                    }
                }
            }
            combine(by_time + projections, width, own, times, 2 * delays, &total->re);
            for (int d = 0; d < delays; d++) put(n, a * delays + d, total[d].conjugate());
        }

        double evidence = 0;
        for (int j = 0; j < n; j++) {  // Cholesky
            double *const own_re = re + j * height, *const own_im = im + j * height;
            for (int i = j / FIT_RUN * FIT_RUN; i < height; i += FIT_RUN) {
                Doubles sums[2][4] = {};
                for (int k = 0; k < j; k++) {
                    const double x = re[k * height + j], y = im[k * height + j];
                    UNROLL for (int v = 0; v < 2; v++) {
                        const Doubles done_re = vector_at(re + k * height + i + v * DOUBLES), done_im = vector_at(im + k * height + i + v * DOUBLES);
                        sums[v][0] += done_re * x, sums[v][1] += done_im * y, sums[v][2] += done_im * x, sums[v][3] += done_re * y;
                    }
                }
                UNROLL for (int v = 0; v < 2; v++) {
                    vector_at(own_re + i + v * DOUBLES) -= sums[v][0] + sums[v][1];
                    vector_at(own_im + i + v * DOUBLES) -= sums[v][2] - sums[v][3];
                }
            }
            const double pivot = most(own_re[j], 1.0), scale = 1 / sqrt(pivot);  // the prior alone gives 1
            own_re[j] = pivot;
            for (int i = j / FIT_RUN * FIT_RUN; i < j; i++) own_re[i] = own_im[i] = 0;
            for (int i = j; i <= n; i++) own_re[i] *= scale, own_im[i] *= scale;
            evidence += squared(own_re[n]) + squared(own_im[n]) - log(pivot);
        }
        if (!(evidence > to_beat)) return evidence;

        Complex128 amounts[MOST_TIME_MODES * MOST_DELAY_MODES];
        for (int j = n - 1; j >= 0; j--) {
            const double *const own_re = re + j * height, *const own_im = im + j * height;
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
            for (int knot = 0; knot < knots; knot++) {
                const float amount = time_modes.row(first + a)[knot];
                for (int k = 0; k < USED; k++) out[knot * USED + k] += shape[k] * amount;
            }
        }
        return evidence;
    }

private:
    static constexpr int ROOM = in_runs(MOST_DELAY_MODES * (MOST_DELAY_MODES + 1)) + in_runs(2 * MOST_DELAY_MODES);

    const Complex* const sums;
    const float* const weights;
    const Array<const double> time_modes;
    const Array<const int64_t> time_bounds;
    const DelayProfiles& profiles;
    const int times;
    const double size;
    const Scratch<double> by_time;  // [time]: the delay modes' weighted products, then the projections
    Complex128 modes[MOST_DELAY_MODES][USED];
    int delays, pairs, projections, width;
};

// `priors` has each device's delay profile and speed. With `may_search`, both move to likelier
// neighbours: the speed for as long as that helps, and the profile to the best in its row of
// `neighbours`. A speed of -1 starts from the device before's.
// `response` is [device][knot][used subcarrier]; the knots are the first times.
double fit_gains(Array<const Complex> sums, Array<const float> weights, Array<const double> powers,
                 Array<const double> time_modes, Array<const int64_t> time_bounds, Array<const float> modes,
                 Array<const int64_t> bounds, Array<const int64_t> neighbours, bool may_search, Array<int64_t> priors,
                 Array<Complex> response) {
    const DelayProfiles profiles = {modes, {}, bounds};
    for (int device = 0; device < powers.size; device++) {
        GainFit fit(sums.row(device), weights.row(device), time_modes, time_bounds, profiles, powers[device]);
        int64_t &profile = priors.row(device)[0], &speed = priors.row(device)[1];
        if (speed < 0) speed = device ? priors.row(device - 1)[1] : 0;
        double best = -INFINITY;
        const auto is_better = [&](int own_speed) {
            const double evidence = fit.solve(own_speed, best, response.row(device), response.shape[1]);
            return evidence > best ? best = evidence, true : false;
        };
        fit.choose_profile(profile);
        if (!is_better(speed)) memset(response.row(device), 0, response.shape[1] * USED * sizeof(Complex));
        if (!may_search) continue;
        const int64_t first_speed = speed, *const others = neighbours.row(profile);
        for (int step = 1; step >= -1 && speed == first_speed; step -= 2) {
            while (speed + step >= 0 && speed + step + 1 < time_bounds.size && is_better(speed + step)) speed += step;
        }
        for (int i = 0; i < neighbours.shape[1]; i++) {
            if (others[i] < 0) continue;
            fit.choose_profile(others[i]);
            if (is_better(speed)) profile = others[i];
        }
    }
    return 0;
}

}  // namespace
