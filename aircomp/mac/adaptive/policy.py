"""What is known of each device's link, and the groups that follow from it."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aircomp.errors import InputError
from aircomp.mac.adaptive.modes import (
    SYMBOL_STEP,
    Mode,
    chance_of_failure,
    framing,
    needed_db,
    thresholds,
    transmissions,
)
from aircomp.mac.schedule import Group
from aircomp.payload.layout import REGROUPED
from aircomp.phy.uplink import MIN_GAP_SAMPLES, FrameShape
from aircomp.profile import Profile

_HEADROOM_DB = 3.0  # of the target, over the group's weakest device and over what its mode needs
_AT_FULL_POWER_DB = 1.0  # this far under its target, a device can do no more
_NEARLY_ALL_DB = 2.0  # a mode that wants this near what a device has shown may be holding it back
_NEW_PLACE_DB = 3.0  # a roll call is noisy, so it only overrules what is known by more than this
_LOUDEST_ROLL_CALL_DB = 20.0  # or the strong devices would hide the weak
_STEP_DOWN_DB, _STEP_UP_DB = 2.5, 0.5  # after a burst that failed whole, and one without a failure
_STEP_AFTER_REPEATS_DB = 6.0  # about what the repeats were worth, and that was not enough
_SLOWEST = Mode(1, "bpsk", "1/2")
_SHARE_STEPPED_UP = 0.125  # of a margin, if that is more, or a large one would last too long
_FRAMES_TO_JUDGE = 8
_LEAST_MARGIN_DB, _MOST_MARGIN_DB = -1.0, 30.0
_OUT_OF_REACH_DB = 6.0
_PLANNED_AT_ONCE = 32  # devices; only the first group of a plan is used before the next plan
_COST_OF_A_DB = 1e-5  # of two modes that are equally quick, the quieter one wins
_MARGINAL_WORK = 40  # decoding takes this much longer for each unit of the chance of failure
_MOST_MARGINAL_WORK = 8


@dataclass
class _Link:
    snr_db: float
    """At full power, as far as that has been seen."""
    margin_db: float = 0.0
    """What its frames need beyond the thresholds, as in a room with interference."""


class _Cost(NamedTuple):
    """Of a vector in some mode: its frames, and what each takes."""

    frames: int
    air_samples: int
    decode_samples: float


@dataclass(frozen=True)
class Plan:
    group: Group
    mode: Mode
    samples: float
    """The time that it is expected to take."""


def require_adaptable(profile: Profile) -> None:
    if profile.frame.version == 1 or profile.frame.symbols < SYMBOL_STEP:
        raise InputError(
            f"mac.selection: adaptive needs frame.version 2 and at least {SYMBOL_STEP} "
            "frame.symbols; start from the profile 'adaptive'"
        )


class Policy:
    """One for the life of a server or link, since it remembers between rounds."""

    def __init__(
        self,
        profile: Profile,
        decode_samples: Callable[[FrameShape], float] | None = None,
        samples_a_group: float = 0.0,
    ) -> None:
        """With `decode_samples`, the air time in which a frame decodes, this minimizes wall time.

        `samples_a_group` is what calling and dismissing a group takes.
        """
        self._profile, self._links = profile, dict[Hashable, _Link]()
        self._decode_samples, self._samples_a_group = decode_samples, samples_a_group
        self._modes = [mode for mode in thresholds() if mode.devices <= profile.frame.slots]

    def knows(self, device: Hashable) -> bool:
        return device in self._links

    def memory(self) -> dict[Hashable, tuple[float, float]]:
        """Each known device's SNR and margin, in dB: all that carries over between rounds."""
        return {device: (link.snr_db, link.margin_db) for device, link in self._links.items()}

    def recall(self, memory: Mapping[Hashable, tuple[float, float]]) -> None:
        self._links = {device: _Link(*known) for device, known in memory.items()}

    def roll_call(self, devices: Sequence[Hashable]) -> Group:
        """One short frame, which need not decode: its pilots show who is there, and how strong."""
        shape = Mode(len(devices), "bpsk", "1/2").shape(SYMBOL_STEP)
        target_db = min(self._profile.mac.target_snr, _LOUDEST_ROLL_CALL_DB)
        return Group(REGROUPED, tuple(devices), shape, target_db)

    def note_roll_call(self, group: Group, snrs_db: Mapping[int, float]) -> None:
        for slot, snr_db in snrs_db.items():
            link = self._links.setdefault(group.members[slot], _Link(snr_db))
            is_limited = snr_db < group.target_snr_db - _AT_FULL_POWER_DB
            rise_db = snr_db - link.snr_db
            if rise_db > _NEW_PLACE_DB or (is_limited and rise_db < -_NEW_PLACE_DB):
                link.snr_db = snr_db

    def note_burst(self, plan: Plan, snrs_db: Mapping[int, float], sent: int, failed: int) -> None:
        """`sent` and `failed` count the frames that the whole group sent for the first time."""
        group = plan.group
        for slot, snr_db in snrs_db.items():
            link = self._links[group.members[slot]]
            if snr_db < group.target_snr_db - _AT_FULL_POWER_DB:
                link.snr_db += (snr_db - link.snr_db) * min(max(sent, 1) / _FRAMES_TO_JUDGE, 1)
            else:
                link.snr_db = max(link.snr_db, snr_db)
        links = [self._links[member] for member in group.members]
        expected = sent * chance_of_failure(self._spare_db(plan.mode, links, group.target_snr_db))
        step_db = _STEP_DOWN_DB * (failed - expected) / max(sent, _FRAMES_TO_JUDGE)
        for link in links:
            relief_db = max(_STEP_UP_DB, _SHARE_STEPPED_UP * link.margin_db)
            relief_db *= min(sent / _FRAMES_TO_JUDGE, 1) * (not failed)
            relief_db = min(relief_db, max(link.margin_db, 0))
            wanted_db = link.margin_db + step_db - relief_db
            link.margin_db = min(max(wanted_db, _LEAST_MARGIN_DB), _MOST_MARGIN_DB)

    def step_down(self, plan: Plan, devices: list[Hashable], failed: float) -> list[Hashable]:
        """For devices that are out of repeats, in a group that lost that share of its frames.

        Gives those for which there is a slower way.
        """
        needed = needed_db(plan.mode, self._profile.radio.antennas)
        for link in map(self._links.__getitem__, devices):
            spare_db = min(link.snr_db, plan.group.target_snr_db) - link.margin_db - needed
            step_db = failed * (max(spare_db, 0) + _STEP_AFTER_REPEATS_DB)
            link.margin_db = min(link.margin_db + step_db, _MOST_MARGIN_DB)
        return [] if plan.mode == _SLOWEST else devices

    def plans(self, devices: Iterable[Hashable], values: int, value_bits: int) -> list[Plan]:
        """The quickest way to split the strongest devices, which are grouped in order of SNR."""
        ranked = sorted(devices, key=lambda device: -self._usable_db(self._links[device]))
        ranked = ranked[:_PLANNED_AT_ONCE]
        best: list[tuple[float, int, Mode | None]] = [(0.0, 0, None)]
        links, costs = [self._links[device] for device in ranked], self._costs(values, value_bits)
        for end in range(1, len(ranked) + 1):
            own: tuple[float, int, Mode | None] = math.inf, 0, None
            for mode, (frames, each, _) in costs.items():
                start = end - mode.devices
                # A mode that is too slow even without a failure needs no closer look.
                if start < 0 or best[start][0] + frames * each > own[0]:
                    continue
                # Nor does one that would take four looks, if anything else will do.
                if own[2] is None or self._may_do(mode, links[start]):
                    samples = best[start][0] + self._samples(mode, links[start:end], costs[mode])
                    own = min(own, (samples, start, mode))
            best.append(own)
        plans, end = list[Plan](), len(ranked)
        while chosen := best[end][2]:
            start = best[end][1]
            plans.insert(0, self._plan_for(ranked[start:end], chosen, values, value_bits))
            end = start
        return plans

    def samples_to_go_on(self, plan: Plan, values: int, value_bits: int) -> float:
        """By what is known now, but at the plan's power: only a new plan changes that."""
        links = [self._links[device] for device in plan.group.members]
        return self._samples(
            plan.mode, links, self._cost(plan.mode, values, value_bits), plan.group.target_snr_db
        )

    def _plan_for(
        self, devices: Sequence[Hashable], mode: Mode, values: int, value_bits: int
    ) -> Plan:
        links = [self._links[device] for device in devices]
        symbols, _ = framing(mode, values, value_bits, self._profile.frame.symbols)
        group = Group(REGROUPED, tuple(devices), mode.shape(symbols), self._target_db(mode, links))
        return Plan(group, mode, self._samples(mode, links, self._cost(mode, values, value_bits)))

    def _may_do(self, mode: Mode, strongest: _Link) -> bool:
        lacking_db = needed_db(mode, self._profile.radio.antennas) - self._usable_db(strongest)
        return lacking_db < _OUT_OF_REACH_DB

    def _costs(self, values: int, value_bits: int) -> dict[Mode, _Cost]:
        """The most robust modes first, since one of those bounds the search soonest."""
        modes = sorted(self._modes, key=thresholds().__getitem__)
        return {mode: self._cost(mode, values, value_bits) for mode in modes}

    def _cost(self, mode: Mode, values: int, value_bits: int) -> _Cost:
        symbols, frames = framing(mode, values, value_bits, self._profile.frame.symbols)
        shape = FrameShape(mode.devices, symbols, 2, mode.modulation, mode.rate)
        decoding = self._decode_samples(shape) if self._decode_samples else 0.0
        return _Cost(frames, shape.samples + MIN_GAP_SAMPLES, decoding)

    def _samples(
        self, mode: Mode, links: list[_Link], cost: _Cost, target_db: float | None = None
    ) -> float:
        target_db = self._target_db(mode, links) if target_db is None else target_db
        spare_db = min(self._spare_db(mode, links, target_db), _HEADROOM_DB)
        extra = min(_MARGINAL_WORK * chance_of_failure(spare_db), _MOST_MARGINAL_WORK)
        frames, each = cost.frames, max(cost.air_samples, cost.decode_samples * (1 + extra))
        repeats = transmissions(spare_db)
        # Any frame that fails needs one more trigger.
        triggers = 1 + min(frames * (repeats - 1), math.sqrt(repeats))
        samples = frames * each * repeats + self._samples_a_group * triggers
        return samples * (1 + _COST_OF_A_DB * thresholds()[mode])

    def _target_db(self, mode: Mode, links: list[_Link]) -> float:
        """No louder than helps: that spares batteries and neighbours, and the receiver's range."""
        margin_db = max(link.margin_db for link in links)
        wanted_db = needed_db(mode, self._profile.radio.antennas) + max(margin_db, 0) + _HEADROOM_DB
        weakest_db = min(link.snr_db for link in links)
        if wanted_db > weakest_db - _NEARLY_ALL_DB:
            wanted_db = weakest_db + _HEADROOM_DB  # only this shows whether it has more
        return min(wanted_db, self._profile.mac.target_snr)

    def _spare_db(self, mode: Mode, links: list[_Link], target_db: float) -> float:
        """The stronger devices of a group make up for part of what the weakest lacks."""
        usable = [min(link.snr_db, target_db) - link.margin_db for link in links]
        reached_db = (min(usable) + sum(usable) / len(usable)) / 2
        return reached_db - needed_db(mode, self._profile.radio.antennas)

    @staticmethod
    def _usable_db(link: _Link) -> float:
        return link.snr_db - link.margin_db
