"""From a legacy 802.11 frame's samples to soft bits and measurements of its channel."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from aircomp.arrays import Complex, Complex128, Doubles, Floats
from aircomp.jit import kernel
from aircomp.phy.ofdm import (
    CYCLIC_PREFIX,
    DATA,
    DATA_COLUMNS,
    FFT_SIZE,
    PILOT_COLUMNS,
    PILOTS,
    SYMBOL_SAMPLES,
    USED,
    USED_CARRIERS,
)
from aircomp.phy.wifi import (
    LONG_SYMBOL_START,
    LONG_TRAINING,
    PILOT_POLARITY,
    PILOT_SIGNS,
    PREAMBLE_SAMPLES,
)

LARGEST_COST = 4.0  # in units of a typical bit's
_BACK_OFF = 5  # windows open inside the prefix, leaving room for early paths and clock drift
_PILOT_WEIGHT = 2.0  # over a data subcarrier, whose decision may be wrong
_PHASE_GAIN, _SLOPE_GAIN, _SLOPE_SPEED_GAIN = 0.6, 0.1, 0.004
_DEINTERLEAVED = DATA_COLUMNS[3 * (np.arange(DATA) % 16) + np.arange(DATA) // 16]


@dataclass(frozen=True)
class Demodulated:
    costs: Floats
    """(coded bit, its value), in the encoder's order, from SIGNAL on."""
    is_rotated: bool
    """Whether one of the two symbols after SIGNAL lies on the Q axis, as from 802.11n on."""
    delay: float
    cfo: float
    power: float
    noise: float
    """On the scale of `power`, counting only the used subcarriers."""


def demodulate(frame: Complex, cfo: float) -> Demodulated:
    """`frame` runs from the preamble's first sample to the end of a symbol."""
    symbols = (len(frame) - PREAMBLE_SAMPLES) // SYMBOL_SAMPLES
    windows = np.empty((2 + symbols, FFT_SIZE), np.complex128)
    _cut(frame, cfo, windows)
    bins = np.fft.fft(windows, norm="ortho")
    channel, costs = np.empty(USED, np.complex128), np.empty((symbols * DATA, 2), np.float32)
    delay, power, noise = _estimate(bins, channel)
    speed, is_rotated = _track(bins[2:], channel, costs)
    cfo += speed / (2 * math.pi * SYMBOL_SAMPLES)
    return Demodulated(costs, is_rotated, delay, cfo, power, noise)


@kernel
def _cut(frame: Complex, cfo: float, windows: Complex128) -> None:
    """Without DC and the carrier offset. Samples that are not numbers become zero."""
    total, count = 0j, 0
    for sample in frame:
        if abs(sample.real) + abs(sample.imag) < math.inf:
            total, count = total + sample, count + 1
    dc = total * (1 / max(count, 1))
    turns = np.empty(FFT_SIZE, np.complex128)
    turns[0], turn = 1, cmath.rect(1.0, -2 * math.pi * cfo)
    for n in range(1, FFT_SIZE):
        turns[n] = turns[n - 1] * turn
    for row in range(len(windows)):
        first = PREAMBLE_SAMPLES + (row - 2) * SYMBOL_SAMPLES + CYCLIC_PREFIX
        first = (LONG_SYMBOL_START + row * FFT_SIZE if row < 2 else first) - _BACK_OFF
        rotor = cmath.rect(1.0, -2 * math.pi * cfo * first)
        for n in range(FFT_SIZE):
            sample = frame[first + n]
            is_valid = abs(sample.real) + abs(sample.imag) < math.inf
            windows[row, n] = (sample - dc) * (rotor * turns[n]) if is_valid else 0


@kernel
def _estimate(bins: Complex128, channel: Complex128) -> tuple[float, float, float]:
    """Fills `channel`, scaled so that a bit times its conjugate is about one."""
    energy, noise, turn = 0.0, 0.0, 0j
    for k in range(USED):
        first, second = bins[0, USED_CARRIERS[k]], bins[1, USED_CARRIERS[k]]
        channel[k] = (first + second) * (LONG_TRAINING[k] / 2)
        energy += channel[k].real ** 2 + channel[k].imag ** 2
        noise += ((first - second).real ** 2 + (first - second).imag ** 2) / 2
        if k and USED_CARRIERS[k] != 1:
            turn += channel[k - 1] * channel[k].conjugate()
    for k in range(USED):
        channel[k] *= USED / max(energy, 1e-200)
    delay = cmath.phase(turn) / (2 * math.pi) * FFT_SIZE - _BACK_OFF
    power = max(energy - noise / 2, 1e-3 * energy, 1e-200)
    return delay, power / FFT_SIZE, max(noise, 1e-10 * power) / FFT_SIZE


@kernel
def _track(bins: Complex128, channel: Complex128, costs: Floats) -> tuple[float, bool]:
    """Follow the common phase and its slope over the subcarriers, from pilots and decisions.

    Returns the phase's mean speed in radians a symbol, and whether a symbol was rotated.
    """
    symbols, is_rotated = len(bins), False
    level: Complex128 = np.empty(USED, np.complex128)
    phases: Doubles = np.empty(symbols)
    phase = speed = slope = slope_speed = 0.0
    agreement = float(PILOTS)
    for symbol in range(symbols):
        rotor = cmath.rect(1.0, -(phase + USED_CARRIERS[0] * slope))
        turn = cmath.rect(1.0, -slope)
        for k in range(USED):
            level[k] = bins[symbol, USED_CARRIERS[k]] * channel[k].conjugate() * rotor
            rotor *= turn * turn if USED_CARRIERS[k] == -1 else turn
        pilots, decided, tilt, stiffness, squares = 0j, 0j, 0.0, 1e-9, 0.0
        for position in range(PILOTS):
            sign = PILOT_SIGNS[position] * PILOT_POLARITY[symbol % len(PILOT_POLARITY)]
            pilots += level[PILOT_COLUMNS[position]] * sign
        for k in DATA_COLUMNS:
            value = level[k] * math.copysign(1.0, level[k].real)
            decided, squares = decided + value, squares + value.real**2 - value.imag**2
            tilt += USED_CARRIERS[k] * value.imag
            stiffness += USED_CARRIERS[k] ** 2 * value.real
        is_rotated |= 1 <= symbol <= 2 and squares < 0

        error = cmath.phase(decided + _PILOT_WEIGHT * pilots)
        undo = cmath.rect(1.0, -_PHASE_GAIN * error)
        for bit in range(DATA):
            soft = min(max((level[_DEINTERLEAVED[bit]] * undo).real, -LARGEST_COST), LARGEST_COST)
            costs[symbol * DATA + bit, 0] = max(soft, 0.0)
            costs[symbol * DATA + bit, 1] = max(-soft, 0.0)
        phases[symbol] = phase + error
        speed += error * max(0.6 / (symbol + 3), 0.02)
        phase += _PHASE_GAIN * error + speed
        slope_speed += _SLOPE_SPEED_GAIN * tilt / stiffness
        slope += _SLOPE_GAIN * tilt / stiffness + slope_speed
        # Decisions cannot tell a phase from its opposite. The pilots can.
        agreement += (pilots.real - agreement) / 4
        if agreement < 0:
            phase, agreement = phase + math.pi, -agreement

    moment = 0.0
    for symbol in range(symbols):
        moment += phases[symbol] * (symbol - (symbols - 1) / 2)
    return 12 * moment / (symbols * (symbols**2 - 1)), is_rotated
