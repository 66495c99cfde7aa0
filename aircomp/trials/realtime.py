"""How fast this machine receives, on frames sent back to back over the indoor channel."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.aggregation.aggregate import Aggregate
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import READ_SAMPLES
from aircomp.receiver.api import Receiver
from aircomp.receiver.warm_up import warm_up_samples
from aircomp.simulation.channel import make_channel
from aircomp.simulation.collision import LEAD_SAMPLES
from aircomp.simulation.rounds import Simulation, random_vectors
from aircomp.support.arrays import Complex, Doubles

# By user count. The paper's SNRs for 2 to 4 users; the others leave a similar margin.
OPERATING_SNR_DB = {1: 4.0, 2: 6.0, 3: 10.0, 4: 12.0, 5: 15.0, 6: 17.0, 7: 19.0, 8: 22.0}
_CONVOLUTIONAL_EXTRA_DB = 4.0


@dataclass(frozen=True)
class Throughput:
    real_time_factor: float
    """Air time over processing time."""
    frames_verified: int
    """With every device in them."""


def operating_snr_db(profile: Profile) -> float:
    extra = _CONVOLUTIONAL_EXTRA_DB if profile.frame.code == "conv" else 0.0
    return OPERATING_SNR_DB[profile.frame.slots] + extra


def one_frame_rounds(
    profile: Profile, frames: int, snr_db: float, seed: int = 0
) -> Iterator[Simulation]:
    """Rounds numbered from zero, each of one full frame from every slot."""
    values = shape_of(profile).layout.values_per_frame(profile.frame.value_bits)
    channel = make_channel("indoor", snr_db=snr_db)
    for number in range(frames):
        vectors = random_vectors(profile.frame.slots, values, seed * frames + number)
        yield Simulation(vectors, profile, channel, round_id=number, seed=seed)


def busy_air(profile: Profile, frames: int, snr_db: float) -> Complex:
    return np.concatenate(
        [chunk for air in one_frame_rounds(profile, frames, snr_db) for chunk in air], axis=-1
    )


def in_reads(samples: Complex) -> Iterator[Complex]:
    """As a radio delivers them."""
    for first in range(0, samples.shape[-1], READ_SAMPLES):
        yield samples[..., first : first + READ_SAMPLES]


def warm_up(profile: Profile) -> None:
    for _ in Receiver(profile).receive(warm_up_samples(profile)):
        pass


def measure_throughput(samples: Complex, profile: Profile, repeats: int) -> Throughput:
    """The median of `repeats` runs, from reads of samples in memory to aggregates."""
    seconds = []
    for _ in range(repeats):
        receiver = Receiver(profile)
        start = time.perf_counter()
        whole = sum(_is_whole(found, profile) for found in receiver.receive(in_reads(samples)))
        seconds.append(time.perf_counter() - start)
    air_seconds = samples.shape[-1] / profile.radio.sample_rate
    return Throughput(air_seconds / statistics.median(seconds), whole)


def measure_latency(samples: Complex, profile: Profile) -> Doubles:
    """Seconds from each whole frame's last sample to its aggregate, with `busy_air` paced live.

    Samples arrive as a radio delivers them, so the wait for a read to fill is included. A frame
    that lacks a device is left out, since its round goes on waiting for that device.
    """
    rate, period = profile.radio.sample_rate, shape_of(profile).samples + 2 * LEAD_SAMPLES
    receiver = Receiver(with_overrides(profile, {"rounds.devices": profile.frame.slots}))
    start = time.perf_counter()

    def paced() -> Iterator[Complex]:
        sent = 0
        for chunk in in_reads(samples):
            sent += chunk.shape[-1]
            if (early := start + sent / rate - time.perf_counter()) > 0:
                time.sleep(early)
            yield chunk

    return np.array(
        [
            time.perf_counter() - start - ((aggregate.round_id + 1) * period - LEAD_SAMPLES) / rate
            for aggregate in receiver.receive(paced())
            if _is_whole(aggregate, profile)
        ]
    )


def _is_whole(one_frame: Aggregate, profile: Profile) -> bool:
    return bool(one_frame.verified[0] and one_frame.count[0] == profile.frame.slots)
