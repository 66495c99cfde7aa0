"""The stages, joined. Files, live radios, trials and `genie` all come through `chain`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from aircomp._ext.simd import choose_simd
from aircomp.decoders.interface import Decoder
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.receiver.dc import CleanSamples, remove_dc
from aircomp.receiver.decode import DecodedFrame, decode
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.demodulate import Antennas, demodulate
from aircomp.receiver.detect import Detection, detect, history_for
from aircomp.receiver.estimate import Estimate, estimate
from aircomp.receiver.estimate.still import WEAKEST_DEVICE
from aircomp.receiver.verify import CheckedFrame, verify

In = TypeVar("In")
Out = TypeVar("Out")
Stage = Callable[[Iterable[In]], Iterator[Out]]
FrameWork = Stage[Detection, CheckedFrame]


@dataclass(frozen=True, kw_only=True)
class Stages:
    """To time, watch or swap a stage, `dataclasses.replace` it."""

    remove_dc: Stage[Block, CleanSamples]
    detect: Stage[CleanSamples, Detection]
    demodulate: Stage[Detection, Antennas]
    estimate: Stage[Antennas, Estimate]
    decode: Stage[Estimate, DecodedFrame]
    verify: Stage[DecodedFrame, CheckedFrame]


def stages_for(profile: Profile, decoder: Decoder, repeats: Repeats | None = None) -> Stages:
    """`repeats` is for a receiver that asks for the frames itself."""
    shape, (_, simd) = shape_of(profile), choose_simd(profile.receiver.simd)
    clock_per_offset = profile.radio.sample_rate / profile.radio.center_frequency
    weakest = WEAKEST_DEVICE / 2 if repeats else WEAKEST_DEVICE  # since its repeats add up
    return Stages(
        remove_dc=partial(remove_dc, history=history_for(shape), simd=simd),
        detect=partial(detect, shape=shape, simd=simd),
        demodulate=partial(demodulate, shape=shape, clock_per_offset=clock_per_offset, simd=simd),
        estimate=partial(estimate, profile=profile, simd=simd, weakest=weakest),
        decode=partial(decode, decoder=decoder, profile=profile, simd=simd, repeats=repeats),
        verify=partial(verify, profile=profile, were_asked=repeats is not None),
    )


def chain(
    blocks: Iterable[Block], stages: Stages, run: Callable[[FrameWork, Iterator[Detection]], Out]
) -> Out:
    """From samples to checked frames, which `aircomp.aggregation` adds up.

    The first stages follow the stream. The others treat each frame on its own, so `run` may do
    that work where it likes: `in_turn`, on worker threads, or from a live radio's queue.
    """

    def each_frame(detections: Iterable[Detection]) -> Iterator[CheckedFrame]:
        spectra = stages.demodulate(detections)
        estimates = stages.estimate(spectra)
        decoded = stages.decode(estimates)
        return stages.verify(decoded)

    clean = stages.remove_dc(blocks)
    detections = stages.detect(clean)
    return run(each_frame, detections)


def in_turn(work: FrameWork, detections: Iterator[Detection]) -> Iterator[CheckedFrame]:
    return work(detections)
