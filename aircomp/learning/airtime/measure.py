"""One round of each scheme at one SNR. docs/adaptive.md says how they are kept comparable."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from aircomp.learning.links import GroupMean, make_link
from aircomp.learning.links.interface import Group
from aircomp.learning.links.settings import link_settings
from aircomp.payload.levels import as_levels
from aircomp.payload.quantizer import sums_of_levels
from aircomp.phy import ofdm
from aircomp.profile import load_profile

DEVICES, VALUE_BITS, PROFILE = 24, 8, "adaptive"
SCHEMES = "digital", "orthogonal", "ofdma", "ofdma-all", "sum-capacity"


@dataclass(frozen=True, kw_only=True)
class Point:
    scheme: str
    device_snr_db: float
    devices: int
    values: int
    """Of each device."""
    at_once: float
    """Devices on the air, averaged over the air time's frames."""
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


def compare_at(snr_db: float, values: int, devices: int = DEVICES) -> Iterator[Point]:
    """A point for each of `SCHEMES`."""
    levels = random_levels(devices, values)
    yield (ours := measure("digital", snr_db, levels, {"link": "digital"}))
    turns = {"link": "orthogonal"}
    yield measure("orthogonal", snr_db, levels, turns)
    yield measure("ofdma", snr_db, levels, turns, sharing=ours.at_once)
    yield measure("ofdma-all", snr_db, levels, turns, sharing=devices)
    yield _sum_capacity(snr_db, values, devices)


def random_levels(devices: int, values: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**VALUE_BITS, size=(devices, values))


def measure(
    scheme: str,
    snr_db: float,
    levels: np.ndarray,
    settings: Mapping[str, object],
    sharing: float = 1,
) -> Point:
    """The first round of a link that knows no device yet. `levels` is (device, value).

    Under OFDMA, each of `sharing` devices puts its power into that share of the subcarriers, for
    that many times as long. This takes the air of turns on the whole band at that much more SNR.
    """
    own = {"profile": PROFILE, "value_bits": VALUE_BITS}
    reached = {"device_snr_db": snr_db + 10 * math.log10(sharing)}
    link = make_link(link_settings({**own, **settings, **reached}), seed=0)
    vectors: Group = {device: as_levels(row, VALUE_BITS) for device, row in enumerate(levels)}
    heard = link.send(vectors, np.random.default_rng(0))
    arrived, modes = int(heard.count.sum(dtype=np.int64)), Counter[str]()
    for group in heard.groups:
        modes[f"{group.modulation} {group.rate}"] += group.frames_sent
    senders = sum(len(group.devices) * group.frames_sent for group in heard.groups)
    return Point(
        scheme=scheme,
        device_snr_db=snr_db,
        devices=len(levels),
        values=levels.shape[1],
        at_once=round(sharing * (senders / modes.total() if senders else 1), 2),
        mode=max(modes, key=modes.__getitem__, default=""),
        air_seconds=heard.air_seconds,
        megabits_per_second=arrived * VALUE_BITS / heard.air_seconds / 1e6,
        frames_sent=heard.frames_sent,
        frames_failed=heard.frames_failed,
        values_missing=levels.size - arrived,
        values_wrong=count_wrong(heard, levels),
    )


def count_wrong(heard: GroupMean, levels: np.ndarray) -> int:
    """Values whose sum is not that of the devices that are said to be in it."""
    is_in = np.repeat(heard.contributed > 0, heard.values_per_frame, axis=0)[: levels.shape[1]]
    sums = sums_of_levels(heard.mean, heard.count, VALUE_BITS)
    return int(np.count_nonzero(sums != (levels * is_in.T).sum(axis=0)))


def _sum_capacity(snr_db: float, values: int, devices: int) -> Point:
    """Of all devices at once on the data subcarriers, with no fading, preambles or gaps."""
    symbols_per_second = load_profile(PROFILE).radio.sample_rate / ofdm.SYMBOL_SAMPLES
    rate = ofdm.DATA * symbols_per_second * math.log2(1 + devices * 10 ** (snr_db / 10))
    return Point(
        scheme="sum-capacity",
        device_snr_db=snr_db,
        devices=devices,
        values=values,
        at_once=devices,
        air_seconds=devices * values * VALUE_BITS / rate,
        megabits_per_second=rate / 1e6,
    )
