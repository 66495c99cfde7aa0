"""Stage 7: sort frames into rounds, and decide when each round is delivered."""

from collections.abc import Iterable, Iterator

from aircomp.phy.uplink import FrameShape
from aircomp.profile.schema import Rounds
from aircomp.receiver.aggregate import Aggregate
from aircomp.receiver.rounds import Fingerprint, OpenRound
from aircomp.receiver.verify import CheckedFrame

RoundKey = tuple[int, int, float, int]
"""Frames belong together if they agree on round number, length, scale and bits per value."""


def assemble(
    frames: Iterable[CheckedFrame], shape: FrameShape, settings: Rounds
) -> Iterator[Aggregate]:
    devices = settings.devices if isinstance(settings.devices, int) else None
    open_rounds: dict[RoundKey, OpenRound] = {}  # stalest first
    completed: dict[RoundKey, Fingerprint] = {}  # so that a late repeat starts no new round
    for frame in frames:
        if (part := frame.contribution) is None:
            continue
        header = part.header
        key = header.round_id, header.length, header.scale, header.value_bits
        if key in completed:
            if not completed[key].contradicts(part):
                continue
            del completed[key]

        current = open_rounds.pop(key, None)
        if current and current.fingerprint.contradicts(part):
            yield current.close()  # the round number is being used again
            current = None
        current = current or OpenRound(header, shape, devices)
        current.add(part)
        if current.is_complete:
            yield current.close()
            completed[key] = current.fingerprint
            if len(completed) > settings.max_open:
                del completed[next(iter(completed))]
            continue

        open_rounds[key] = current
        if len(open_rounds) > settings.max_open:
            # A damaged header can invent a round, which must not push a real one out.
            stalest = min(open_rounds, key=lambda key: open_rounds[key].has_verified_frame)
            yield open_rounds.pop(stalest).close()
    while open_rounds:
        yield open_rounds.pop(next(iter(open_rounds))).close()
