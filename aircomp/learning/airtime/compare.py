"""Each scheme at one SNR, the rivals at their best. docs/adaptive.md says how they compare."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aircomp.learning.airtime.measure import PROFILE, VALUE_BITS, Point, measure, random_levels
from aircomp.mac.adaptive.modes import framing, thresholds
from aircomp.phy import ofdm
from aircomp.profile import load_profile
from aircomp.profile.loading import with_overrides

DEVICES = 24
SCHEMES = "digital", "orthogonal", "ofdma", "ofdma-all", "sum-capacity"

_BELOW_DB, _ABOVE_DB = 4.0, 1.0  # where the thresholds of the modes worth trying lie
_SHARE_PROBED = 8  # one device in this many


def compare_at(snr_db: float, values: int, devices: int = DEVICES) -> Iterator[Point]:
    """A point for each of `SCHEMES`."""
    levels = random_levels(devices, values)
    yield (ours := measure("digital", snr_db, levels, {"link": "digital"}))
    for scheme, sharing in (("orthogonal", 1), ("ofdma", ours.at_once), ("ofdma-all", devices)):
        yield _best_rival(scheme, snr_db, levels, sharing)
    yield _sum_capacity(snr_db, values, devices)


def ways_to_take_turns(snr_db: float, values: int) -> list[dict[str, object]]:
    """Link settings: `orthogonal`, and the fixed modes that someone who knew the SNR would try."""
    alone = {mode: needed_db for mode, needed_db in thresholds().items() if mode.devices == 1}
    centre_db, profile = min(snr_db, max(alone.values())), load_profile(PROFILE)
    ways: list[dict[str, object]] = [{"link": "orthogonal"}]
    for mode, needed_db in alone.items():
        if -_BELOW_DB <= needed_db - centre_db <= _ABOVE_DB:
            symbols, _ = framing(mode, values, VALUE_BITS, profile.frame.symbols)
            frame = {
                "slots": 1,
                "symbols": symbols,
                "modulation": mode.modulation,
                "rate": mode.rate,
            }
            fixed = with_overrides(profile, {f"frame.{name}": v for name, v in frame.items()})
            ways.append({"link": "tdma", "profile": fixed})
    return ways


def _best_rival(scheme: str, snr_db: float, levels: np.ndarray, sharing: float) -> Point:
    # Under OFDMA a device puts its power into a share of the subcarriers, for that much longer.
    # That takes the air of turns on the whole band, at that much more SNR.
    reached_db = snr_db + 10 * math.log10(sharing)
    few = levels[: -(-len(levels) // _SHARE_PROBED)]
    best = max(
        ways_to_take_turns(reached_db, levels.shape[1]),
        key=lambda way: measure(scheme, reached_db, few, way).megabits_per_second,
    )
    return replace(measure(scheme, reached_db, levels, best), device_snr_db=snr_db, at_once=sharing)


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
