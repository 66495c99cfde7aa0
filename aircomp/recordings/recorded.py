"""A source's samples at their own rate, by what it says of them and what the user says."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from aircomp.errors import InputError, located
from aircomp.profile.schema import RATE_UNITS, Hertz
from aircomp.profile.values import parse_value
from aircomp.recordings.blobs import DAMAGE, OverLimitError
from aircomp.recordings.conversion import swapped
from aircomp.recordings.file_names import EXTENSION
from aircomp.recordings.sample_formats import parse_format, to_single_precision, usual_name
from aircomp.recordings.source import ASSUMED, GIVEN, METADATA, NUMBERS, Fact, Source, stated
from aircomp.support.arrays import Complex

_ANY_RATE = Annotated[float, Meta(ge=1, le=1e12, extra=RATE_UNITS)]
_SHIFT = Annotated[Hertz, Meta(ge=-1e9, le=1e9)]


class Reading(NamedTuple):
    """What the user says, as typed."""

    format: str | None = None
    rate: float | str | None = None
    shift: float | str | None = None
    swap_iq: bool = False


class UnknownFormatError(InputError):
    pass


class Recorded:
    """Iterate for complex64 chunks, which are (antenna, sample) if there are several antennas."""

    def __init__(
        self, source: Source, reading: Reading, usual_rate: float, usual_antennas: int = 1
    ) -> None:
        self.source, self._swap_iq, self.notes = source, reading.swap_iq, list(source.notes)
        self.antennas = source.antennas or usual_antennas
        if source.antennas is None and usual_antennas > 1:
            self.notes.append(
                f"radio.antennas is {usual_antennas}, so reading that many channels, interleaved "
                "by sample; for one channel, use --set radio.antennas=1"
            )
        given = stated(reading.format or None, GIVEN)
        if given and source.is_parsed:
            self.notes.append(f"--format does not apply to {source.kind}, and is ignored")
        if not (datatype := (not source.is_parsed and given) or source.datatype):
            raise UnknownFormatError(
                f"{source.name}: nothing gives its sample format; add it, as in --format cf32 for "
                "GNU Radio's floats, or --format ci16 for UHD's and bladeRF's 16-bit integers"
            )
        with located(f"{source.name} ({source.kind})"):
            self._format = parse_format(str(datatype.value), self.antennas)
        self.datatype = Fact(usual_name(datatype.value), datatype.origin)
        self.rate = rate_of(source, reading) or Fact(usual_rate, ASSUMED)
        shift = reading.shift
        self.shift: float | None = (
            None if shift is None else parse_value("the shift", str(shift), _SHIFT)
        )
        self.notes[:0] = self._origins()

    @property
    def count(self) -> int | None:
        return None if self.source.size is None else self.source.size // self._format.sample_bytes

    def __iter__(self) -> Iterator[Complex]:
        chunks = to_single_precision(self._read())
        return swapped(chunks) if self._swap_iq else chunks

    def note(self, text: str) -> None:
        """Once, however often it is read."""
        if text not in self.notes:
            self.notes.append(text)

    def _origins(self) -> list[str]:
        """What did not come the usual way."""
        taken: dict[str, list[str]] = {}
        facts = [(self.datatype, self.datatype.value), (self.rate, megas(self.rate.value, "S/s"))]
        if (frequency := self.source.frequency) and frequency.value:
            facts.append((frequency, f"a centre of {megas(frequency.value, 'Hz')}"))
        for fact, text in facts:
            if fact.origin not in (GIVEN, ASSUMED, METADATA, EXTENSION, NUMBERS):
                taken.setdefault(fact.origin, []).append(text)
        parts = [f"{', '.join(texts)} from {origin}" for origin, texts in taken.items()]
        if parts or self.source.is_parsed:
            return ["; taking ".join([f"it holds {self.source.kind}", *parts])]
        return []

    def _read(self) -> Iterator[np.ndarray]:
        size, partial = self._format.sample_bytes, b""
        try:
            for block in self.source.blocks(size):
                raw = partial + block
                whole = len(raw) - len(raw) % size
                partial = raw[whole:]
                yield self._format.decode(raw[:whole])
        except OverLimitError as error:
            self.note(f"{error}; using what came before that. Unpack it to read the rest")
            return
        except DAMAGE as error:
            self.note(f"the capture is damaged ({error}); using what came before that")
        if partial:
            self.note("the capture ends inside a sample; it is cut short or in another format")


def rate_of(source: Source, reading: Reading) -> Fact[float] | None:
    if not (written := stated(reading.rate, GIVEN) or source.rate):
        return None
    try:
        return Fact(parse_value("the sample rate", str(written.value), _ANY_RATE), written.origin)
    except InputError as error:
        raise InputError(f"{source.name}: {error}; give the right one, as in --rate 10e6") from None


def megas(value: float, unit: str) -> str:
    """Such as "5850 MHz" or "48 kS/s"."""
    power = min(int(math.log10(abs(value)) // 3), 2) if 1 <= abs(value) < math.inf else 0
    return f"{value / 1000**power:.10g} {('', 'k', 'M')[power]}{unit}"
