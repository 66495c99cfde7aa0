"""The receiver as Python users see it: samples in, aggregates out."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from aircomp.aggregation.aggregate import Aggregate
from aircomp.decoders.interface import Decoder, require_users
from aircomp.errors import InputError, require_instance
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile, require_profile
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.radio.interface import Block
from aircomp.receiver.assemble import assemble
from aircomp.receiver.chain import chain, stages_for
from aircomp.receiver.dc import CleanSamples
from aircomp.receiver.decode import decoder_for
from aircomp.receiver.parallel import in_parallel
from aircomp.receiver.reports import Counts, FrameReport, count_frame, report_on
from aircomp.receiver.verify import CheckedFrame
from aircomp.receiver.wrappers import watched
from aircomp.recordings.sample_formats import to_single_precision
from aircomp.support.arrays import Complex
from aircomp.support.cores import usable_cores

_MOST_AUTOMATIC_THREADS = 8


class Receiver:
    """Turns samples into aggregates. `counts` adds up over all calls of `receive`."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        threads, automatic = profile.receiver.threads, min(usable_cores(), _MOST_AUTOMATIC_THREADS)
        self.threads = threads if isinstance(threads, int) else automatic
        self.counts = Counts()

    @property
    def profile(self) -> Profile:
        """Setting it also gives the receiver that profile's decoder."""
        return self._profile

    @profile.setter
    def profile(self, profile: Profile) -> None:
        require_profile(profile)
        self._use(profile, decoder_for(profile))

    @property
    def decoder(self) -> Decoder:
        """It may be set to one from `make_decoder`, for the next call of `receive`."""
        return self._decoder

    @decoder.setter
    def decoder(self, decoder: Decoder) -> None:
        example = "make_decoder(receiver.decoder.code, name); aircomp.register names your own"
        require_instance(decoder, Decoder, example)
        if repr(decoder.code) != repr(self._decoder.code):
            raise InputError(
                f"this decoder is for {decoder.code}, but the profile's frames use "
                f"{self._decoder.code}; make it for receiver.decoder.code"
            )
        require_users(decoder, self._profile.frame.slots * shape_of(self._profile).layers)
        self._use(self._profile, decoder)

    def _use(self, profile: Profile, decoder: Decoder) -> None:
        self._stages = stages_for(profile, decoder)
        self._profile, self._decoder = profile, decoder

    def receive(
        self,
        samples: ArrayLike | Iterable[ArrayLike],
        *,
        on_frame: Callable[[FrameReport], object] | None = None,
    ) -> Iterator[Aggregate]:
        """One aggregate a round, from one stream of complex samples at the profile's rate.

        `samples` is an array, or an iterable of arrays of any sizes; those of several antennas
        are (antenna, sample). Worker threads take turns drawing from it.
        `on_frame` is called for each detected frame, in order, on the caller's thread.
        """
        finished = threading.Event()  # stops a worker in mid-search if the caller leaves
        blocks = _numbered(to_single_precision(_complex_chunks(samples)), finished)
        stages = replace(self._stages, remove_dc=watched(self._stages.remove_dc, self._count))
        frames = chain(blocks, stages, partial(in_parallel, threads=self.threads))
        try:
            reported = self._report(frames, on_frame)
            yield from assemble(reported, shape_of(self.profile), self.profile.rounds)
        finally:
            finished.set()

    def _count(self, clean: CleanSamples) -> None:
        self.counts.samples += clean.end - clean.start
        self.counts.samples_blanked += clean.blanked

    def _report(
        self, frames: Iterable[CheckedFrame], on_frame: Callable[[FrameReport], object] | None
    ) -> Iterator[CheckedFrame]:
        rate = self.profile.radio.sample_rate
        for frame in frames:
            count_frame(self.counts, frame, rate)
            if on_frame:
                on_frame(report_on(frame, rate))
            yield frame


def _numbered(chunks: Iterable[Complex], finished: threading.Event) -> Iterator[Block]:
    start = 0
    for chunk in chunks:
        if finished.is_set():
            return
        yield Block(start, chunk)
        start += chunk.shape[-1]


def _complex_chunks(samples: ArrayLike | Iterable[ArrayLike]) -> Iterator[np.ndarray]:
    if isinstance(samples, str | bytes | os.PathLike):
        raise InputError("receive takes samples; for a file, pass open_capture(path, profile)")
    is_stream = isinstance(samples, Iterable) and not isinstance(samples, np.ndarray)
    for chunk in samples if is_stream else [samples]:  # type: ignore[union-attr]
        array = np.asarray(chunk)
        is_shaped = array.ndim == 1 or (array.ndim == 2 and 1 <= len(array) <= MAX_ANTENNAS)
        if not is_shaped or array.dtype.kind != "c":
            raise InputError(
                f"samples must come as one-dimensional complex arrays, or as (antenna, sample) for "
                f"up to {MAX_ANTENNAS} antennas, not {array.dtype} of shape {array.shape}; "
                "combine I and Q as I + 1j * Q, and put time in the last axis"
            )
        yield array[0] if array.shape[:-1] == (1,) else array
