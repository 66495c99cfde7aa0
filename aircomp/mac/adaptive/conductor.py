"""Runs an adaptive round, over live radios or a simulated link alike."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.mac.adaptive.policy import Plan, Policy
from aircomp.mac.schedule import BurstOutcome, Group, GroupSchedule, Request
from aircomp.profile.schema import MAX_LAYERS

_WORTH_REGROUPING = 0.9  # of the time that going on would take
_MOST_PLANS = 8  # for one device in one round

OnBurst = Callable[[GroupSchedule, Request, BurstOutcome], None]


@dataclass(frozen=True, kw_only=True)
class GroupChoice:
    """Devices that were asked to send together, and how."""

    devices: tuple[Hashable, ...]
    modulation: str
    rate: str
    symbols: int
    target_snr_db: float
    """Of each device; one that cannot reach it sends at full power."""
    frames_sent: int
    frames_failed: int


class Port(Protocol):
    """What reaches the devices."""

    def call(self, group: Group) -> dict[int, float]:
        """Ask for one frame. Gives the SNR in dB of each slot that answers."""

    def serve(self, group: Group, on_burst: OnBurst) -> GroupSchedule:
        """Ask for what the ledger's current group lacks, until its schedule has no request."""

    def dismiss(self, group: Group, devices: Sequence[Hashable]) -> None: ...

    def wait_for_the_absent(self) -> bool:
        """With nothing else to do: pause, unless they have been called for long enough."""

    def is_cancelled(self) -> bool: ...


class Conductor:
    """Devices that lack the same values form a cohort, and only those are grouped together."""

    def __init__(self, port: Port, policy: Policy, ledger: RegroupedRound) -> None:
        self._port, self._policy, self._ledger = port, policy, ledger
        self._plans_made: Counter[Hashable] = Counter()
        self.choices: list[GroupChoice] = []

    def run(self, ready: Sequence[Hashable], absent: Sequence[Hashable]) -> None:
        """The policy knows the devices that are `ready`. The others are called first."""
        port, waiting, missing = self._port, list(ready), list(absent)
        self._call(len(missing), missing, waiting)
        while not port.is_cancelled():
            if not waiting:
                if not (missing and port.wait_for_the_absent()):
                    break
                self._call(len(missing), missing, waiting)
                continue
            cohort = self._ledger.lacking_the_same(waiting)
            values = self._ledger.values_lacking(cohort[0])
            plan = self._policy.plans(cohort, values, self._ledger.value_bits)[0]
            again, silent = self._serve(plan)
            waiting = again + [device for device in waiting if device not in plan.group.members]
            missing += silent
            # Those that are ready wait for one call at most.
            self._call(MAX_LAYERS if waiting else len(missing), missing, waiting)
        for group in self._roll_calls(waiting + missing):
            port.dismiss(group, group.members)

    def _roll_calls(self, devices: list[Hashable]) -> list[Group]:
        firsts = range(0, len(devices), MAX_LAYERS)
        return [self._policy.roll_call(devices[first:][:MAX_LAYERS]) for first in firsts]

    def _call(self, count: int, missing: list[Hashable], waiting: list[Hashable]) -> None:
        """Moves the first `count` of `missing` to the end of `waiting`, or else to its own."""
        for group in self._roll_calls(missing[:count]):
            if self._port.is_cancelled():
                return
            snrs_db = self._port.call(group)
            self._policy.note_roll_call(group, snrs_db)
            del missing[: len(group.members)]
            for slot, device in enumerate(group.members):
                (waiting if slot in snrs_db else missing).append(device)

    def _serve(self, plan: Plan) -> tuple[list[Hashable], list[Hashable]]:
        """Gives the members that should be planned for again, and those that fell silent."""
        group, ledger, totals = plan.group, self._ledger, Counter[str]()

        def on_burst(schedule: GroupSchedule, request: Request, outcome: BurstOutcome) -> None:
            lost = outcome.failed | outcome.partial
            totals.update(sent=sum(map(len, request.frames)), failed=len(lost))
            totals.update(failed_again=len(lost - request.new_frames))
            is_whole = outcome.heard == set(range(len(group.members)))
            new = request.new_frames - outcome.dropped if is_whole else set()
            self._policy.note_burst(plan, outcome.snrs_db(), len(new), len(new & lost))
            if may_regroup and self._has_a_better_plan(plan, schedule):
                schedule.ask_for_nothing_new()

        ledger.begin_group(group.members, group.shape.layout, group.number)
        self._plans_made.update(group.members)
        # A device's last group must go through the whole vector.
        may_regroup = all(self._plans_made[device] < _MOST_PLANS for device in group.members)
        schedule = self._port.serve(group, on_burst)
        self.choices.append(_choice_of(group, totals["sent"], totals["failed"]))

        open_ones = [
            (slot, device)
            for slot, device in enumerate(group.members)
            if ledger.values_lacking(device)
            and not ledger.has_twin(device)
            and self._plans_made[device] < _MOST_PLANS
        ]
        silent = [device for slot, device in open_ones if schedule.is_left_out(slot)]
        again = [device for slot, device in open_ones if not schedule.is_left_out(slot)]
        if not (schedule.was_cut_short or self._port.is_cancelled()):
            # They have had all their attempts, and get no more at this rate.
            failed = totals["failed"] / max(totals["sent"], 1)
            again = self._policy.step_down(plan, again, failed) if totals["failed_again"] else []
        self._port.dismiss(group, [d for d in group.members if d not in again + silent])
        return again, silent

    def _has_a_better_plan(self, plan: Plan, schedule: GroupSchedule) -> bool:
        """For the part of the vector that the group has not been asked for yet."""
        if not (values := round(schedule.share_not_asked() * self._ledger.length)):
            return False
        members, value_bits = plan.group.members, self._ledger.value_bits
        turns = math.ceil(len(members) / schedule.width)
        going_on = turns * self._policy.samples_to_go_on(plan, values, value_bits)
        anew = sum(other.samples for other in self._policy.plans(members, values, value_bits))
        return anew < _WORTH_REGROUPING * going_on


def _choice_of(group: Group, sent: int, failed: int) -> GroupChoice:
    return GroupChoice(
        devices=group.members,
        modulation=group.shape.modulation,
        rate=group.shape.rate,
        symbols=group.shape.symbols,
        target_snr_db=round(group.target_snr_db, 1),
        frames_sent=sent,
        frames_failed=failed,
    )
