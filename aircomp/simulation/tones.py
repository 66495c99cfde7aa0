"""Steady carriers that are not ours."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aircomp.phy import ofdm
from aircomp.profile.schema import Impairments
from aircomp.support.arrays import Complex, Doubles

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

    def later(self, samples: float) -> "Tones":
        return replace(self, phases=(self.phases + self.frequencies * samples) % 1)

    def add_to(self, samples: Complex, signal_power: float) -> None:
        amplitude = math.sqrt(self.power * signal_power)
        for frequency, phase in zip(self.frequencies, self.phases, strict=True):
            # As rows times columns, which takes far fewer exponentials.
            rows = np.exp(1j * math.tau * (phase + frequency * np.arange(0, len(samples), _ROW)))
            columns = amplitude * np.exp(1j * math.tau * frequency * np.arange(_ROW))
            tone = np.outer(rows.astype(np.complex64), columns.astype(np.complex64))
            samples += tone.reshape(-1)[: len(samples)]


def draw_tones(channel: Impairments, sample_rate: float, rng: np.random.Generator) -> Tones | None:
    if not channel.tones:
        return None
    (rng,) = rng.spawn(1)
    count = channel.tones
    offsets = rng.uniform(_NEAREST_TO_A_SUBCARRIER, 0.5, count) * rng.choice([-1, 1], count)
    frequencies = (rng.choice(ofdm.USED_CARRIERS, count, replace=False) + offsets) / ofdm.FFT_SIZE
    if channel.tone_hz != "random":
        frequencies[0] = channel.tone_hz / sample_rate
    return Tones(frequencies, rng.random(count), 10 ** (channel.tone_db / 10))
