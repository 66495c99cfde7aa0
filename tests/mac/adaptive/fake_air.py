"""A `Port` without waveforms: a frame verifies if its looks add up to the table's threshold."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from aircomp import DeviceReport, FrameReport, load_profile
from aircomp.aggregation.accumulator import Contribution, RoundKey
from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.mac.adaptive.conductor import Conductor
from aircomp.mac.adaptive.modes import Mode, needed_db
from aircomp.mac.adaptive.policy import Policy
from aircomp.mac.schedule import BurstOutcome, GroupSchedule
from aircomp.payload.layout import UNIT_VALUES, Header
from aircomp.payload.quantizer import mean_of_levels

FRAMES_A_BURST, PATIENCE, WAITS = 16, 2, 5


def policy_for(decode_samples=None, **settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return Policy(load_profile("adaptive", overrides), decode_samples)


@dataclass
class FakeAir:
    """Time is counted in triggers. Device d reaches `snrs_db[d]` at full power."""

    snrs_db: list
    length: int = 40_000
    attempts: int = 6
    antennas: int = 1
    loss_db: object = lambda device, now: 0
    """What a device's frames need beyond the table, which no SNR shows."""
    is_on: object = lambda device, now: True
    mark: object = lambda device, now: device
    cancelled_at: float = math.inf
    log: list = field(default_factory=list)
    """Of every trigger: what it was for, and the devices that it named."""

    def run(self, policy=None):
        """One round, whose sums are checked."""
        devices, self.waits = range(len(self.snrs_db)), 0
        self.levels = np.random.default_rng(0).integers(0, 255, (len(devices), self.length))
        self.ledger = RegroupedRound(RoundKey(0, self.length, 1.0, 8), devices, UNIT_VALUES)
        conductor = Conductor(self, policy or policy_for(), self.ledger)
        conductor.run((), devices)
        self.groups, aggregate = conductor.choices, self.ledger.close()
        is_in = np.repeat(aggregate.contributed, UNIT_VALUES, axis=0)[: self.length].T
        with np.errstate(invalid="ignore"):
            mean = mean_of_levels((self.levels * is_in).sum(axis=0), is_in.sum(axis=0), 1.0, 8)
        np.testing.assert_array_equal(aggregate.mean, mean.astype(np.float32))
        self.incomplete = [device for device in devices if not is_in[device].all()]
        assert sorted(self.named_for("dismissal")) == list(devices)
        return self

    def named_for(self, purpose):
        return [device for kind, devices in self.log if kind == purpose for device in devices]

    def call(self, group):
        return self._trigger("call", group, range(len(group.members)))

    def serve(self, group, on_burst):
        schedule = GroupSchedule(self.ledger.received, self.attempts, PATIENCE, None, 4, True)
        looks = Counter()
        while not self.is_cancelled() and (request := schedule.next_request(FRAMES_A_BURST)):
            outcome, heard = BurstOutcome(), self._trigger("burst", group, request.slots)
            outcome.note_devices(report_of(heard))
            for index in (index for run in request.frames for index in run if heard):
                looks[index, *heard] += 1
                part = self._sum_of(group, tuple(heard), index)
                if self._spare_db(group, heard) + 10 * math.log10(looks[index, *heard]) < 0:
                    outcome.failed.add(index)
                elif not self.ledger.add(part):
                    outcome.twins.update(self.ledger.twins_in(part.header))
                    outcome.spoiled.add(index)
            schedule.record(request, outcome, len(self.log))
            on_burst(schedule, request, outcome)
        return schedule

    def dismiss(self, group, devices):
        self.log.append(("dismissal", tuple(devices)))

    def wait_for_the_absent(self):
        self.waits += 1
        return self.waits <= WAITS

    def is_cancelled(self):
        return len(self.log) >= self.cancelled_at

    def _trigger(self, purpose, group, slots):
        named = {slot: group.members[slot] for slot in slots}
        self.log.append((purpose, tuple(named.values())))
        assert len(self.log) < 2000, "the round does not end"
        return {
            slot: min(self.snrs_db[device], group.target_snr_db)
            for slot, device in named.items()
            if self.is_on(device, len(self.log))
        }

    def _spare_db(self, group, heard):
        usable = [snr - self.loss_db(group.members[s], len(self.log)) for s, snr in heard.items()]
        mode = Mode(len(heard), group.shape.modulation, group.shape.rate)
        return min(usable) - needed_db(mode, self.antennas)

    def _sum_of(self, group, slots, index):
        devices = [group.members[slot] for slot in slots]
        capacity = group.shape.layout.values_per_frame(8, group.number)
        marks = tuple(self.mark(device, len(self.log)) for device in devices)
        header = Header(8, slots, 0, group.number, index, self.length, 1.0, 0, marks=marks)
        levels = self.levels[devices, index * capacity : (index + 1) * capacity]
        return Contribution(header, levels.sum(axis=0), True)


def report_of(snrs_db):
    others = {"power_db": 0, "delay_samples": 0, "cfo_hz": 0, "clock_ppm": 0}
    devices = tuple(DeviceReport(slot=s, snr_db=snr, **others) for s, snr in snrs_db.items())
    return FrameReport(
        start_sample=0, stage="decoded", problem=None, saturated_fraction=0, devices=devices
    )
