"""What the kernels that work on samples compute, in plain NumPy and double precision."""

import numpy as np

from aircomp.phy import ofdm
from aircomp.phy.uplink import LONG_TRAINING
from aircomp.receiver.dc import MEMORY
from aircomp.receiver.demodulate import window_starts


def energy(values, axis=None):
    return np.sum(np.abs(values) ** 2, axis=axis)


def without_dc(blocks):
    """For (block, sample), where the mean never jumps."""
    means, weights = blocks.mean(axis=1), 1 / blocks.var(axis=1)
    ages = np.subtract.outer(np.arange(len(blocks)), np.arange(len(blocks)))
    mixing = np.tril(MEMORY**ages) * weights
    return blocks - (mixing @ means / mixing.sum(axis=1))[:, None]


def gate(samples, first):
    """The share of the 144 samples from `first` that repeats, or 0; and the turn a period."""
    periods = samples[first:][:144].reshape(9, 16)
    lagged, later = (lagged_share(samples[at:][:144]) for at in (first, first + 160))
    is_turning = abs(lagged) > max(0.3, 2 * abs(later)) and abs(np.angle(lagged)) > 0.15
    turn = np.angle(lagged) * is_turning
    repeating = (energy(np.exp(-1j * turn * np.arange(9)) @ periods) / energy(periods) - 1) / 8
    return repeating * (repeating > 0.18 and (is_turning or lagged.real > 0.13)), turn


def preamble_score(samples, start, slots):
    total = 0
    for slot in range(slots):
        first = (start // 16 + 1) * 16 + 320 * slot
        (before, _), (short, turn), (after, _) = (gate(samples, first + n) for n in (-48, 0, 48))
        if short and short >= 0.7 * max(before, after):
            template = np.tile(ofdm.to_time(LONG_TRAINING[slot]), 2)
            template *= np.exp(1j * turn * np.arange(128) / 16)
            windows = [samples[start + 320 * slot + 192 + tap :][:128] for tap in range(-2, 3)]
            long = sum(abs(np.vdot(template, w)) ** 2 / (128 * energy(w)) for w in windows)
            total += max(min(long, (long + short) / 2) - 0.1, 0)
    return total


def lagged_share(window):
    return np.vdot(window[:-16], window[16:]) / energy(window) * 9 / 8


def common_offset(samples, shape, rough):
    prefixes = (
        shape.preamble_samples + 80 * np.arange(min(shape.symbols, 128))[:, None] + np.arange(16)
    )
    windows = [samples[prefixes + lag].astype(complex) for lag in (0, 64, -32, 32)]
    own, tones = np.vecdot(*windows[:2]), np.vecdot(*windows[2:])
    alike = np.sum((own - tones) / energy(windows, axis=(0, 2)))
    return rough + np.angle(alike * np.exp(-2j * np.pi * 64 * rough)) / (2 * np.pi * 64)


def spectra(samples, shape, offset=0.0, clock_offset=0.0):
    """(window, bin), with the windows following the clock."""
    level = samples * np.exp(-2j * np.pi * offset * np.arange(len(samples)))
    starts = window_starts(shape)[:, None]
    moved = np.minimum(np.trunc(-clock_offset * starts), 6).astype(int)
    bins = np.fft.fft(level[starts + moved + np.arange(64)], norm="ortho")
    return bins * np.exp(-2j * np.pi * moved * np.arange(64) / 64)


def strongest_tone(samples):
    """The least-squares fit of one tone: the periodogram's peak, on ever finer grids."""
    time, step = np.arange(len(samples)), 1 / (4 * len(samples))
    frequency = step * np.argmax(abs(np.fft.fft(samples, 4 * len(samples))))
    for _ in range(12):
        step /= 2
        candidates = frequency + step * np.array([-1, 0, 1])
        amplitudes = np.exp(-2j * np.pi * np.outer(candidates, time)) @ samples / len(samples)
        frequency, amplitude = max(
            zip(candidates, amplitudes, strict=True), key=lambda c: abs(c[1])
        )
    return amplitude * np.exp(2j * np.pi * frequency * time)


def without_tones(samples, edges, tones):
    """Between each pair of `edges`, that many tones are fitted and subtracted in turn."""
    pieces = np.split(samples.astype(complex), edges)
    for piece in pieces[1:-1]:
        for _ in range(tones):
            piece -= strongest_tone(piece)
    return np.concatenate(pieces)


def as_cells(data, pilots, shape):
    """(symbol, used subcarrier), from values in the order of the coded bits, and the pilots."""
    cells = np.zeros(shape.symbols * 52, np.result_type(data, pilots))
    cells[shape.grid.data_cells], cells[shape.grid.pilot_cells] = np.ravel(data), pilots
    return cells.reshape(-1, 52)


def sent_cells(symbols, slot, shape):
    """Before the cover. `symbols` is (codeword, layer, bit), each from -1 to 1."""
    data = (symbols * shape.grid.layer_gains).sum(axis=1)
    return as_cells(data, np.sqrt(shape.slots) * (shape.grid.pilot_owner == slot), shape)


def data_symbols(bits, slot, shape, delay=0.0):
    cells = sent_cells(2.0 * bits - 1, slot, shape) * shape.grid.cover[slot, :, :52]
    cells *= np.exp(-2j * np.pi * delay * ofdm.USED_CARRIERS / 64)
    return ofdm.to_time(cells)[:, np.arange(-16, 64)].reshape(-1)
