"""The paper's analog baselines: values go straight onto the subcarriers, and the air adds them."""

import math
import zlib
from collections.abc import Hashable

import numpy as np

from aircomp.learning.links.interface import Group, GroupMean, SimulatedLink, length_of
from aircomp.learning.links.settings import LinkSettings
from aircomp.phy import ofdm
from aircomp.profile import Profile
from aircomp.support.arrays import Complex, Doubles


class AnalogLink(SimulatedLink):
    """Powers and timing are perfect; only phases differ. I and Q carry a value each."""

    def __init__(self, profile: Profile, settings: LinkSettings, seed: int) -> None:
        super().__init__(profile)
        self._settings, self._seed = settings, seed
        symbol_seconds = ofdm.SYMBOL_SAMPLES / profile.radio.sample_rate
        self._times: Doubles = np.arange(profile.frame.symbols, dtype=np.float64) * symbol_seconds

    def frame_values(self, group: Group) -> int:
        return 2 * ofdm.DATA * self.profile.frame.symbols

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        length, settings = length_of(group), self._settings
        # The devices share a gain that brings their power up to the SNR, however small the values.
        power = 2 * sum(np.square(v, dtype=np.float64).mean() for v in group.values())
        noise_rms = math.sqrt(power / 2 / 10 ** (settings.snr_db / 10))
        total = np.empty(length, np.float32)
        for frame in self.frames(group):
            values = np.stack([vector[frame] for vector in group.values()])
            copies = np.stack(
                [self._collide(values, group, noise_rms, rng) for _ in range(settings.repeats)]
            )
            if settings.combine == "genie":
                errors = np.square(copies - values.sum(axis=0)).sum(axis=1)
                total[frame] = copies[errors.argmin()]
            else:
                total[frame] = copies.mean(axis=0)
        return self.from_everyone(group, total / len(group), repeats=settings.repeats)

    def _collide(
        self, values: np.ndarray, group: Group, noise_rms: float, rng: np.random.Generator
    ) -> np.ndarray:
        """One transmission of one frame: the sum as the receiver sees it."""
        used = values.shape[1]
        padded = np.pad(values, ((0, 0), (0, -used % (2 * ofdm.DATA))))
        symbols = padded.view(np.complex64).reshape(len(group), -1, ofdm.DATA)
        received = np.zeros(symbols.shape[1:], np.complex64)
        for device, sent in zip(group, symbols, strict=True):
            received += sent * self._rotation(device, self._times[: len(sent)], rng)
        rails = received.view(np.float32).reshape(-1)[:used]
        return rails + noise_rms * rng.standard_normal(used, np.float32)

    def _rotation(self, device: Hashable, times: Doubles, rng: np.random.Generator) -> Complex:
        """(symbol, subcarrier)"""
        settings = self._settings
        if settings.offsets == "fixed":
            rng = np.random.default_rng([self._seed, zlib.crc32(ascii(str(device)).encode()), 1])
        cfo_hz = rng.uniform(-1, 1) * settings.max_cfo_hz
        turns = rng.random(ofdm.DATA) * (settings.link == "analog-random")
        by_symbol, by_carrier = np.exp(2j * np.pi * cfo_hz * times), np.exp(2j * np.pi * turns)
        return np.outer(by_symbol.astype(np.complex64), by_carrier.astype(np.complex64))
