"""Waveforms on simulated air, through the receiver."""

from functools import lru_cache

import numpy as np

from aircomp.learning.links.interface import Group, GroupMean, SimulatedLink, length_of
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.receiver.api import Receiver
from aircomp.receiver.reports import FrameReport
from aircomp.simulation.channel import Channel
from aircomp.simulation.rounds import Simulation
from aircomp.support.arrays import Floats


class DigitalLink(SimulatedLink):
    """The group sends its frames, then again those that the receiver could not verify."""

    def __init__(self, profile: Profile, channel: Channel, retransmissions: int) -> None:
        super().__init__(profile)
        self._channel, self._retransmissions = channel, retransmissions
        _receiver(profile, 1)  # refuses an unusable decoder before any training

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        length = length_of(group)
        receiver = _receiver(self.profile, length)
        mean, count = np.zeros(length, np.float32), np.zeros(length, np.uint16)
        # Whole frames are pending or done, so the pending values fill whole frames again.
        pending = np.arange(length, dtype=np.uint32)
        step = self.frame_values
        contributed = np.zeros((-(-length // step), len(group)), np.float32)
        sent = failed = 0
        for _ in range(1 + self._retransmissions):
            vectors = [vector[pending] for vector in group.values()]
            seed = int(rng.integers(2**63))
            air = Simulation(vectors, self.profile, self._channel, scale=1.0, seed=seed)
            done = np.zeros(len(pending), np.bool_)
            announced = (0, len(pending), 1.0, self.profile.frame.value_bits)
            reports: list[FrameReport] = []
            for heard in receiver.receive(air, on_frame=reports.append):
                # Under best effort a damaged header can invent a round.
                if (heard.round_id, len(heard.mean), heard.scale, heard.value_bits) == announced:
                    contributors = np.minimum(heard.count, len(group))
                    usable = (contributors >= np.maximum(count[pending], 1)) & ~done
                    mean[pending[usable]] = heard.mean[usable]
                    count[pending[usable]] = contributors[usable]
                    senders = _senders(reports, contributors[::step], len(group))
                    contributed[pending[::step][usable[::step]] // step] = senders[usable[::step]]
                    done |= heard.verified & (heard.count == len(group))
            pending = pending[~done]
            sent, failed = sent + air.frames, failed + -(-len(pending) // self.frame_values)
            if not len(pending):
                break
        return GroupMean(mean, count, contributed, step, sent * self.frame_seconds, sent, failed)


def _senders(reports: list[FrameReport], counts: np.ndarray, devices: int) -> Floats:
    """`GroupMean.contributed` for frames with these `counts`."""
    senders = np.repeat(counts[:, None] / devices, devices, axis=1).astype(np.float32)
    for report in reports:
        if report.index is not None and report.index < len(counts):
            # Best effort uses all who were heard, though none was decoded.
            used = [device for device in report.devices if device.decoded] or report.devices
            named = np.isin(np.arange(devices), [device.slot for device in used])
            if named.sum() == counts[report.index]:
                senders[report.index] = named
    return senders


@lru_cache(maxsize=2)
def _receiver(profile: Profile, length: int) -> Receiver:
    limits = {"rounds.max_values": length, "rounds.devices": "unknown"}
    return Receiver(with_overrides(profile, limits))
