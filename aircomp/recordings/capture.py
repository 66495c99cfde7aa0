"""A recording as a stream of samples at the receiver's rate, with the signal at its centre."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aircomp.errors import InputError, located
from aircomp.phy.ofdm import FFT_SIZE, USED
from aircomp.profile.schema import SLOWEST_RATE
from aircomp.recordings.conversion import converted, converted_piece
from aircomp.recordings.recorded import Recorded, megas
from aircomp.recordings.source import ASSUMED
from aircomp.support.arrays import Complex, samples_shape

MAX_OVERSAMPLING = 32
# Within this, a rate differs no more than an oscillator does, and pilot tracking absorbs it.
_SAME_RATE = 1e-6
_SAME_FREQUENCY = 1e-3  # of the rate; the receiver removes far more by itself
_FRAMES_A_PIECE = 4


class Sought(NamedTuple):
    """The signal that a capture should hold."""

    frequency: float
    frame_samples: int
    decodes: Callable[[Complex], bool]


class Capture:
    """Iterate for complex64 chunks, which are (antenna, sample) if there are several antennas.

    Make one with `open_capture`.
    """

    def __init__(
        self, recorded: Recorded, wanted_rate: float, rate_flag: str, sought: Sought | None = None
    ) -> None:
        self._recorded, self._wanted_rate, self._sought = recorded, wanted_rate, sought
        self.notes: list[str] = recorded.notes
        """What was assumed, converted or skipped; reading may add more."""
        self.antennas = recorded.antennas
        with located(recorded.source.name):
            self.sample_rate = self._checked_rate(rate_flag)
            """The recording's own rate."""
            if abs(recorded.shift or 0) > self.sample_rate / 2:
                raise InputError(
                    f"a shift of {megas(recorded.shift or 0, 'Hz')} is outside a capture at "
                    f"{megas(self.sample_rate, 'S/s')}; give the difference of the two frequencies"
                )

    @property
    def sample_count(self) -> int | None:
        """About how many samples iterating gives; None for a pipe, text or a compressed file."""
        count = self._recorded.count
        return None if count is None else round(count * self._wanted_rate / self.sample_rate)

    def __iter__(self) -> Iterator[Complex]:
        if (shift := self._recorded.shift) is None:
            shift = yield from self._stated_shift()
        rates = self.sample_rate, self._wanted_rate
        yield from converted(self._recorded, self.antennas, *rates, shift)

    def _checked_rate(self, flag: str) -> float:
        wanted, rate = self._wanted_rate, self._recorded.rate.value
        if self._recorded.rate.origin == ASSUMED:
            self.notes.append(f"the capture states no rate; assuming {megas(wanted, 'S/s')}")
        if math.isclose(rate, wanted, rel_tol=_SAME_RATE):
            return wanted
        own, needed = megas(rate, "S/s"), megas(wanted, "S/s")
        otherwise = f"if the devices sent at the capture's rate, use {flag}{rate:.10g}"
        if not fits(rate, wanted):
            verdict = "slow" if rate < wanted else "fast"
            raise InputError(
                f"at {own}, by {self._recorded.rate.origin}, it is too {verdict} for a signal of "
                f"{needed}; record again at that rate or up to {MAX_OVERSAMPLING} times it"
                + f", or {otherwise}"
                * (rate >= SLOWEST_RATE)
            )
        self.notes.append(f"resampling from {own} to {needed}; {otherwise}")
        return rate

    def _stated_shift(self) -> Generator[Complex, None, float]:
        """Profiles and metadata often hold some other frequency, so the signal itself decides.

        Meanwhile it yields empty chunks, so that whoever reads can decide to stop.
        """
        recorded, sought, rates = (
            self._recorded,
            self._sought,
            (self.sample_rate, self._wanted_rate),
        )
        if not (sought and (tuned := recorded.source.frequency) and tuned.value):
            return 0.0
        if not abs(shift := tuned.value - sought.frequency) > _SAME_FREQUENCY * rates[1]:
            return 0.0
        place = (
            f"it was tuned to {megas(tuned.value, 'Hz')}, and radio.center_frequency is "
            f"{megas(sought.frequency, 'Hz')}"
        )
        if abs(shift) + rates[1] * USED / FFT_SIZE / 2 > rates[0] / 2:
            recorded.note(f"{place}, which lies outside it; looking at its centre instead")
            return 0.0
        if recorded.source.is_pipe:
            recorded.note(f"{place}; to shift a pipe, give --shift {shift:.10g}")
            return 0.0
        overlap = math.ceil(sought.frame_samples * rates[0] / rates[1])
        for piece in _pieces(recorded, _FRAMES_A_PIECE * overlap, overlap):
            if sought.decodes(converted_piece(piece, *rates, shift)):
                break
            if sought.decodes(converted_piece(piece, *rates, 0)):
                recorded.note(f"{place}, but the signal is at its centre; not shifting it")
                return 0.0
            yield np.empty(samples_shape(self.antennas, 0), np.complex64)
        recorded.note(f"{place}; shifting it by {megas(shift, 'Hz')}")
        return shift


def fits(rate: float, wanted_rate: float) -> bool:
    return 0.99 * wanted_rate < rate <= MAX_OVERSAMPLING * wanted_rate


def _pieces(chunks: Iterable[Complex], length: int, overlap: int) -> Iterator[Complex]:
    held: list[Complex] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        if (count := count + chunk.shape[-1]) >= length:
            yield (piece := np.concatenate(held, axis=-1))
            held, count = [piece[..., -overlap:]], overlap
    if count:
        yield np.concatenate(held, axis=-1)
