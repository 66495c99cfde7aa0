"""Samples that make a receiver load every kernel and table before it is timed or on the air."""

import numpy as np

from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.simulation.channel import make_channel
from aircomp.simulation.rounds import Simulation, random_vectors
from aircomp.support.arrays import Complex


def warm_up_samples(profile: Profile) -> Complex:
    """A damaged frame, since only a failing one reaches some kernels, and then a clean one."""
    shape = shape_of(profile)
    values = shape.layout.values_per_frame(profile.frame.value_bits)
    vectors = random_vectors(shape.slots, values, seed=0)
    (clean,) = Simulation(vectors, profile, make_channel("indoor", snr_db=40))
    damaged = clean.copy()
    damaged[..., -clean.shape[-1] // 8 :] = np.nan
    return np.concatenate([damaged, clean], axis=-1)
