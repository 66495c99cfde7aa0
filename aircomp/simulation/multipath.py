"""The echoes of one link: from a decay law, a published table, or a measurement."""

from dataclasses import dataclass

import numpy as np

from aircomp.phy import ofdm
from aircomp.profile.schema import NO_FILE, Impairments
from aircomp.simulation.antennas import draw_rayleigh
from aircomp.simulation.measured_responses import read_responses
from aircomp.simulation.published_models import MODELS, SCALED_MODELS
from aircomp.support.arrays import Complex128, Doubles

_PATH_SPACING_NS = 10
_LAST_PATH_IN_SPREADS = 8


@dataclass(frozen=True)
class Paths:
    """At any scale, which `amplitudes` and `powers` share."""

    delays_ns: Doubles
    amplitudes: Complex128
    """(antenna, path)."""
    powers: Doubles
    """What each path has on average, if it fades: (path,) or (antenna, path)."""
    doppler_hz: Doubles
    """The model's own one-sided Doppler."""


def draw_paths(
    channel: Impairments, antennas: int, sample_rate: float, rng: np.random.Generator
) -> Paths:
    if channel.responses_file != NO_FILE:
        return _measured(channel, antennas, sample_rate, rng)
    if channel.multipath in MODELS:
        return _published(channel, antennas, rng)
    spread = channel.delay_spread_ns
    delays_ns = np.arange(0, _LAST_PATH_IN_SPREADS * spread + 1, _PATH_SPACING_NS, dtype=float)
    decay = np.exp(-delays_ns / (2 * spread)) if spread else np.ones(1)
    rayleigh = draw_rayleigh(len(delays_ns), antennas, channel.antenna_correlation, rng)
    return Paths(delays_ns, rayleigh * decay, 2 * decay**2, np.zeros(len(decay)))


def _published(channel: Impairments, antennas: int, rng: np.random.Generator) -> Paths:
    table = MODELS[channel.multipath]
    gains = draw_rayleigh(len(table.delays), antennas, channel.antenna_correlation, rng)
    gains /= np.sqrt(2)
    if table.doppler_hz.any():  # a vehicle model's first tap is steady, not Rayleigh
        gains[:, 0] /= np.abs(gains[:, 0])
    unit_ns = channel.delay_spread_ns if channel.multipath in SCALED_MODELS else 1.0
    amplitudes = gains * np.sqrt(table.powers)
    return Paths(table.delays * unit_ns, amplitudes, table.powers, table.doppler_hz)


def _measured(
    channel: Impairments, antennas: int, sample_rate: float, rng: np.random.Generator
) -> Paths:
    responses = read_responses(channel.responses_file)
    delays_ns = responses.delays_ns
    amplitudes = responses.draw(antennas, rng) * np.exp(2j * np.pi * rng.random())
    # Neighbouring taps of a measurement add up in step. Once faded they do not, and must be
    # scaled to bring the same power into our band.
    cycles = np.outer(ofdm.USED_CARRIERS / ofdm.FFT_SIZE, delays_ns * 1e-9 * sample_rate)
    in_band = np.mean(np.abs(np.exp(-2j * np.pi * cycles) @ amplitudes.T) ** 2, axis=0)
    powers = np.abs(amplitudes) ** 2
    powers = powers * in_band[:, None] / powers.sum(axis=1, keepdims=True)
    return Paths(delays_ns, amplitudes, powers, np.zeros(len(delays_ns)))
