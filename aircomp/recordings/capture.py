"""A recording as a stream of samples at the profile's rate."""

import math
import os
import select
from collections.abc import Iterator
from typing import IO, Annotated

import numpy as np
from msgspec import Meta

from aircomp.errors import InputError, located, require_path
from aircomp.profile import Profile, require_profile
from aircomp.profile.schema import Hertz, SampleRate
from aircomp.profile.values import parse_value
from aircomp.recordings.conversion import resampled, shifted, swapped
from aircomp.recordings.facts import ASSUMED, GIVEN, Fact
from aircomp.recordings.sample_formats import CHUNK_SAMPLES, parse_format, to_single_precision
from aircomp.recordings.sources import DAMAGE, Source, find_source
from aircomp.support.arrays import Complex

MAX_OVERSAMPLING = 32
# Within this, a rate differs no more than an oscillator does, and pilot tracking absorbs it.
_SAME_RATE = 1e-6
# A silent pipe gives an empty chunk this often, so that whoever reads it can decide to stop.
_PIPE_POLL_SECONDS = 0.2


class Capture:
    """Iterate for complex64 chunks, which are (antenna, sample) if there are several antennas.

    Make one with `open_capture`.
    """

    def __init__(
        self,
        source: Source,
        rate: object,
        format: str | None,
        wanted_rate: float,
        rate_flag: str = "--set radio.sample_rate=",
        raw_antennas: int = 1,
        *,
        shift: object = None,
        swap_iq: bool = False,
    ) -> None:
        self.notes: list[str] = []
        """What was assumed, converted or skipped; reading may add more."""
        self._source, self._wanted_rate = source, wanted_rate
        self.antennas = source.metadata.antennas or raw_antennas
        if source.metadata.antennas is None and raw_antennas > 1:
            self.notes.append(
                f"radio.antennas is {raw_antennas}, so reading that many channels, interleaved by "
                "sample; for one channel, use --set radio.antennas=1"
            )
        datatype = format or source.metadata.datatype
        recorded = recorded_rate(source, rate)
        with located(source.name):
            if datatype is None:
                raise InputError(
                    "no SigMF metadata gives its sample format; add it, as in --format cf32"
                )
            self._format = parse_format(datatype, self.antennas)
            self.sample_rate = self._checked_rate(recorded, rate_flag)
            """The recording's own rate."""
        hertz = Annotated[Hertz, Meta(ge=-1e9, le=1e9)]
        self.shift: float = 0.0 if shift is None else parse_value("the shift", str(shift), hertz)
        self.swap_iq, self.kind = swap_iq, source.kind
        stated = "the metadata"
        self.facts: dict[str, Fact[object]] = {
            "format": Fact(datatype, GIVEN if format else stated),
            "sample_rate": Fact(
                self.sample_rate, ASSUMED if recorded is None else GIVEN if rate else stated
            ),
            "antennas": Fact(self.antennas, stated if source.metadata.antennas else ASSUMED),
        }

    @property
    def sample_count(self) -> int | None:
        """About how many samples iterating gives; None for a pipe."""
        if self._source.size is None:
            return None
        recorded = self._source.size // self._format.sample_bytes
        return round(recorded * self._wanted_rate / self.sample_rate)

    def __iter__(self) -> Iterator[Complex]:
        chunks = self.as_recorded()
        if self.shift:
            chunks = shifted(chunks, self.shift / self.sample_rate)
        if self.sample_rate == self._wanted_rate:
            return chunks
        return resampled(chunks, self.antennas, self.sample_rate, self._wanted_rate)

    def as_recorded(self) -> Iterator[Complex]:
        """At the recording's own rate and not shifted, but with I and Q swapped if asked."""
        chunks = to_single_precision(self._read())
        return swapped(chunks) if self.swap_iq else chunks

    def _checked_rate(self, rate: float | None, flag: str) -> float:
        wanted = self._wanted_rate
        if rate is None:
            self.notes.append(f"the capture states no rate; assuming {wanted / 1e6:g} MS/s")
            return wanted
        if math.isclose(rate, wanted, rel_tol=_SAME_RATE):
            return wanted
        if not 0.99 * wanted < rate <= MAX_OVERSAMPLING * wanted:
            raise InputError(
                f"its sample rate is {rate / 1e6:g} MS/s, but the profile's {wanted / 1e6:g} MS/s "
                f"needs 1 to {MAX_OVERSAMPLING} times that; record again, or if the devices sent "
                f"at the capture's rate, use {flag}{rate:.10g}"
            )
        self.notes.append(
            f"resampling from {rate / 1e6:.10g} to {wanted / 1e6:.10g} MS/s; if the devices sent "
            f"at the capture's rate, use {flag}{rate:.10g}"
        )
        return rate

    def _read(self) -> Iterator[np.ndarray]:
        size, partial = self._format.sample_bytes, b""
        try:
            with self._source.open() as file:
                for block in self._sample_bytes(file):
                    raw = partial + block
                    whole = len(raw) - len(raw) % size
                    partial = raw[whole:]
                    yield self._format.decode(raw[:whole])
        except DAMAGE as error:
            self.notes.append(f"the capture is damaged ({error}); using what came before that")
        if partial:
            self.notes.append(
                "the capture ends inside a sample; it is cut short or in another format"
            )

    def _sample_bytes(self, file: IO[bytes]) -> Iterator[bytes]:
        """The file without the headers between its segments, and without its trailer."""
        metadata, size = self._source.metadata, self._format.sample_bytes
        left = (
            math.inf if self._source.size is None else self._source.size - metadata.trailing_bytes
        )

        is_pipe = self._source.size is None
        read = getattr(file, "read1", file.read)  # a plain read loses what precedes an error

        def take(count: float) -> Iterator[bytes]:
            nonlocal left
            while (wanted := min(count, left, CHUNK_SAMPLES * size)) > 0:
                if is_pipe and not select.select([file], [], [], _PIPE_POLL_SECONDS)[0]:
                    yield b""
                    continue
                if not (block := read(int(wanted))):
                    if is_pipe:
                        return
                    raise EOFError("it ends early")
                count, left = count - len(block), left - len(block)
                yield block

        position = 0
        for start, header_bytes in metadata.headers:
            yield from take((start - position) * size)
            yield from (b"" for _ in take(header_bytes))
            position = start
        yield from take(math.inf)


def recorded_rate(source: Source, given: object) -> float | None:
    """`given` overrides the metadata."""
    written = source.metadata.sample_rate if given is None else given
    try:
        return None if written is None else parse_value("the sample rate", str(written), SampleRate)
    except InputError as error:
        raise InputError(f"{source.name}: {error}; give the right one, as in --rate 10e6") from None


def open_capture(
    path: str | os.PathLike[str],
    profile: Profile,
    *,
    format: str | None = None,
    rate: float | str | None = None,
    shift: float | str | None = None,
    swap_iq: bool = False,
) -> Capture:
    """Open a SigMF pair or archive, a raw file, or standard input ("-").

    `format` (such as "ci16") and `rate` describe a raw capture, and override SigMF metadata.
    SigMF says how many antennas it holds; a raw capture holds `radio.antennas`.
    """
    require_profile(profile)
    require_path(path)
    radio = profile.radio
    return Capture(
        find_source(path, format),
        rate,
        format,
        radio.sample_rate,
        raw_antennas=radio.antennas,
        shift=shift,
        swap_iq=swap_iq,
    )
