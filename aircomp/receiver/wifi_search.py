"""Finds legacy 802.11 preambles.

A candidate is where samples stop repeating every 16, as they do at the end of the short training
field. A tone repeats too, but does not stop. Each run of 16 has its own mean removed, so DC does
not count. The long symbols then confirm a candidate and give its exact start.
"""

import cmath
import math

import numpy as np

from aircomp.arrays import Complex, Complex128, Doubles
from aircomp.jit import kernel
from aircomp.phy import ofdm
from aircomp.phy.ofdm import FFT_SIZE
from aircomp.phy.wifi import LONG_SYMBOL_START, LONG_TRAINING

TILE = ofdm.SHORT_PERIOD
_PAIRS = 6  # of neighbouring tiles, in one window
_HISTORY = 8  # windows before a candidate, among which its short field lies
LOOK_BACK = _HISTORY * TILE
_REPEATING, _CLEARLY_REPEATING = 0.5, 0.56  # noise reaches the first once in 10**10

# How far before its candidate a frame may start.
EARLIEST, _LATEST = 144, 24
_LAGS = EARLIEST - _LATEST
_LEAST_MATCH = 0.13
_LONG = ofdm.to_time(LONG_TRAINING + 0j)
_TEMPLATE = np.stack([_LONG.real, _LONG.imag]).astype(np.float32)


def find_candidates(samples: Complex, tiles: int) -> list[tuple[int, float, float]]:
    """(offset, share that repeated, carrier offset) among `tiles` tiles from LOOK_BACK on."""
    found = np.empty((tiles, 3))
    count = _find(samples.view(np.float32), tiles, found)
    return [(int(tile) * TILE, share, cfo) for tile, share, cfo in found[:count].tolist()]


def synchronize(samples: Complex, cfo: float) -> tuple[int, float] | None:
    """The frame's start and a finer offset, for `samples` from EARLIEST before a candidate."""
    # The short field gives the offset modulo 1/16, so near the ends try both.
    guesses = [cfo, cfo - math.copysign(1 / TILE, cfo)] if abs(cfo) > 0.4 / TILE else [cfo]
    match, start, finer = max(
        _correlate(samples[LONG_SYMBOL_START:], g, _TEMPLATE) for g in guesses
    )
    return (start, finer) if match >= _LEAST_MATCH else None


@kernel
def _find(rails: np.ndarray, tiles: int, found: Doubles) -> int:
    count, row = _HISTORY + tiles + _PAIRS, 2 * TILE
    means, energies = np.empty(count, np.complex128), np.empty(count)
    products = np.empty(count - 1, np.complex128)
    for tile in range(count):
        own, sum_i, sum_q, energy = rails[tile * row : (tile + 1) * row], 0.0, 0.0, 0.0
        for n in range(TILE):
            i, q = np.float64(own[2 * n]), np.float64(own[2 * n + 1])
            sum_i, sum_q, energy = sum_i + i, sum_q + q, energy + i * i + q * q
        means[tile] = complex(sum_i, sum_q) * (1 / TILE)
        # The last term is above the rounding error, so that pure DC never seems to repeat.
        energies[tile] = energy - (sum_i * sum_i + sum_q * sum_q) / TILE + 1e-12 * energy
        if tile:
            before, re, im = rails[(tile - 1) * row : tile * row], 0.0, 0.0
            for n in range(TILE):
                i, q = np.float64(own[2 * n]), np.float64(own[2 * n + 1])
                re += i * before[2 * n] + q * before[2 * n + 1]
                im += q * before[2 * n] - i * before[2 * n + 1]
            products[tile - 1] = complex(re, im) - TILE * means[tile] * means[tile - 1].conjugate()

    windows = _HISTORY + tiles
    sums, shares = np.empty(windows, np.complex128), np.empty(windows)
    for window in range(windows):
        total, energy = 0j, 0.0
        for tile in range(window, window + _PAIRS):
            total, energy = total + products[tile], energy + energies[tile] + energies[tile + 1]
        sums[window] = total
        share = 2 * math.sqrt(total.real**2 + total.imag**2) / energy
        shares[window] = share if share > 0 else 0.0  # silence and NaN give NaN
    return _falling_edges(sums, shares, found)


@kernel
def _falling_edges(sums: Complex128, shares: Doubles, found: Doubles) -> int:
    count = 0
    for window in range(_HISTORY, len(shares)):
        if shares[window - 1] >= _REPEATING > shares[window]:
            best, strongest = 0.0, 0j
            for earlier in range(window - _HISTORY, window):
                best = max(best, shares[earlier])
                if shares[earlier] >= _REPEATING and abs(sums[earlier]) > abs(strongest):
                    strongest = sums[earlier]
            if best >= _CLEARLY_REPEATING:
                found[count, 0], found[count, 1] = window - _HISTORY, best
                found[count, 2] = cmath.phase(strongest) / (2 * math.pi * TILE)
                count += 1
    return count


@kernel
def _correlate(samples: Complex, cfo: float, template: np.ndarray) -> tuple[float, int, float]:
    """The best share of energy that matches both long symbols, its lag, and the offset there."""
    length = _LAGS + 2 * FFT_SIZE
    mean, energy = 0j, 0.0
    for n in range(length):
        mean += np.complex128(samples[n]) * (1 / length)
    for n in range(length):
        centred = np.complex128(samples[n]) - mean
        energy += centred.real**2 + centred.imag**2
    if not 0 < energy < math.inf:
        return 0.0, 0, cfo
    level, running = np.empty((2, length), np.float32), np.zeros(length + 1)
    rotor, turn = complex(1 / math.sqrt(energy)), cmath.rect(1.0, -2 * math.pi * cfo)
    for n in range(length):
        value = (np.complex128(samples[n]) - mean) * rotor
        level[0, n], level[1, n], rotor = value.real, value.imag, rotor * turn
        running[n + 1] = running[n] + value.real**2 + value.imag**2
    shares, long_re, long_im = np.empty(_LAGS + FFT_SIZE), template[0], template[1]
    for lag in range(len(shares)):
        in_re, in_im = level[0, lag:], level[1, lag:]
        re = im = np.float32(0)
        for n in range(len(long_re)):
            re += in_re[n] * long_re[n] + in_im[n] * long_im[n]
            im += in_im[n] * long_re[n] - in_re[n] * long_im[n]
        heard = max(running[lag + FFT_SIZE] - running[lag], 1e-9)
        shares[lag] = (re * re + im * im) / (FFT_SIZE * heard)
    best, match = 0, 0.0
    for lag in range(_LAGS):
        both = math.sqrt(shares[lag] * shares[lag + FFT_SIZE])
        if both > match:
            best, match = lag, both
    product = 0j
    for n in range(best, best + FFT_SIZE):
        later = complex(level[0, n + FFT_SIZE], level[1, n + FFT_SIZE])
        product += later * complex(level[0, n], -level[1, n])
    return match, best, cfo + cmath.phase(product) / (2 * math.pi * FFT_SIZE)
