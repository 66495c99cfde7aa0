"""A whole round on simulated air."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from aircomp.errors import InputError, require_instance, require_integer
from aircomp.payload.framing import split_vector
from aircomp.payload.layout import Header
from aircomp.payload.quantizer import covering_scale, mean_of_levels, sendable_vector, wire_scale
from aircomp.phy.transmitter import frame_waveform, shape_of
from aircomp.profile import Profile, require_profile
from aircomp.simulation.channel import Channel, check_impairments
from aircomp.simulation.collision import LEAD_SAMPLES, Collision, collide
from aircomp.simulation.tones import draw_tones
from aircomp.support.arrays import Complex, Floats, Ints


class Simulation:
    """Devices send `vectors` over `channel`; iterate for the received samples, a frame at a time.

    Device d takes slot d mod M of group d div M. Frames follow each other at the shortest gap.
    `scale` defaults to the largest magnitude, so that nothing clips. Every iteration gives the
    same samples. `round_tag` is as in `transmit`. If `radio.antennas` is above one, the samples
    are (antenna, sample).
    """

    def __init__(
        self,
        vectors: Iterable[ArrayLike],
        profile: Profile,
        channel: Channel,
        *,
        scale: float | None = None,
        round_id: int = 0,
        seed: int = 0,
        round_tag: int = 0,
    ) -> None:
        require_profile(profile)
        require_instance(channel, Channel, "make_channel('indoor', snr_db=12)")
        check_impairments(channel, profile.radio.sample_rate, profile.radio.antennas)
        require_instance(vectors, Iterable, "a list with one array for each device")
        require_integer("the seed", seed, 0, 2**63 - 1)
        vectors = list(vectors)
        most = shape_of(profile).layout.groups * profile.frame.slots
        if not 1 <= len(vectors) <= most:
            raise InputError(f"give from 1 to {most} vectors, one a device, not {len(vectors)}")
        self._vectors = [sendable_vector(v, f"device {d}'s vector") for d, v in enumerate(vectors)]
        length = len(self._vectors[0])
        for device, vector in enumerate(self._vectors):
            if len(vector) != length:
                raise InputError(
                    f"device {device}'s vector has {len(vector)} values but device 0's has "
                    f"{length}; all devices of a round must send the same number"
                )
        self._profile, self._channel, self._round_id, self._seed = profile, channel, round_id, seed
        self.scale = covering_scale(self._vectors) if scale is None else wire_scale(scale)
        self._round_tag = round_tag
        self._frames_of(0)  # refuses a bad round number or tag now

        shape = shape_of(profile)
        groups = -(-len(vectors) // shape.slots)
        self.frames = groups * shape.layout.frame_count(length, profile.frame.value_bits)
        self.sample_count = self.frames * (shape.samples + 2 * LEAD_SAMPLES)

    def __iter__(self) -> Iterator[Complex]:
        return (collision.samples for collision in self._collisions())

    def expected_mean(self) -> Floats:
        """The mean of the devices' quantized values: what a receiver must deliver, exactly."""
        sums = np.zeros(len(self._vectors[0]), np.int32)
        for device in range(len(self._vectors)):
            sums += np.concatenate([levels for _, levels in self._frames_of(device)])
        value_bits = self._profile.frame.value_bits
        return mean_of_levels(sums, len(self._vectors), self.scale, value_bits).astype(np.float32)

    def _collisions(self) -> Iterator[Collision]:
        profile, devices = self._profile, range(len(self._vectors))
        rng = np.random.default_rng([self._seed, self._round_id])
        rate, antennas = profile.radio.sample_rate, profile.radio.antennas
        tones = draw_tones(self._channel, rate, rng, antennas)
        for first in devices[:: profile.frame.slots]:
            group = devices[first : first + profile.frame.slots]
            for frames in zip(*map(self._frames_of, group), strict=True):
                waveforms = {
                    slot: frame_waveform(header, levels, profile)
                    for slot, (header, levels) in enumerate(frames)
                }
                collision = collide(waveforms, self._channel, rate, rng, tones, antennas)
                tones = tones and tones.later(collision.samples.shape[-1])
                yield collision

    def _frames_of(self, device: int) -> Iterator[tuple[Header, Ints]]:
        group, slot = divmod(device, self._profile.frame.slots)
        return split_vector(
            self._vectors[device],
            layout=shape_of(self._profile).layout,
            value_bits=self._profile.frame.value_bits,
            scale=self.scale,
            slot=slot,
            round_id=self._round_id,
            group=group,
            seed=self._seed,
            network=self._profile.mac.network,
            round_tag=self._round_tag,
        )


def collisions_of(simulation: Simulation) -> Iterator[Collision]:
    """Each frame with the truth about its channel, which only `genie` and tests may look at."""
    return simulation._collisions()


def levels_of(simulation: Simulation, device: int) -> list[Ints]:
    """What that device sends in each frame, which only tests may look at."""
    return [levels for _, levels in simulation._frames_of(device)]


def random_vectors(devices: int, values: int, seed: int) -> list[Floats]:
    """Stand-ins for model updates: a direction that all devices share, plus noise for each."""
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal(values, np.float32)
    return [0.01 * (shared + rng.standard_normal(values, np.float32)) for _ in range(devices)]
