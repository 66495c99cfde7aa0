"""Stands in for a server's radio and its devices: each request becomes collisions to receive."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np
from msgspec.structs import replace

from aircomp.aggregation.accumulator import Contribution, round_key
from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.mac.adaptive.conductor import OnBurst
from aircomp.mac.schedule import MEASURING_ONLY, BurstOutcome, Group, GroupSchedule, Request
from aircomp.payload.framing import split_vector
from aircomp.payload.layout import UNIT_VALUES, Header
from aircomp.payload.quantizer import Vector
from aircomp.phy.transmitter import frame_waveform, shape_of, with_shape
from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.receiver.api import Receiver
from aircomp.receiver.chain import chain, stages_for
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.parallel import in_parallel
from aircomp.receiver.reports import report_on
from aircomp.simulation.channel import Channel
from aircomp.simulation.collision import LEAD_SAMPLES, collide, nominal_powers
from aircomp.simulation.tones import draw_tones
from aircomp.support.arrays import Ints

_FRAMES_A_BURST = 32  # after which an adaptive round reconsiders
_SLACK_SAMPLES = 40


@lru_cache(maxsize=16)
def receiver_for(profile: Profile) -> Receiver:
    return Receiver(profile)


class SimulatedPort:
    """Triggers take no air here, and always arrive."""

    def __init__(
        self,
        vectors: Mapping[Hashable, Vector],
        profile: Profile,
        channel: Channel,
        snrs_db: Mapping[Hashable, float] | None,
        attempts: int,
        seed: int,
    ) -> None:
        """`snrs_db` are the devices' at full power. Without them they share the channel's."""
        self._profile, self._channel, self._snrs_db = profile, channel, snrs_db
        self._attempts, self._rng = attempts, np.random.default_rng([seed, 0])
        self._tones = draw_tones(
            channel, profile.radio.sample_rate, self._rng, profile.radio.antennas
        )
        self._sent = {
            d: _quantized(v, n, profile, seed) for n, (d, v) in enumerate(vectors.items())
        }
        self._key = round_key(next(iter(self._sent.values()))[0])
        is_adaptive = profile.mac.selection == "adaptive"
        capacity = shape_of(profile).layout.values_per_frame(self._key.value_bits)
        self.unit = UNIT_VALUES if is_adaptive else capacity
        self.ledger = RegroupedRound(self._key, list(vectors), self.unit)
        self._indices: list[int] = []
        self._period = self.samples = self.frames_sent = self.frames_failed = 0
        self._repeats = Repeats(self._index_at, profile)
        self._most_frames = _FRAMES_A_BURST if is_adaptive else self._repeats.frames or 2**16
        self._unverified: dict[int, Contribution] = {}

    def call(self, group: Group) -> dict[int, float]:
        request = Request(tuple(range(len(group.members))), (range(1),), is_roll_call=True)
        return self._ask(group, request, is_measured_only=True).snrs_db()

    def serve(self, group: Group, on_burst: OnBurst | None = None) -> GroupSchedule:
        limits, adds_up = (self._attempts, 0, None), self._repeats.frames > 0
        schedule = GroupSchedule(self.ledger.received, *limits, group.shape.covers, adds_up)
        while request := schedule.next_request(self._most_frames):
            outcome = self._ask(group, request)
            outcome.heard.update(request.slots)  # they did send, so no roll call would help
            self.frames_sent += len(self._indices)
            self.frames_failed += len(outcome.failed | outcome.partial)
            schedule.record(request, outcome, self.samples)
            if on_burst:
                on_burst(schedule, request, outcome)
        self._repeats.forget()
        while self._unverified:
            self.ledger.add(self._unverified.popitem()[1])
        return schedule

    def dismiss(self, group: Group, devices: Sequence[Hashable]) -> None:
        """Nobody here waits for that."""

    def wait_for_the_absent(self) -> bool:
        return False

    def is_cancelled(self) -> bool:
        return False

    def _ask(self, group: Group, request: Request, is_measured_only: bool = False) -> BurstOutcome:
        changes = {
            "rounds.max_values": self._key.length,
            **(MEASURING_ONLY if is_measured_only else {}),
        }
        profile = with_shape(self._profile, group.shape, changes)
        receiver = receiver_for(profile)
        self._indices = [index for run in request.frames for index in run]
        self._period = group.shape.samples + 2 * LEAD_SAMPLES
        self.samples += len(self._indices) * self._period
        stages = stages_for(profile, receiver.decoder, self._repeats)
        outcome = BurstOutcome(failed=set(self._indices))
        blocks = self._collisions(group, request, profile)
        for checked in chain(blocks, stages, partial(in_parallel, threads=receiver.threads)):
            if (index := self._index_at(checked.frame.spectra.start)) is None:
                continue
            report, part = report_on(checked, profile.radio.sample_rate), checked.contribution
            # Under best effort a damaged header can say anything.
            if part and (round_key(part.header), part.header.index) != (self._key, index):
                part = None
            outcome.note_devices(report)
            if is_measured_only or not part:
                continue
            if not part.verified:
                self._unverified[index] = part
            elif self.ledger.add(part):
                outcome.failed.discard(index)
                if part.header.slots != request.slots:
                    outcome.partial.add(index)
        if is_measured_only:
            self._repeats.forget()
        return outcome

    def _index_at(self, tick: int) -> int | None:
        number, error = divmod(tick - LEAD_SAMPLES + _SLACK_SAMPLES, self._period)
        is_expected = 0 <= number < len(self._indices) and error <= 2 * _SLACK_SAMPLES
        return self._indices[number] if is_expected else None

    def _collisions(self, group: Group, request: Request, profile: Profile) -> Iterator[Block]:
        radio, capacity = (
            profile.radio,
            group.shape.layout.values_per_frame(self._key.value_bits, group.number),
        )
        channel, powers = self._levels_of(group, request.slots)
        for number, index in enumerate(self._indices):
            waveforms = {}
            for slot in request.slots:
                header, levels = self._sent[group.members[slot]]
                header = replace(header, slots=(slot,), group=group.number, index=index)
                own = levels[index * capacity :][:capacity]
                waveforms[slot] = frame_waveform(header, own, profile, repeat=request.repeat)
            air = radio.sample_rate, self._rng, self._tones, radio.antennas, powers
            yield Block(number * self._period, collide(waveforms, channel, *air).samples)
            self._tones = self._tones and self._tones.later(self._period)

    def _levels_of(self, group: Group, slots: tuple[int, ...]) -> tuple[Channel, np.ndarray]:
        """The channel with the SNR of those slots together, and their powers."""
        powers = nominal_powers(self._channel, len(group.members))
        share = powers[list(slots)].sum() / powers.sum()
        if self._snrs_db is None:
            snr_db = self._channel.snr_db + 10 * math.log10(share)
            return replace(self._channel, snr_db=snr_db), powers[list(slots)]
        reached_db = [min(self._snrs_db[group.members[s]], group.target_snr_db) for s in slots]
        snrs = 10 ** (np.array(reached_db) / 10)
        return replace(self._channel, snr_db=10 * math.log10(snrs.sum())), snrs / snrs.mean()


def _quantized(vector: Vector, number: int, profile: Profile, seed: int) -> tuple[Header, Ints]:
    """A device's first header, and all its levels: it rounds once, however often it is asked."""
    group, slot = divmod(number, profile.frame.slots)
    layout = shape_of(profile).layout
    frames = split_vector(
        vector,
        layout=layout,
        value_bits=profile.frame.value_bits,
        scale=1.0,
        slot=slot,
        round_id=group // layout.groups,
        group=group % layout.groups,
        seed=seed,
        network=profile.mac.network,
    )
    headers, levels = zip(*frames, strict=True)
    return replace(headers[0], round_id=0), np.concatenate(levels)
