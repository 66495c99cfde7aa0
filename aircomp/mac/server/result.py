"""What a triggered round gives back."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

from aircomp.aggregation.aggregate import Aggregate
from aircomp.mac.adaptive.conductor import GroupChoice
from aircomp.receiver.reports import FrameReport
from aircomp.support.arrays import Flags


@dataclass(kw_only=True)
class RoundStatistics:
    air_seconds: float = 0.0
    """On the radio's clock, from listening for the first trigger to the end of the last."""
    triggers: int = 0
    triggers_late: int = 0
    frames_asked: int = 0
    frames_verified: int = 0
    frames_combined: int = 0
    """Verified ones that were decoded together with an earlier, failed transmission."""
    frames_failed: int = 0
    frames_dropped: int = 0
    overflows: int = 0
    timing_spread_samples: float = 0.0
    """This and the next two are the worst over all verified frames."""
    power_spread_db: float = 0.0
    largest_cfo_hz: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class RoundResult:
    aggregate: Aggregate
    next_scale: float
    problem: str | None
    """Why the round ended early, if it did; and under version 2, which devices have twins."""
    statistics: RoundStatistics
    groups: tuple[GroupChoice, ...] = ()
    """What an adaptive round chose, in order."""

    @property
    def devices(self) -> tuple[int, ...]:
        return cast(tuple[int, ...], self.aggregate.devices)

    @property
    def contributed(self) -> Flags:
        return cast(Flags, self.aggregate.contributed)

    @property
    def values_per_frame(self) -> int:
        return cast(int, self.aggregate.values_per_frame)

    @property
    def complete_devices(self) -> list[int]:
        return self._devices_where(self.contributed.all(axis=0))

    @property
    def partial_devices(self) -> list[int]:
        return self._devices_where(self.contributed.any(axis=0) & ~self.contributed.all(axis=0))

    @property
    def missing_devices(self) -> list[int]:
        return self._devices_where(~self.contributed.any(axis=0))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        return self.aggregate.save(folder)

    def _devices_where(self, chosen: Any) -> list[int]:
        return [device for device, is_in in zip(self.devices, chosen, strict=True) if is_in]


def count_verified(statistics: RoundStatistics, report: FrameReport) -> None:
    delays = [device.delay_samples for device in report.devices]
    powers = [device.power_db for device in report.devices]
    offsets = [abs(device.cfo_hz) for device in report.devices]
    statistics.frames_verified += 1
    statistics.frames_combined += report.earlier_looks > 0
    statistics.timing_spread_samples = max(
        statistics.timing_spread_samples, max(delays) - min(delays)
    )
    statistics.power_spread_db = max(statistics.power_spread_db, max(powers) - min(powers))
    statistics.largest_cfo_hz = max(statistics.largest_cfo_hz, *offsets)


def summary_of(result: RoundResult) -> dict[str, Any]:
    names = ("complete_devices", "partial_devices", "missing_devices", "next_scale", "problem")
    groups = {"groups": [asdict(group) for group in result.groups]}
    return {name: getattr(result, name) for name in names} | asdict(result.statistics) | groups


def explain_nothing(result: RoundResult) -> str:
    if result.problem:
        return result.problem
    if result.statistics.frames_failed:
        return "frames came but none verified; raise the devices' tx_gain or mac.target_snr"
    if result.aggregate.value_bits == 1:
        return (
            "no device answered; check that they are running, and upgrade any whose aircomp "
            "ignores a trigger for one bit a value as out of range"
        )
    return (
        "no device answered; check that they are running, and their numbers, or raise "
        "mac.device_timeout. Else stop one, and run `aircomp doctor --await-trigger 60` with its "
        "profile during a round"
    )
