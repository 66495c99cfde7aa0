"""Who shares masks with whom. A group is fixed before anything is sent, and never changes."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from aircomp.errors import InputError, require_integer
from aircomp.support.extras import require_extra

MAX_GROUP = 32
LARGEST_MINIMUM = MAX_GROUP // 2  # so that devices that are left over always fit a group

Member = TypeVar("Member")


class Privacy(NamedTuple):
    min_group: int = 3
    """In a group of two, each member could work the other's update out from the sum."""
    group_size: int = 4
    """What the server aims for."""


def checked_privacy(
    private: bool, min_group: int | None = None, group_size: int | None = None
) -> Privacy | None:
    ranges = {
        "min_group": (min_group, 2, LARGEST_MINIMUM),
        "group_size": (group_size, 1, MAX_GROUP),
    }
    given = {name: require_integer(name, *of) for name, of in ranges.items() if of[0] is not None}
    if not private:
        for name in given:
            raise InputError(f"{name} has no effect without private; set private too, or drop it")
        return None
    require_extra("private", "cryptography")
    return Privacy(**given)


def split_into_groups(
    devices: Sequence[Member], privacy: Privacy
) -> tuple[tuple[Member, ...], ...]:
    """In order, and as evenly as can be. There are none if the devices are too few."""
    total = len(devices)
    count = min(-(-total // privacy.group_size), total // privacy.min_group)
    return tuple(
        tuple(devices[n * total // count : (n + 1) * total // count]) for n in range(count)
    )
