"""Vectors that both ends can compute, so that a link can be checked value by value."""

import numpy as np

from aircomp.mac.device.burst import OutgoingVector
from aircomp.mac.server.result import RoundResult
from aircomp.payload.quantizer import mean_of_levels
from aircomp.support.arrays import Floats


def known_update(device_id: int, round_id: int, length: int) -> OutgoingVector:
    """Uniform from -1 to 1."""
    vector = np.random.default_rng([device_id, round_id]).random(length, np.float32)
    vector *= 2
    vector -= 1
    return OutgoingVector(vector, device_id, seed=0)


def expected_mean(result: RoundResult) -> Floats:
    """What the round must hold if its devices sent their known vectors."""
    found, capacity = result.aggregate, result.values_per_frame
    sums, counts = np.zeros((2, len(found.mean)), np.int32)
    for column, device_id in enumerate(result.devices):
        update = known_update(device_id, found.round_id, len(found.mean))
        if result.groups:
            whole = found.round_id, 0, len(found.mean), found.scale, found.value_bits
            is_in = np.repeat(result.contributed[:, column], capacity)[: len(found.mean)]
            sums, counts = sums + update.regrouped_levels(*whole)[0] * is_in, counts + is_in
            continue
        for index in result.contributed[:, column].nonzero()[0].tolist():
            span = slice(index * capacity, (index + 1) * capacity)
            levels, _ = update.levels(
                found.round_id, index, capacity, found.scale, found.value_bits
            )
            sums[span] += levels
            counts[span] += 1
    with np.errstate(invalid="ignore"):
        return mean_of_levels(sums, counts, found.scale, found.value_bits).astype(np.float32)


def wrong_values(result: RoundResult) -> int:
    found, expected = result.aggregate.mean, expected_mean(result)
    return int(np.count_nonzero((found != expected) & ~(np.isnan(found) & np.isnan(expected))))
