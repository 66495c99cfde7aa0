"""Quantized values with bit errors at a given rate, and no waveforms."""

import numpy as np

from aircomp.learning.analysis import ber_from_sum_ber
from aircomp.learning.links.interface import Group, GroupMean, SimulatedLink, length_of
from aircomp.payload.quantizer import mean_of_levels, quantize
from aircomp.profile import Profile
from aircomp.support.arrays import Ints

MAX_SUM_BER = 0.5


class TraceLink(SimulatedLink):
    """Each device's bits flip independently, as in the paper's analysis, and the sum is used.

    The errors fall into the share `frame_error_rate` of the frames.
    """

    def __init__(self, profile: Profile, sum_ber: float, frame_error_rate: float = 1.0) -> None:
        super().__init__(profile)
        self._exposed = min(max(frame_error_rate, sum_ber / MAX_SUM_BER), 1.0)
        self._sum_ber = min(sum_ber / self._exposed, MAX_SUM_BER) if sum_ber else 0.0

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        bits, ber = self.value_bits(group), ber_from_sum_ber(self._sum_ber, len(group))
        mean, failed = np.empty(length_of(group), np.float32), 0
        for frame in self.frames(group):
            levels = np.stack(
                [quantize(vector[frame], 1.0, bits, rng)[0] for vector in group.values()]
            )
            sums = levels.sum(axis=0)
            if rng.random() < self._exposed:
                sums, true_sums = flip_bits(levels, bits, ber, rng).sum(axis=0), sums
                failed += not np.array_equal(sums, true_sums)
            mean[frame] = mean_of_levels(sums, len(group), 1.0, bits)
        return self.from_everyone(group, mean, failed=failed)


def flip_bits(levels: Ints, bits: int, ber: float, rng: np.random.Generator) -> Ints:
    total = levels.size * bits
    places = rng.choice(total, rng.binomial(total, ber), replace=False, shuffle=False)
    flipped = levels.flatten()
    np.bitwise_xor.at(flipped, places // bits, (1 << places % bits).astype(np.int32))
    return flipped.reshape(levels.shape)
