import numpy as np
import pytest

from aircomp import transmit
from aircomp.aggregation.accumulator import Accumulator, Contribution, round_key
from aircomp.profile.loading import with_overrides
from tests.helpers import SHORT_LAYOUT, header_for, profile_for, receive


def part(slot, verified=True, **changes):
    return Contribution(header_for(slot, **changes), np.full(40, 254, np.int32), verified)


@pytest.mark.parametrize("doubtful", [0, 1, 2, None])
def test_a_value_is_verified_only_if_every_frame_behind_it_is(doubtful):
    accumulator = Accumulator(round_key(header_for(0)), SHORT_LAYOUT)
    for group in range(3):
        assert accumulator.add(part(0, verified=group != doubtful, group=group))
    aggregate = accumulator.close()
    assert set(aggregate.count) == {3}
    assert set(aggregate.verified) == {doubtful is None}


@pytest.mark.parametrize(
    "other", [{"round_id": 8}, {"length": 41}, {"scale": 1.0}, {"value_bits": 9}], ids=str
)
def test_a_frame_of_another_round_is_left_out(other):
    accumulator = Accumulator(round_key(header_for(0)), SHORT_LAYOUT)
    assert accumulator.add(part(0))
    assert not accumulator.add(part(1, **other))
    aggregate = accumulator.close()
    assert (set(aggregate.count), set(aggregate.mean)) == ({1}, {0.5})


@pytest.mark.parametrize(("scale", "value_bits"), [(2.0, 8), (1.0, 6)])
def test_overheard_frames_of_another_quantizer_make_an_aggregate_of_their_own(scale, value_bits):
    profile = profile_for(2, 27)
    other = with_overrides(profile, {"frame.value_bits": value_bits})
    frames = [
        *transmit([1.0], profile, slot=0, scale=1.0),
        *transmit([-scale], other, slot=1, scale=scale),
    ]
    aggregates, _ = receive(np.concatenate([np.pad(frame, 200) for frame in frames]), profile)
    found = {(a.scale, a.value_bits, *a.mean, *a.count) for a in aggregates}
    assert found == {(1.0, 8, 1.0, 1), (scale, value_bits, -scale, 1)}


@pytest.mark.parametrize(("index", "sums"), [(0, 39), (0, 41), (1, 40)])
def test_sums_that_do_not_fit_their_place_are_left_out(index, sums):
    """A kernel writes them into the mean, and would run past its end."""
    accumulator = Accumulator(round_key(header_for(0)), SHORT_LAYOUT)
    misfit = Contribution(header_for(0, index=index), np.full(sums, 254, np.int32), True)
    assert not accumulator.add(misfit)
    assert not accumulator.close().count.any()
