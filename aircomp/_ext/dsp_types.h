// What the signal-processing kernels share: arrays, complex numbers and the OFDM numerology.
#pragma once

#include <math.h>

#include "dsp_table.h"
#include "scratch.h"
#include "simd.h"

namespace {

// std::complex checks every product for NaN, and its functions would be shared between variants.
template <typename T>
struct Pair {
    T re, im;

    INLINE Pair operator+(Pair b) const { return {re + b.re, im + b.im}; }
    INLINE Pair operator-(Pair b) const { return {re - b.re, im - b.im}; }
    INLINE Pair operator*(Pair b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    INLINE Pair operator*(T b) const { return {re * b, im * b}; }
    INLINE void operator+=(Pair b) { *this = *this + b; }
    INLINE void operator*=(Pair b) { *this = *this * b; }
    INLINE Pair conjugate() const { return {re, -im}; }
    INLINE T power() const { return re * re + im * im; }
};

using Complex = Pair<float>;
using Complex128 = Pair<double>;
using Phasors = Pair<Floats>;  // LANES complex numbers

INLINE Complex128 widened(Complex x) { return {x.re, x.im}; }
INLINE Complex shortened(Complex128 x) { return {(float)x.re, (float)x.im}; }
INLINE Complex128 phasor(double radians) { return {cos(radians), sin(radians)}; }
INLINE Floats pairs_of(Complex x) { return pairs_of(x.re, x.im); }
INLINE Phasors splat(Complex x) { return {splat(x.re), splat(x.im)}; }
INLINE const float* rails(const Complex* x) { return &x->re; }
INLINE float* rails(Complex* x) { return &x->re; }

INLINE Phasors load_phasors(const Complex* from) {
    Phasors x;
    load_parts(rails(from), x.re, x.im);
    return x;
}

template <typename T>
struct Array {
    T* data;
    ptrdiff_t size, shape[3];

    INLINE operator T*() const { return data; }
    INLINE T* row(ptrdiff_t index) const { return data + index * (size / shape[0]); }
};

template <typename T>
INLINE T least(T a, T b) { return b < a ? b : a; }
template <typename T>
INLINE T most(T a, T b) { return b > a ? b : a; }

constexpr double TURN = 2 * M_PI;
constexpr int FFT_SIZE = 64, CYCLIC_PREFIX = 16, SYMBOL_SAMPLES = 80;
constexpr int USED = 52, DATA = 48, PILOTS = 4, MAX_SLOTS = 8;
constexpr int TRAINING_WINDOWS = 4;  // for each slot: two of the short field, then the long symbols
constexpr int BACK_OFF = 6;          // as in receiver/demodulate.py

struct Carriers {
    int used[USED] = {}, data[DATA] = {}, pilots[PILOTS] = {};
    int data_column[DATA] = {}, pilot_column[PILOTS] = {};  // places among the used ones

    constexpr Carriers() {
        for (int column = 0, d = 0, p = 0; column < USED; column++) {
            const int k = used[column] = column - USED / 2 + (column >= USED / 2);
            if (k * k == 7 * 7 || k * k == 21 * 21) {
                pilot_column[p] = column, pilots[p++] = k;
            } else {
                data_column[d] = column, data[d++] = k;
            }
        }
    }
};

constexpr Carriers CARRIERS;

// exp(2 pi j turns), to 1e-6, for turns of under 2^22.
template <typename Vector>
INLINE Pair<Vector> phasors(Vector turns) {
    const Vector rounder = 12582912.0f - Vector{};  // 1.5 * 2^23: adding it leaves an integer
    const Vector x = (turns - ((turns + rounder) - rounder)) * (float)(TURN / 4), xx = x * x;
    Pair<Vector> quarter = {1 + xx * (-1 / 2.0f + xx * (1 / 24.0f + xx * (-1 / 720.0f + xx * (1 / 40320.0f)))),
                            x * (1 + xx * (-1 / 6.0f + xx * (1 / 120.0f + xx * (-1 / 5040.0f + xx * (1 / 362880.0f)))))};
    quarter *= quarter;
    return quarter * quarter;
}

// out[column] = exp(j (radians + k * radians_a_carrier)) for each used subcarrier k.
NOINLINE void phase_ramp(double radians, double radians_a_carrier, Complex128* out) {
    Complex128 rotor = phasor(radians + CARRIERS.used[0] * radians_a_carrier);
    const Complex128 turn = phasor(radians_a_carrier);
    for (int column = 0; column < USED; column++) {
        out[column] = rotor;
        rotor *= CARRIERS.used[column] == -1 ? turn * turn : turn;
    }
}

}  // namespace
