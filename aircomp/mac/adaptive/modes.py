"""The ways in which a group can send, what each needs, and how much air it takes."""

import math
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from aircomp.payload.layout import REGROUPED
from aircomp.phy.uplink import MIN_GAP_SAMPLES, FrameShape, frame_shape
from aircomp.profile.schema import CODE_RATES, LAYERS

SYMBOL_STEP = 81  # multiples of this get the longer, stronger code
_STEEPNESS_DB = 0.5  # for each factor of e in the odds of failing
_ODDS_AT_THRESHOLD = 1 / 9
_LOOKS_COUNTED = 4
_DIVERSITY_DB = 0.5  # that one device gains from more antennas, beyond their power
_SEPARATION = 0.22  # of that power gain, for each further device that the antennas keep apart


class Mode(NamedTuple):
    devices: int
    modulation: str
    rate: str

    def shape(self, symbols: int) -> FrameShape:
        return frame_shape(self.devices, symbols, 2, self.modulation, self.rate)

    @property
    def layers(self) -> int:
        return self.devices * LAYERS[self.modulation]


@cache
def thresholds() -> dict[Mode, float]:
    """The SNR of each device, in dB, at which 90 % of frames verify on one antenna."""
    table = files(__package__).joinpath("thresholds.txt").read_text("ascii")
    rows = (line.split() for line in table.splitlines() if not line.startswith("#"))
    return {
        Mode(int(devices), modulation, rate): float(snr_db)
        for modulation, devices, *snrs in rows
        for rate, snr_db in zip(CODE_RATES, snrs, strict=True)
    }


@cache
def needed_db(mode: Mode, antennas: int) -> float:
    if antennas == 1:
        return thresholds()[mode]
    power_db = 10 * math.log10(antennas)
    alone = thresholds()[Mode(1, mode.modulation, mode.rate)] - power_db - _DIVERSITY_DB
    return max(thresholds()[mode] - power_db * (1 + _SEPARATION * (mode.devices - 1)), alone)


def chance_of_failure(spare_db: float) -> float:
    """Of a frame whose devices have that much more than the threshold."""
    odds = _ODDS_AT_THRESHOLD * math.exp(min(-spare_db / _STEEPNESS_DB, 50))
    return odds / (1 + odds)


def transmissions(spare_db: float) -> float:
    """How many a frame takes on average, when each repeat adds its power to the others'."""
    failing = [chance_of_failure(spare_db + 10 * math.log10(n + 1)) for n in range(_LOOKS_COUNTED)]
    return (1 + sum(failing[:-1])) / max(1 - failing[-1], 1e-9)


@lru_cache(maxsize=1024)
def framing(mode: Mode, values: int, value_bits: int, most_symbols: int) -> tuple[int, int]:
    """The symbols a frame with which `values` take the least air, and how many frames that is."""

    def option(symbols: int) -> tuple[int, int, int]:
        shape = FrameShape(mode.devices, symbols, 2, mode.modulation, mode.rate)
        frames = shape.layout.frame_count(values, value_bits, REGROUPED)
        return frames * (shape.samples + MIN_GAP_SAMPLES), symbols, frames

    return min(map(option, range(SYMBOL_STEP, most_symbols + 1, SYMBOL_STEP)))[1:]
