"""Overhears triggers at one antenna. That is costly, so it looks only where the power rises."""

import math

import numpy as np

from aircomp.mac.device.listener import TriggerListener
from aircomp.mac.trigger import Trigger
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.schema import NO_FILE
from aircomp.radio.interface import Block
from aircomp.support.arrays import Complex
from aircomp.support.jit import brief_kernel
from aircomp.wifi.receiver import WifiFrame

_SAMPLES_A_PIECE = 512
_RISE = 2.0
_FLOOR_CREEP = 1.01  # each block


class TriggerWatch:
    def __init__(self, profile: Profile) -> None:
        # Nothing is obeyed here, so a listener needs no key.
        self._listener = TriggerListener(with_overrides(profile, {"mac.key_file": NO_FILE}))
        self._floor, self._was_loud = math.inf, False
        self._unheard: Block | None = None
        _power_range(np.zeros(_SAMPLES_A_PIECE, np.complex64))  # loads the kernel

    def hear(self, block: Block) -> list[tuple[Trigger, WifiFrame]]:
        # A trigger may begin in the block before a loud one, and end in the block after.
        was_loud, self._was_loud = self._was_loud, self._is_loud(block.samples)
        before, self._unheard = self._unheard, None
        if not (was_loud or self._was_loud):
            self._unheard = block
            return []
        pieces = filter(None, (before, block))
        return [heard for piece in pieces for heard in self._listener.hear(piece)]

    def _is_loud(self, samples: Complex) -> bool:
        if len(samples) < _SAMPLES_A_PIECE:
            return True
        least, most = _power_range(samples)
        self._floor = min(self._floor * _FLOOR_CREEP or math.inf, least)
        return most > _RISE * self._floor


@brief_kernel
def _power_range(samples: Complex) -> tuple[float, float]:
    """The energy of the quietest and of the loudest piece, without its DC offset."""
    least, most = math.inf, 0.0
    for start in range(0, len(samples) - _SAMPLES_A_PIECE + 1, _SAMPLES_A_PIECE):
        real = imag = energy = 0.0
        for sample in samples[start : start + _SAMPLES_A_PIECE]:
            real += sample.real
            imag += sample.imag
            energy += sample.real * sample.real + sample.imag * sample.imag
        energy = max(energy - (real * real + imag * imag) / _SAMPLES_A_PIECE, 0.0)
        least, most = min(least, energy), max(most, energy)
    return least, most
