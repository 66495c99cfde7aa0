"""Spaces frames so that the decoder keeps up."""

import math

from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import MIN_GAP_SAMPLES, FrameShape
from aircomp.profile import Profile
from aircomp.support.cores import usable_cores

_HEADROOM = 1.25  # for capture, detection and the spread between frames
_MEMORY_FRAMES = 64
_AFTER_DROPS = 1.5
_SYMBOLS_OF_OVERHEAD = 200


class Pacer:
    """It learns one speed of this machine, from which that for any shape of frame follows."""

    def __init__(self, profile: Profile, threads: int, seconds_a_frame: float) -> None:
        self._settings, self._rate = profile.mac, profile.radio.sample_rate
        self._gap = MIN_GAP_SAMPLES + 2 * round(profile.radio.burst_padding * self._rate)
        self._workers = min(threads, usable_cores())
        self._seconds_a_unit = seconds_a_frame / _work(shape_of(profile))

    def decode_samples(self, shape: FrameShape) -> float:
        """The air in which the workers together get through one frame, with some to spare."""
        seconds = _HEADROOM * self._seconds_a_unit * _work(shape) / self._workers
        return min(seconds, 1.0) * self._rate

    def spacing(self, shape: FrameShape) -> int:
        """Samples from one frame's start to the next."""
        seconds = self._settings.frame_spacing
        wanted = self.decode_samples(shape) if isinstance(seconds, str) else seconds * self._rate
        return max(math.ceil(wanted), shape.samples + self._gap)

    def frames_in_burst(self, shape: FrameShape, spacing: int) -> int:
        room = int(self._settings.max_burst * self._rate) - shape.samples
        return min(max(1 + room // spacing, 1), 0xFFFF)

    def note_frame(self, shape: FrameShape, seconds: float) -> None:
        self._seconds_a_unit += (seconds / _work(shape) - self._seconds_a_unit) / _MEMORY_FRAMES

    def note_drops(self, shape: FrameShape, spacing: int) -> None:
        too_fast = spacing / self._rate * self._workers / _HEADROOM / _work(shape)
        self._seconds_a_unit = max(self._seconds_a_unit, _AFTER_DROPS * too_fast)


def _work(shape: FrameShape) -> float:
    """Fitted to clean frames: each layer is decoded, and each combination of them demapped."""
    layers = shape.slots * shape.layers
    return float(_SYMBOLS_OF_OVERHEAD + shape.symbols * (0.4 + 0.25 * layers + 0.035 * 2**layers))
