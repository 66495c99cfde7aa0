"""One round of known levels over a waveform link: how long it took, and whether it was right."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aircomp.learning.links import GroupMean, make_link
from aircomp.learning.links.interface import Group
from aircomp.learning.links.settings import link_settings
from aircomp.mac.adaptive.conductor import GroupChoice
from aircomp.payload.levels import as_levels
from aircomp.payload.quantizer import sums_of_levels
from aircomp.profile import Profile

VALUE_BITS, PROFILE = 8, "adaptive"


@dataclass(frozen=True, kw_only=True)
class Point:
    scheme: str
    device_snr_db: float
    devices: int
    values: int
    """Of each device."""
    at_once: float
    """Devices on the air, averaged over the frames."""
    mode: str = ""
    """The modulation and rate of most frames."""
    air_seconds: float
    megabits_per_second: float
    """Of the values that arrived, all devices together."""
    frames_sent: int = 0
    frames_failed: int = 0
    values_missing: int = 0
    """Counted for each device that a value lacks."""
    values_wrong: int = 0


def random_levels(devices: int, values: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**VALUE_BITS, size=(devices, values))


def measure(
    scheme: str, snr_db: float, levels: np.ndarray, settings: Mapping[str, object]
) -> Point:
    """The first round of a link that knows no device yet. `levels` is (device, value)."""
    own = {"profile": PROFILE, "value_bits": VALUE_BITS, "device_snr_db": snr_db}
    link, rng = make_link(link_settings({**own, **settings}), seed=0), np.random.default_rng(0)
    heard, wrong = list[GroupMean](), 0
    for first in range(0, len(levels), link.slots):
        rows = levels[first:][: link.slots]
        group: Group = {first + n: as_levels(row, VALUE_BITS) for n, row in enumerate(rows)}
        heard.append(link.send(group, rng))
        wrong += count_wrong(heard[-1], rows)
    arrived = sum(int(part.count.sum(dtype=np.int64)) for part in heard)
    air_seconds = sum(part.air_seconds for part in heard)
    at_once, mode = _usual([group for part in heard for group in part.groups], link.profile)
    return Point(
        scheme=scheme,
        device_snr_db=snr_db,
        devices=len(levels),
        values=levels.shape[1],
        at_once=at_once,
        mode=mode,
        air_seconds=air_seconds,
        megabits_per_second=arrived * VALUE_BITS / air_seconds / 1e6,
        frames_sent=sum(part.frames_sent for part in heard),
        frames_failed=sum(part.frames_failed for part in heard),
        values_missing=levels.size - arrived,
        values_wrong=wrong,
    )


def _usual(groups: list[GroupChoice], profile: Profile) -> tuple[float, str]:
    """The mean number of devices in a frame, and the mode of most frames."""
    frames = Counter[str]()
    for group in groups:
        frames[f"{group.modulation} {group.rate}"] += group.frames_sent
    if not frames.total():
        return profile.frame.slots, f"{profile.frame.modulation} {profile.frame.rate} fixed"
    senders = sum(len(group.devices) * group.frames_sent for group in groups)
    return round(senders / frames.total(), 2), frames.most_common(1)[0][0]


def count_wrong(heard: GroupMean, levels: np.ndarray) -> int:
    """Values whose sum is not that of the devices that are said to be in it."""
    is_in = np.repeat(heard.contributed > 0, heard.values_per_frame, axis=0)[: levels.shape[1]]
    sums = sums_of_levels(heard.mean, heard.count, VALUE_BITS)
    return int(np.count_nonzero(sums != (levels * is_in.T).sum(axis=0)))
