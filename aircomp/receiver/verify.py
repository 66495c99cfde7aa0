"""Stage 6: the sum check and the header decide whether a frame may be used."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from aircomp.aggregation.accumulator import Contribution
from aircomp.payload.layout import HeaderError
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.receiver.decode import DecodedFrame
from aircomp.receiver.diagnosis import why_no_pilots, why_undecoded

STAGES = ("detected", "synchronized", "decoded", "verified", "accepted")
"""How far a frame can get, in order."""

_TRUNCATED = "the capture ends inside it"
_REGROUPED = (
    "it is of an adaptive round, which only its own server can add up; to overhear rounds, run "
    "them with mac.selection: fixed"
)


class CheckedFrame(Struct, frozen=True):
    frame: DecodedFrame
    stage: str
    problem: str | None
    contribution: Contribution | None


def verify(
    frames: Iterable[DecodedFrame], profile: Profile, were_asked: bool = False
) -> Iterator[CheckedFrame]:
    """`were_asked` is for a server, which knows who sends in each frame."""
    shape = shape_of(profile)
    for frame in frames:
        stage, problem, contribution = _judge(frame, shape, profile)
        if contribution and shape.layout.is_regrouped(contribution.header.group) and not were_asked:
            stage, problem, contribution = "verified", _REGROUPED, None
        if problem and frame.antennas[0].truncated:
            problem = _TRUNCATED
        yield CheckedFrame(frame, stage, problem, contribution)


def _judge(
    frame: DecodedFrame, shape: FrameShape, profile: Profile
) -> tuple[str, str | None, Contribution | None]:
    """How far the frame got, why no further, and what it contributes."""
    decoding, layout, problem = frame.decoding, shape.layout, None
    if decoding is None:
        return "detected", why_no_pilots(frame.spectra, shape), None
    sum_holds = bool(decoding.slots)
    stage = "decoded" if sum_holds or decoding.converged else "synchronized"
    if not sum_holds:
        failure = "the sum check failed" if decoding.converged else "the decoder did not converge"
        problem = f"{failure}; {why_undecoded(frame.spectra, decoding.model, shape)}"
    if not sum_holds and not profile.receiver.best_effort:
        return stage, problem, None
    try:
        header = layout.read_header(decoding.sum_bits)
        if header.slots != (decoding.slots or tuple(decoding.looks[0].model.slots.tolist())):
            raise HeaderError("its slot mask is not the set of slots that were heard")
    except HeaderError as error:
        return stage, f"{problem}; best effort found no header" if problem else str(error), None
    if layout.has_identity and header.network != profile.mac.network:
        # Only a verified number is named, or damaged headers would make ever new problems.
        foreign = (
            f"it is of network {header.network}, and mac.network is {profile.mac.network}; "
            "change mac.network if those devices are yours"
        )
        return "verified" if sum_holds else stage, problem or foreign, None
    if header.length > profile.rounds.max_values:
        too_long = (
            f"its vector is over the limit of {profile.rounds.max_values} values; "
            "raise rounds.max_values if that length is meant"
        )
        return "verified" if sum_holds else stage, problem or too_long, None
    if problem:
        problem += "; best effort used it anyway"
    level_sums = layout.read_level_sums(decoding.sum_bits, header)
    return "accepted" if sum_holds else stage, problem, Contribution(header, level_sums, sum_holds)
