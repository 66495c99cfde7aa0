"""Paths that change with time, because something moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aircomp.simulation.antennas import draw_rayleigh
from aircomp.support.arrays import Complex, Complex128, Doubles

_RAYS = 16


@dataclass(frozen=True)
class Fading:
    """Each path is a sum of rays, each with a Doppler shift of its own. Times are in samples."""

    rays: Complex128
    """(path, ray): the amplitudes at time zero."""
    shifts: Doubles
    """(path, ray): cycles a sample."""

    @property
    def largest_shift(self) -> float:
        return float(np.abs(self.shifts).max())

    def amplitudes_at(self, times: np.ndarray) -> Complex:
        """(time, path)."""
        turns = self.shifts[:, None] * np.asarray(times)[:, None]
        # NumPy vectorises only single-precision sines, which need the whole turns taken out.
        radians = (math.tau * (turns - np.rint(turns))).astype(np.float32)
        phasors = np.empty(radians.shape, np.complex64)
        phasors.real, phasors.imag = np.cos(radians), np.sin(radians)
        return np.asarray(np.einsum("ptr,pr->tp", phasors, self.rays.astype(np.complex64)))

    def later(self, samples: float) -> "Fading":
        return replace(self, rays=self.rays * np.exp(1j * math.tau * self.shifts * samples))


def draw_fading(
    amplitudes: Complex128,
    powers: Doubles,
    doppler: float,
    one_sided: Doubles,
    correlation: float,
    rng: np.random.Generator,
) -> list[Fading]:
    """Rayleigh fading of mean `powers` that passes through `amplitudes` at time zero.

    Every path has Jakes' spectrum out to plus and minus `doppler`. To that is added a shift from
    half of Jakes' spectrum, between zero and the path's `one_sided`. Both are in cycles a sample.
    `amplitudes` is (antenna, path). The antennas see the same rays, with gains of their own.
    """
    antennas, paths = amplitudes.shape
    shape = paths, _RAYS
    rays = draw_rayleigh(paths * _RAYS, antennas, correlation, rng).reshape(antennas, *shape)
    rays *= np.sqrt(powers / (2 * _RAYS))[..., None]
    # Gaussian rays are independent of their sum, so replacing the sum changes no statistic.
    rays += (amplitudes - rays.sum(axis=2))[..., None] / _RAYS
    # One ray from each sector of directions: even a single path then covers the spectrum.
    around, ahead = np.pi * (np.arange(_RAYS) + rng.random((2, *shape))) / _RAYS
    own = one_sided[:, None] * np.cos(rng.permuted(ahead, axis=1) / 2)
    shifts = doppler * np.cos(around) + own
    return [Fading(at_antenna, shifts) for at_antenna in rays]
