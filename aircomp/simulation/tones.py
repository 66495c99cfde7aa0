"""Steady carriers that are not ours."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aircomp.phy import ofdm
from aircomp.profile.schema import Impairments
from aircomp.simulation.antennas import antenna_gains, draw_rayleigh
from aircomp.support.arrays import Complex, Complex128, Doubles

_NEAREST_TO_A_SUBCARRIER = 0.1  # spacings; a tone right on one would spare all the others
_ROW = 256


@dataclass(frozen=True)
class Tones:
    frequencies: Doubles
    """Cycles a sample."""
    phases: Doubles
    """Cycles, at time zero."""
    power: float
    """Of each, over that of all devices together."""
    gains: Complex128
    """(tone, antenna)."""

    def later(self, samples: float) -> "Tones":
        return replace(self, phases=(self.phases + self.frequencies * samples) % 1)

    def add_to(self, samples: Complex, signal_power: float) -> None:
        amplitude, count = math.sqrt(self.power * signal_power), samples.shape[-1]
        for frequency, phase, gains in zip(self.frequencies, self.phases, self.gains, strict=True):
            # As rows times columns, which takes far fewer exponentials.
            rows = np.exp(1j * math.tau * (phase + frequency * np.arange(0, count, _ROW)))
            columns = amplitude * np.exp(1j * math.tau * frequency * np.arange(_ROW))
            for antenna, gain in zip(np.atleast_2d(samples), gains, strict=True):
                tone = np.outer(rows.astype(np.complex64), (gain * columns).astype(np.complex64))
                antenna += tone.reshape(-1)[:count]


def draw_tones(
    channel: Impairments, sample_rate: float, rng: np.random.Generator, antennas: int = 1
) -> Tones | None:
    if not channel.tones:
        return None
    (rng,) = rng.spawn(1)
    count = channel.tones
    offsets = rng.uniform(_NEAREST_TO_A_SUBCARRIER, 0.5, count) * rng.choice([-1, 1], count)
    frequencies = (rng.choice(ofdm.USED_CARRIERS, count, replace=False) + offsets) / ofdm.FFT_SIZE
    if channel.tone_hz != "random":
        frequencies[0] = channel.tone_hz / sample_rate
    phases, gains = rng.random(count), np.ones((count, 1), np.complex128)
    if antennas > 1:
        gains = draw_rayleigh(count, antennas, channel.antenna_correlation, rng).T
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2, axis=1, keepdims=True))
    gains *= antenna_gains(channel, antennas)
    return Tones(frequencies, phases, 10 ** (channel.tone_db / 10), gains)
