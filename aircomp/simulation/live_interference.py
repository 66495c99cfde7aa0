"""The tones and foreign frames of the live air, as one radio hears them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.simulation.foreign_wifi import add_overlap, draw_frame
from aircomp.simulation.tones import draw_tones
from aircomp.support.arrays import Complex

# Arrivals are drawn a period at a time, so that radios agree on them whenever they listen.
_PERIOD_SECONDS = 0.01  # longer than any foreign frame
_STREAM = 2**31  # keeps these draws apart from those of any radio's place
_TAIL_SAMPLES = 64


class LiveInterference:
    """All radios hear the same tones and the same arrivals, each through its own oscillator.

    `speed` is the radio's ticks for each sample of air time. Ticks count from air time zero.
    """

    def __init__(self, profile: Profile, signal_power: float, place: int, speed: float) -> None:
        self._settings, self._rate = profile.air, profile.radio.sample_rate
        self._signal_power, self._place = signal_power, place
        self._antennas = profile.radio.antennas
        self._period = _PERIOD_SECONDS * self._rate * speed
        self._frames_in = lru_cache(maxsize=4)(self._draw_frames)
        rng = np.random.default_rng([self._settings.seed, _STREAM])
        self._tones = draw_tones(self._settings, self._rate, rng, self._antennas)
        if self._tones:
            mistuned = (speed - 1) * profile.radio.center_frequency / self._rate
            heard = (self._tones.frequencies - mistuned) / speed
            self._tones = replace(self._tones, frequencies=heard)

    def add_to(self, samples: Complex, start: int) -> None:
        if self._tones:
            self._tones.later(start).add_to(samples, self._signal_power)
        if self._settings.wifi_us:
            first = max(int(start / self._period) - 1, 0)
            last = int((start + samples.shape[-1] + _TAIL_SAMPLES) / self._period)
            for period in range(first, last + 1):
                for frame in self._frames_in(period):
                    add_overlap(frame, samples, start)

    def _draw_frames(self, period: int) -> list[Block]:
        seed = [self._settings.seed, _STREAM, 1 + period]
        shared, own = np.random.default_rng(seed), np.random.default_rng([*seed, 1 + self._place])
        count = shared.poisson(self._settings.wifi_per_second * _PERIOD_SECONDS)
        return [
            draw_frame(
                self._settings, int(start), self._signal_power, self._rate, own, self._antennas
            )
            for start in (period + shared.random(count)) * self._period
        ]
