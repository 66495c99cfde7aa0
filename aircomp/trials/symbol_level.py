"""Collisions of coded symbols, with no OFDM waveform around them."""

import math

import numpy as np

from aircomp.codes.interface import Code
from aircomp.phy import ofdm
from aircomp.phy.uplink import frame_shape
from aircomp.simulation.collision import mean_power_gain, nominal_powers
from aircomp.simulation.propagation import draw_propagation
from aircomp.support.arrays import Bits, Complex
from aircomp.trials.point import Point


def draw_gains(point: Point, coded_bits: int, rng: np.random.Generator) -> Complex:
    """(user, coded bit), with a mean power of one a user."""
    users, method, channel = point.profile.frame.slots, point.method, point.channel
    symbols = -(-coded_bits // ofdm.DATA)
    times = ofdm.SYMBOL_SAMPLES * np.arange(symbols)
    gains = np.empty((users, symbols, ofdm.DATA), np.complex64)
    for user, power in enumerate(nominal_powers(channel, users)):
        span, rate = symbols * ofdm.SYMBOL_SAMPLES, point.profile.radio.sample_rate
        link = draw_propagation(
            channel, power / mean_power_gain(channel.power_spread_db), span, rate, rng
        )
        response = link.response_at(ofdm.DATA_CARRIERS, times)
        if method.relative_phase_deg == "random":
            drift = np.outer(times * link.clock_offset, ofdm.DATA_CARRIERS) / ofdm.FFT_SIZE
            gains[user] = response * np.exp(1j * (link.phase_at(times)[:, None] + math.tau * drift))
        else:
            phase = user * math.radians(method.relative_phase_deg)
            gains[user] = np.abs(response) * np.exp(1j * phase)
    if method.phase_cover:
        gains *= frame_shape(users, symbols).grid.data_cover().reshape(gains.shape)
    return gains.reshape(users, -1)[:, :coded_bits]


def collide_symbols(
    source_bits: Bits, code: Code, point: Point, rng: np.random.Generator
) -> tuple[Complex, Complex, float]:
    """The received symbols, their gains (user, coded bit), and the noise variance."""
    users = len(source_bits)
    coded = code.encode(source_bits.reshape(users, -1, code.k)).reshape(users, -1)
    gains = draw_gains(point, coded.shape[1], rng)
    variance = users / 10 ** (point.channel.snr_db / 10)
    symbols = (gains * (2 * coded.astype(np.float32) - 1)).sum(axis=0)
    return symbols + white_noise(len(symbols), variance, rng), gains, variance


def white_noise(samples: int, variance: float, rng: np.random.Generator) -> Complex:
    noise = rng.standard_normal(2 * samples, np.float32).view(np.complex64)
    noise *= math.sqrt(variance / 2)
    return noise
