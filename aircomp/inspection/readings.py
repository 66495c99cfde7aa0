"""The ways in which a recording might have to be read, the likeliest first."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

from aircomp.inspection.pieces import Piece, first_loud_piece, likely_formats
from aircomp.inspection.spectrum import centre_of, oversamplings, spectrum_of_the_loud, tamed
from aircomp.recordings.capture import fits
from aircomp.recordings.conversion import converted_piece, swapped
from aircomp.recordings.recorded import Reading, Recorded, UnknownFormatError
from aircomp.recordings.source import Fact, Source
from aircomp.support.arrays import Complex

SEARCH_SECONDS = 20

_OTHER_FORMATS, _RATES_A_LAG = 2, 3
_RATE_TOLERANCE = 0.006
_CENTRED = 0.02  # of the sender's rate; both receivers remove that much
_BLIND_RATIOS = 1, 2, 2.5, 1.25
_CLOCKS = 200e6, 122.88e6, 184.32e6, 245.76e6
# In the order in which people choose them.
_USUAL_RATES = (
    [step * 2.5e6 for step in range(1, 129)],
    [step * 1e6 for step in range(1, 321)],
    [clock / divisor for clock in _CLOCKS for divisor in range(1, 129)],
    [step * 0.1e6 for step in range(1, 641)],
)


@dataclass(frozen=True)
class View:
    """A piece of the recording, and one way to read it."""

    piece: Piece
    """As recorded, in this format."""
    format: str
    rate: float
    sender_rate: float
    shift: float
    swap_iq: bool

    def samples(self) -> Complex:
        (samples,) = swapped([self.piece.samples]) if self.swap_iq else [self.piece.samples]
        return converted_piece(samples, self.rate, self.sender_rate, self.shift)


@dataclass(frozen=True)
class Request:
    """What was tried."""

    source: Source
    reading: Reading
    sender_rate: float
    antennas: int = 1

    def recorded(self, format: str | None = None) -> Recorded:
        """With I and Q as they are in the file."""
        reading = self.reading._replace(format=format or self.reading.format, swap_iq=False)
        return Recorded(self.source, reading, self.sender_rate, self.antennas)

    def stated_format(self) -> Fact[str] | None:
        try:
            return self.recorded().datatype
        except UnknownFormatError:
            return None

    def reading_for(self, view: View) -> Reading:
        """Only what the file does not say itself."""
        try:
            own = Recorded(self.source, Reading(), view.sender_rate).datatype.value
        except ValueError:
            own = None
        stated = self.recorded(view.format).rate.value
        has_frequency = self.source.frequency is not None and self.reading.shift is not None
        return Reading(
            None if view.format == own else view.format,
            self.reading.rate if view.rate == stated else f"{view.rate:.10g}",
            f"{view.shift:.10g}" if view.shift or has_frequency else None,
            view.swap_iq,
        )


def time_limit() -> Callable[[], bool]:
    deadline = time.monotonic() + SEARCH_SECONDS
    return lambda: time.monotonic() < deadline


def views(
    request: Request, other_senders: tuple[float, ...], go_on: Callable[[], bool]
) -> Iterator[View]:
    """`other_senders` are rates to suspect of the senders, rather than doubt the recording's."""
    for format in _formats(request):
        recorded = request.recorded(format)
        if not (piece := _piece_of(recorded, go_on)).samples.size:
            continue
        spectrum, stated = spectrum_of_the_loud(piece.samples), recorded.rate.value
        ratios = oversamplings(spectrum)
        for rate, sender_rate in _rates(ratios, stated, request.sender_rate, other_senders):
            centre = centre_of(spectrum, rate / sender_rate) * rate if ratios else 0
            shifts = [-round(centre, -4), 0.0] if abs(centre) > _CENTRED * sender_rate else [0.0]
            for shift, swap_iq in product(shifts, (False, True)):
                if not go_on():
                    return
                yield View(piece, format, rate, sender_rate, -shift if swap_iq else shift, swap_iq)


def plain_view(request: Request) -> View:
    """As the recording and the user describe it, or else in its likeliest format."""
    stated = request.stated_format()
    recorded = request.recorded(format := stated.value if stated else _formats(request)[0])
    rate = recorded.rate.value
    return View(_piece_of(recorded, time_limit()), format, rate, rate, 0.0, False)


def _piece_of(recorded: Recorded, go_on: Callable[[], bool]) -> Piece:
    start, samples = first_loud_piece(recorded, go_on)
    return Piece(start, tamed(samples).reshape(samples.shape))


def _formats(request: Request) -> list[str]:
    tried = [stated.value] if (stated := request.stated_format()) else []
    if request.source.is_parsed:
        return tried
    likely = likely_formats(request.source)
    return list(dict.fromkeys([likely[0], *tried, *likely[1 : 1 + _OTHER_FORMATS]]))


def _rates(
    ratios: list[float], stated: float, sender: float, other_senders: tuple[float, ...]
) -> list[tuple[float, float]]:
    """The recording's and the senders'."""
    found = []
    for ratio in ratios:
        found += [(stated, s) for s in (sender, *other_senders) if _is_near(stated / s, ratio)]
        usual = (rate for kind in _USUAL_RATES for rate in kind if _is_near(rate / sender, ratio))
        found += [(rate, sender) for rate in list(dict.fromkeys(usual))[:_RATES_A_LAG]]
    found.append((stated, sender))
    if not ratios:
        found += [(ratio * sender, sender) for ratio in _BLIND_RATIOS]
    return [pair for pair in dict.fromkeys(found) if fits(*pair)]


def _is_near(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_RATE_TOLERANCE)
