"""Stage 7: sort frames into rounds, and decide when each round is delivered."""

import logging
from collections.abc import Iterable, Iterator

from aircomp.phy.uplink import FrameShape
from aircomp.profile.schema import Rounds
from aircomp.receiver.aggregate import Aggregate
from aircomp.receiver.rounds import Fingerprint, OpenRound
from aircomp.receiver.verify import CheckedFrame

_LOG = logging.getLogger("aircomp")

RoundKey = tuple[int, int, float, int]
"""Frames belong together if they agree on round number, length, scale and bits per value."""

_NUMBER_REUSED = (
    "Round number %d is being used for a second vector, which becomes a new aggregate. Give each "
    "round its own number: frames of two such rounds cannot always be told apart."
)
_LATE_GROUP = (
    "Round %d was already delivered, so its group %d is left out. Set rounds.devices to the "
    "number of devices in all groups together."
)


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
                if part.verified and not completed[key].has_group(header.group):
                    _LOG.warning(_LATE_GROUP, header.round_id, header.group)
                    completed[key].remember(part)
                continue
            _LOG.warning(_NUMBER_REUSED, header.round_id)
            del completed[key]

        current = open_rounds.pop(key, None)
        if current and current.fingerprint.contradicts(part):
            _LOG.warning(_NUMBER_REUSED, header.round_id)
            current.disown_pass_of(part)
            yield current.close()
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
