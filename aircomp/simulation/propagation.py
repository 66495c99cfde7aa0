"""One device's path to the receiver for one frame: echoes, delay, and its oscillator's errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.phy import ofdm
from aircomp.profile.schema import NO_FILE, Impairments
from aircomp.simulation.channel import Channel
from aircomp.simulation.fading import Fading, draw_fading
from aircomp.simulation.multipath import draw_paths
from aircomp.support.arrays import Complex, Complex128, Doubles, Floats

_PHASE_STEP = 16  # samples between draws of the phase noise
_HALF_WIDTH, _FINE = 16, 4096
_FILTER_STEPS = (256, 128, 64, 32, 16)  # samples for which the kernel can hold the paths still
_MAX_TURNS_A_STEP = 0.008  # of the fastest ray, which leaves an error of -37 dB on that ray
_POWER_LOOKS, _MAX_POWER_LOOKS = 8, 512  # for each turn of the fastest ray, and in all
_JITTER_SECONDS = 8e-6  # in which the jitter's correlation falls to 1/e


@dataclass(frozen=True)
class Propagation:
    """Times are in samples from the start of the received span."""

    delays: Doubles
    amplitudes: Complex128
    """At time zero."""
    clock_offset: float
    """Positive when the device's clock runs fast, so that its delays shrink with time."""
    cfo: float
    """Cycles a sample."""
    phases: Doubles
    """Carrier offset plus phase noise, in radians, every 16 samples."""
    fading: Fading | None = None

    def response(self, carriers: np.ndarray) -> Complex128:
        """The gain of each subcarrier at time zero."""
        # Each subcarrier's phasors are its neighbour's, turned once more: far fewer exponentials.
        lowest, step = int(carriers.min()), np.exp(-2j * np.pi / ofdm.FFT_SIZE * self.delays)
        phasors = np.empty((int(carriers.max()) - lowest + 1, len(step)), np.complex128)
        phasors[0] = self.amplitudes * np.exp(-2j * np.pi / ofdm.FFT_SIZE * lowest * self.delays)
        phasors[1:] = step
        return np.asarray(np.cumprod(phasors, axis=0).sum(axis=1)[carriers - lowest])

    def response_at(self, carriers: np.ndarray, times: np.ndarray) -> Complex128:
        """(time, carrier): the paths' gain, without carrier offset, phase noise or clock drift."""
        if self.fading is None:
            return np.tile(self.response(carriers), (len(times), 1))
        phasors = np.exp(-2j * np.pi / ofdm.FFT_SIZE * np.outer(self.delays, carriers))
        # Not a matrix product, whose threads would take the cores of a trial's other workers.
        return np.asarray(np.einsum("tp,pc->tc", self.fading.amplitudes_at(times), phasors))

    def mean_power(self, samples: float) -> float:
        """Over the used subcarriers, from time zero to `samples`."""
        if self.fading is None:
            return float(np.mean(np.abs(self.response(ofdm.USED_CARRIERS)) ** 2))
        turns = self.fading.largest_shift * samples
        looks = min(math.ceil(_POWER_LOOKS * (1 + turns)), _MAX_POWER_LOOKS)
        times = (np.arange(looks) + 0.5) * samples / looks
        return float(np.mean(np.abs(self.response_at(ofdm.USED_CARRIERS, times)) ** 2))

    def scaled(self, gain: complex) -> "Propagation":
        if gain == 1:
            return self
        fading = self.fading and replace(self.fading, rays=self.fading.rays * gain)
        return replace(self, amplitudes=self.amplitudes * gain, fading=fading)

    def paths_later(self, samples: float) -> "Propagation":
        """With the paths as they will be after that many samples."""
        if self.fading is None:
            return self
        fading = self.fading.later(samples)
        return replace(self, amplitudes=fading.rays.sum(axis=1), fading=fading)

    def phase_at(self, times: np.ndarray) -> Doubles:
        return np.asarray(np.interp(times, _PHASE_STEP * np.arange(len(self.phases)), self.phases))

    def with_cfo(self, cfo: float) -> "Propagation":
        ramp = 2 * np.pi * (cfo - self.cfo) * _PHASE_STEP * np.arange(len(self.phases))
        return replace(self, cfo=cfo, phases=self.phases + ramp)

    def add_received(self, sent: Complex, received: Complex, start: int = 0) -> None:
        """Add what arrives of `sent`, begun at `start`, to the span that this was drawn for."""
        sent = np.ascontiguousarray(sent, np.complex64)
        delays, rest = self.delays + start, (self.clock_offset, self.phases, _pulse(), received)
        if self.fading is None:
            dsp.propagate(FASTEST, sent, delays, self.amplitudes, *rest)
            return
        fading, fastest = self.fading, self.fading.largest_shift
        fine_enough = (step for step in _FILTER_STEPS if step * fastest <= _MAX_TURNS_A_STEP)
        step = next(fine_enough, _FILTER_STEPS[-1])
        dsp.propagate_fading(FASTEST, sent, delays, fading.rays, fading.shifts, step, *rest)


def draw_propagation(
    channel: Channel,
    power: float,
    samples: int,
    sample_rate: float,
    rng: np.random.Generator,
    power_samples: float | None = None,
) -> Propagation:
    """A random link to one antenna."""
    return draw_links(channel, 1, power, samples, sample_rate, rng, power_samples)[0]


def draw_links(
    channel: Channel,
    antennas: int,
    power: float,
    samples: int,
    sample_rate: float,
    rng: np.random.Generator,
    power_samples: float | None = None,
) -> list[Propagation]:
    """One device's random link to each antenna, for a span of `samples`. Only the echoes differ.

    The nominal `power` is the mean over that span, or over `power_samples`. Fading and jitter
    take nothing from the stream of `rng`, so that turning them on changes no other draw.
    """
    paths = draw_paths(channel, antennas, sample_rate, rng)
    delays = paths.delays_ns * 1e-9 * sample_rate + rng.uniform(0, channel.max_delay_samples)
    clock_offset = rng.uniform(-1, 1) * channel.max_clock_ppm * 1e-6
    cfo = rng.uniform(-1, 1) * channel.max_cfo_hz / sample_rate
    wander = math.sqrt(2 * math.pi * channel.linewidth_hz * _PHASE_STEP / sample_rate)
    steps = 2 * np.pi * cfo * _PHASE_STEP + wander * rng.standard_normal(samples // _PHASE_STEP + 2)
    phases = np.cumsum(steps)
    fadings: Sequence[Fading | None] = [None] * antennas
    if channel.doppler_hz or paths.doppler_hz.any():
        shifts = channel.doppler_hz / sample_rate, paths.doppler_hz / sample_rate
        fadings = draw_fading(
            paths.amplitudes, paths.powers, *shifts, channel.antenna_correlation, *rng.spawn(1)
        )
    if channel.phase_jitter_deg:
        phases += _jitter(channel, len(phases), sample_rate, *rng.spawn(1))

    unscaled = [
        Propagation(delays, amplitudes, clock_offset, cfo, phases, fading)
        for amplitudes, fading in zip(paths.amplitudes, fadings, strict=True)
    ]
    wanted_power = power * 10 ** (rng.uniform(-1, 1) * channel.power_spread_db / 10)
    drawn = [link.mean_power(power_samples or samples) for link in unscaled]
    if channel.responses_file != NO_FILE:  # how the antennas' levels differ was measured too
        drawn = [sum(drawn) / antennas] * antennas
    return [
        link.scaled(math.sqrt(wanted_power / own))
        for link, own in zip(unscaled, drawn, strict=True)
    ]


def _jitter(
    channel: Impairments, count: int, sample_rate: float, rng: np.random.Generator
) -> Doubles:
    """Phase noise that a synthesiser's loop keeps pulling back: radians, every 16 samples."""
    decay = _PHASE_STEP / sample_rate / _JITTER_SECONDS
    memory = np.exp(-np.arange(0, 8, decay))
    # Interpolating between the draws loses some of their variance.
    kept = (2 + math.exp(-decay)) / 3
    memory *= math.radians(channel.phase_jitter_deg) / math.sqrt(kept * (memory @ memory))
    return np.convolve(rng.standard_normal(count + len(memory) - 1), memory, "valid")


@cache
def _pulse() -> Floats:
    """(fraction of a sample, tap): a windowed sinc, flat to 1e-4 across the used subcarriers."""
    times = np.arange(-_HALF_WIDTH * _FINE, _HALF_WIDTH * _FINE + 1) / _FINE
    pulse = (np.sinc(times) * np.kaiser(len(times), 8.0)).astype(np.float32)
    return np.asarray(pulse[np.add.outer(np.arange(_FINE + 1), _FINE * np.arange(2 * _HALF_WIDTH))])
