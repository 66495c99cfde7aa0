"""Waveforms on simulated air, asked for and received as a live server does it."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from aircomp.errors import InputError
from aircomp.learning.links.interface import Group, GroupMean, SimulatedLink
from aircomp.learning.links.simulated_port import SimulatedPort, receiver_for
from aircomp.mac import schedule
from aircomp.mac.adaptive.conductor import Conductor, GroupChoice
from aircomp.mac.adaptive.policy import Policy, require_adaptable
from aircomp.mac.pacing import Pacer
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.receiver.live import DecoderPool
from aircomp.simulation.channel import Channel

MAX_DEVICES = 2048


class DigitalLink(SimulatedLink):
    """A failed frame is asked for again, and decoded together with its repeats."""

    def __init__(
        self,
        profile: Profile,
        channel: Channel,
        retransmissions: int,
        device_snr_db: tuple[float, ...] = (),
    ) -> None:
        """`device_snr_db` is one for all, or one each. Without it, the channel's is a group's."""
        super().__init__(profile)
        self._channel, self._attempts, self._snrs_db = channel, 1 + retransmissions, device_snr_db
        self._places: dict[Hashable, int] = {}
        receiver, self._policy = receiver_for(profile), None  # refuses an unusable decoder now
        if profile.mac.selection == "adaptive":
            require_adaptable(profile)
            decode_samples = None
            if profile.mac.minimize == "wall-time":
                seconds = DecoderPool(receiver, lambda _: None).warm_up()
                decode_samples = Pacer(profile, receiver.threads, seconds).decode_samples
            self.slots, self._policy = MAX_DEVICES, Policy(profile, decode_samples)
            self._snrs_db = device_snr_db or (
                channel.snr_db - 10 * math.log10(profile.frame.slots),
            )

    def expect(self, devices: Sequence[Hashable]) -> None:
        """Devices that are numbered take their own SNRs, and any others take them in order."""
        count = len(self._snrs_db)
        are_numbered = all(isinstance(d, int) and 0 <= d < count for d in devices)
        for device in devices if count > 1 else ():
            place = device if are_numbered and isinstance(device, int) else len(self._places)
            if device not in self._places and place >= count:
                raise InputError(
                    f"device_snr_db has {count} numbers, too few for device {device!r}; give one "
                    "for each device, or one for all"
                )
            self._places.setdefault(device, place)

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        self.expect(list(group))
        snrs_db = (
            {d: self._snrs_db[self._places.get(d, 0)] for d in group} if self._snrs_db else None
        )
        seed, choices = int(rng.integers(2**63)), list[GroupChoice]()
        profile = self.profile
        if (bits := self.value_bits(group)) != profile.frame.value_bits:
            profile = with_overrides(profile, {"frame.value_bits": bits})
        port = SimulatedPort(group, profile, self._channel, snrs_db, self._attempts, seed)
        if policy := self._policy:
            conductor = Conductor(port, policy, port.ledger)
            conductor.run(
                *([d for d in group if policy.knows(d) == is_known] for is_known in (1, 0))
            )
            choices = conductor.choices
        else:
            shape, target_db = shape_of(self.profile), self.profile.mac.target_snr
            port.ledger.begin_group(list(group), shape.layout, 0)
            port.serve(schedule.Group(0, tuple(group), shape, target_db))
        heard = port.ledger.close()
        return GroupMean(
            mean=np.nan_to_num(heard.mean),
            count=heard.count,
            contributed=port.ledger.contributed.astype(np.float32),
            values_per_frame=port.unit,
            air_seconds=port.samples / self.profile.radio.sample_rate,
            frames_sent=port.frames_sent,
            frames_failed=port.frames_failed,
            groups=tuple(choices),
        )
