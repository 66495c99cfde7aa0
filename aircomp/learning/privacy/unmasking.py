"""The server's side of the masks. It holds no secret, and removes none: they cancel, or stay."""

import logging
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from aircomp.aggregation.aggregate import Aggregate
from aircomp.errors import InputError
from aircomp.learning.heard import Heard
from aircomp.learning.messages import Membership
from aircomp.learning.privacy.groups import Privacy, split_into_groups
from aircomp.learning.privacy.keys import RoundKeyPair
from aircomp.learning.privacy.packing import GroupSums, MasksLeftError, Packing
from aircomp.payload.quantizer import sums_of_levels

_LOG = logging.getLogger("aircomp")

Group = tuple[Hashable, ...]


def groups_of(members: Mapping[Hashable, Membership], privacy: Privacy) -> tuple[Group, ...]:
    """No group is smaller than any device accepts."""
    RoundKeyPair().shared_secrets({f"device {d}": own.public_key for d, own in members.items()})
    fewest = max((own.min_group for own in members.values()), default=privacy.min_group)
    groups = split_into_groups(list(members), privacy._replace(min_group=fewest))
    if members and not groups:
        _LOG.warning(
            "Nothing is sent: a private group needs %d devices, and %d have an update.",
            *(fewest, len(members)),
        )
    return groups


def heard_in(aggregates: Sequence[Aggregate], groups: Sequence[Group]) -> Iterator[Heard]:
    """Sums of two groups cannot be told apart once added, so each has a round of its own."""
    remaining = {frozenset(group): group for group in groups}
    for aggregate in aggregates:
        only = groups[0] if len(groups) == 1 else ()  # an overheard round names nobody
        if not (group := remaining.pop(frozenset(aggregate.devices or only), None)):
            raise InputError(
                f"round {aggregate.round_id} is not that of one group of this private plan, or "
                "its group was given already; start one round for each of plan.groups"
            )
        count = np.where(aggregate.verified, aggregate.count, 0)
        yield Heard(group, aggregate.mean, count, np.zeros((0, len(group))), len(count))


def whole_sums(
    parts: Iterable[Heard], groups: Sequence[Group], packing: Packing
) -> Iterator[tuple[Group, GroupSums]]:
    """A group may come in several `parts`, one after the other."""
    group_of = {device: group for group in groups for device in group}
    sums, count = np.zeros(packing.length, np.int64), np.zeros(packing.length, np.int64)
    for part in parts:
        mean = np.where(part.count > 0, part.mean, 0)
        sums += sums_of_levels(mean, part.count, packing.air_bits).astype(np.int64)
        count += part.count
        if part.devices[-1] != (group := group_of[part.devices[0]])[-1]:
            continue
        try:
            yield group, packing.unpacked(sums, count == len(group))
        except MasksLeftError:
            _LOG.warning(
                "Leaving out the devices %s, whose masks do not cancel: one of them sent "
                "something other than its vector for this plan.",
                ", ".join(map(str, group)),
            )
        sums, count = np.zeros_like(sums), np.zeros_like(count)
