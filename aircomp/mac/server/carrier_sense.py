"""Listen before talk."""

from collections import deque
from functools import reduce
from statistics import fmean

import numpy as np

from aircomp.mac import power
from aircomp.support.arrays import Complex, Doubles, Flags

# 802.11's times, which scale with the sample rate: a slot of 9 us and a DIFS of 34 at 20 MS/s.
SLOT_SAMPLES = 180
_DIFS_SLOTS = 4
_SMALLEST_WINDOW, _LARGEST_WINDOW = 16, 1024

_EPOCH_BLOCKS, _EPOCHS = 256, 64
# A level above this is someone transmitting, however long it lasts.
_LOUDEST_NOISE = power.amplitude(-25.0) ** 2


class _Antenna:
    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        # The quietest block of each recent stretch, so that the floor can also rise.
        self._quietest: deque[float] = deque([_LOUDEST_NOISE], maxlen=_EPOCHS)
        self.blocks = 0

    @property
    def noise_power(self) -> float:
        return min(self._quietest)

    def idle_slots(self, samples: Complex) -> Flags:
        slots = samples[: len(samples) - len(samples) % SLOT_SAMPLES].reshape(-1, SLOT_SAMPLES)
        with np.errstate(invalid="ignore", over="ignore"):
            powers: Doubles = slots.var(axis=1).astype(np.float64)  # which leaves out DC
        if len(powers) >= _SMALLEST_WINDOW and (typical := float(np.median(powers))) > 0:
            self.blocks += 1
            if self.blocks % _EPOCH_BLOCKS == 0:
                self._quietest.append(_LOUDEST_NOISE)
            self._quietest[-1] = min(self._quietest[-1], typical)
        return powers <= self._threshold * self.noise_power


class CarrierSense:
    """The channel is busy if any antenna finds it so."""

    def __init__(self, threshold_db: float, rng: np.random.Generator, antennas: int = 1) -> None:
        self._rng = rng
        self._antennas = [_Antenna(power.amplitude(threshold_db) ** 2) for _ in range(antennas)]
        self._window, self._backoff, self._idle_slots = _SMALLEST_WINDOW, 0, 0

    @property
    def noise_power(self) -> float:
        """The mean of the antennas, without any that gives only zeros."""
        return fmean([one.noise_power for one in self._antennas if one.blocks] or [_LOUDEST_NOISE])

    def begin(self) -> None:
        """Start contending for one transmission."""
        self._window, self._idle_slots = _SMALLEST_WINDOW, 0
        self._draw_backoff()

    def is_clear_after(self, samples: Complex) -> bool:
        """Whether the back-off has run out, with the channel idle up to the last sample."""
        antennas = [samples] if samples.ndim == 1 else samples
        is_idle = reduce(np.logical_and, map(_Antenna.idle_slots, self._antennas, antennas))
        busy = (~is_idle).nonzero()[0]
        if len(busy):
            # The host learns of traffic a whole read late, so count only what followed it.
            self._window, self._idle_slots = min(2 * self._window, _LARGEST_WINDOW), 0
            self._draw_backoff()
        self._idle_slots += len(is_idle) - (int(busy[-1]) + 1 if len(busy) else 0)
        return self._idle_slots >= _DIFS_SLOTS + self._backoff

    def _draw_backoff(self) -> None:
        self._backoff = int(self._rng.integers(self._window))
