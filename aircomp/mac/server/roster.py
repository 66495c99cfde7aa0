"""Names the devices that a version 2 round shows to be twins, or perhaps too old to answer."""

import logging
from collections import Counter
from collections.abc import Iterable

from aircomp.mac.trigger import Trigger
from aircomp.receiver.reports import FrameReport

_LOG = logging.getLogger("aircomp")

_FAILURES_TO_SUSPECT = 4  # of a device alone, for each of its frames that verified alone
_TWINS = (
    "device {0} has a twin: two vectors came under its number, so the round holds only frames of "
    "the first and went on without it; give each device its own number"
)
_SUSPECT = (
    "device {0} was heard, at {1:.0f} dB, but its frames fail even when it sends alone; it may "
    "have a twin with the same number, or else raise its tx_gain or mac.target_snr"
)
_TOO_OLD = (
    "a device whose aircomp knows only trigger version 1 cannot answer version 2, and logs that; "
    "upgrade it, or set frame.version to 1"
)
_NOBODY = (
    "no device answered; check that they are running, and their numbers, or raise "
    f"mac.device_timeout. Also, {_TOO_OLD}"
)


class Roster:
    """One for the life of a server."""

    def __init__(self) -> None:
        self._accounted_for: set[int] = set()
        """The devices that have ever answered, or whose silence has been logged."""
        self.begin_round()

    def begin_round(self) -> None:
        self._twins: set[int] = set()
        self._heard: set[int] = set()
        self._suspicion: Counter[int] = Counter()
        self._snr_db: dict[int, float] = {}

    def note_frame(self, trigger: Trigger, report: FrameReport) -> None:
        named = {device for device in trigger.devices if device is not None}
        heard = {trigger.devices[device.slot]: device.snr_db for device in report.devices}
        for device in named.intersection(heard):
            self._heard.add(device)
            if len(named) == 1:
                self._snr_db[device] = heard[device]
                self._suspicion[device] += 1 if report.problem else -_FAILURES_TO_SUSPECT

    def note_twins(self, trigger: Trigger, slots: Iterable[int]) -> None:
        self._twins.update(d for slot in slots if (d := trigger.devices[slot]) is not None)

    def end_round(self, round_id: int, incomplete: list[int], was_cut_short: bool) -> list[str]:
        """The round's problems, which are logged too."""
        problems = [_TWINS.format(device) for device in sorted(self._twins)]
        problems += [
            _SUSPECT.format(device, self._snr_db[device])
            for device in incomplete
            if device not in self._twins and self._suspicion[device] >= _FAILURES_TO_SUSPECT
        ]
        for problem in problems:
            _LOG.warning("In round %d, %s.", round_id, problem)
        self._accounted_for |= self._heard
        if was_cut_short:
            return problems
        if silent := [device for device in incomplete if device not in self._accounted_for]:
            self._accounted_for.update(silent)
            numbers = ", ".join(map(str, silent))
            _LOG.warning("Never heard from device %s. If it is running: %s.", numbers, _TOO_OLD)
        return problems if self._heard else [_NOBODY]
