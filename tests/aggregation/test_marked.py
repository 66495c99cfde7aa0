"""Overheard rounds of version 2 are told apart by tags and marks, never by their values."""

import numpy as np
import pytest

from aircomp import load_profile, transmit
from aircomp.aggregation.accumulator import Contribution
from aircomp.aggregation.assembler import Assembler
from aircomp.phy.uplink import frame_shape
from aircomp.profile.schema import Rounds
from tests.helpers import header_for, receive

SHAPE, FRAMES, ALL = frame_shape(4, 27, 2), 3, (0, 1, 2, 3)
CAPACITY = SHAPE.layout.values_per_frame(8)


def sweep(vectors, slots=ALL, indices=range(FRAMES), verified=True, **fields):
    """The device in slot u sends the constant `vectors[u]`, which is also its mark."""
    vectors = (vectors,) * 4 if isinstance(vectors, int) else vectors
    marks = tuple(vectors[slot] for slot in slots)
    fields |= {"slots": slots, "marks": marks, "length": FRAMES * CAPACITY, "scale": 127.0}
    sums = np.full(CAPACITY, sum(marks) + 127 * len(slots), np.int32)
    return [Contribution(header_for(0, index=i, **fields), sums, verified) for i in indices]


def by_frame(aggregates):
    """For each aggregate and frame, the total of the constants and how many there are."""
    totals = ((np.nan_to_num(a.mean * a.count).round(), a.count) for a in aggregates)
    return [
        list(zip(t[::CAPACITY].tolist(), n[::CAPACITY].tolist(), strict=True)) for t, n in totals
    ]


def assembled(parts, **settings):
    assembler = Assembler(SHAPE, Rounds(**settings))
    early = [aggregate for part in parts for aggregate in assembler.add(part)]
    return by_frame([*early, *assembler.close_all()])


def random_frames(rng, vectors, **fields):
    subsets = [tuple(np.flatnonzero(rng.random(4) < 0.5).tolist()) for _ in range(rng.integers(8))]
    return [p for s in subsets if s for p in sweep(vectors, s, [rng.integers(FRAMES)], **fields)]


def is_pure(aggregate):
    """Of the constant 1 alone, or of 10 alone."""
    return len({total / count for total, count in aggregate if count} | {1}) == 1 or all(
        total == 10 * count for total, count in aggregate
    )


@pytest.mark.parametrize("devices", ["unknown", 4])
def test_two_tags_never_merge_and_one_never_splits(devices, caplog):
    rng = np.random.default_rng(0)
    for _ in range(100):
        rounds = [random_frames(rng, 1, round_tag=5), random_frames(rng, 10, round_tag=6)]
        parts = rounds[0] + rounds[1]
        found = assembled([parts[i] for i in rng.permutation(len(parts))], devices=devices)
        assert len(found) == sum(map(bool, rounds))
        assert all(map(is_pure, found))
    assert not caplog.text


def test_without_tags_an_honest_repeat_never_splits_a_round(caplog):
    rng = np.random.default_rng(1)
    for _ in range(100):
        parts = random_frames(rng, 1) + sweep(1) + random_frames(rng, 1)
        assert assembled(parts) == assembled(parts, devices=4) == [[(4, 4)] * FRAMES]
    assert not caplog.text


def test_without_tags_two_rounds_stay_apart_once_each_has_one_whole_frame():
    rng = np.random.default_rng(2)
    for _ in range(200):
        first = random_frames(rng, 1) + sweep(1, indices=[0]) + random_frames(rng, 1)
        found = assembled(first + random_frames(rng, 10) + sweep(10, indices=[2]))
        assert len(found) == 2
        assert all(map(is_pure, found))


def test_rounds_that_share_no_position_are_two(caplog):
    found = assembled(sweep(1, (0, 1), [0]) + sweep(10, (1, 2), [1, 2]))
    assert found == [[(2, 2), (0, 0), (0, 0)], [(0, 0), (20, 2), (20, 2)]]
    assert caplog.text.count("Round 7 has a second vector in slot 1 of group 0") == 1


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (sweep(1, (0, 1)) + sweep(10, (2, 3)) + sweep(10, (0, 1)), [(2, 2), (20, 2)]),
        (sweep(1, (0,)) + sweep(10, (2,)) + sweep(1, (0,)) + sweep(10), [(1, 1), (40, 4)]),
        (sweep(1, group=1) + sweep(10) + sweep(10, group=1), [(4, 4), (40, 4)]),
        (sweep(1) + sweep(1, group=1) + sweep(10), [(8, 8), (40, 4)]),
        (sweep(1) + sweep(10) + sweep(10, group=1), [(4, 4), (80, 8)]),
        (sweep(1, (0, 1)) + sweep(1, (2, 3)) + sweep(10, (2, 3)), [(4, 4), (20, 2)]),
        ([p for v in (1, 10) for s in ((0, 1), (2, 3)) for p in sweep(v, s)], [(4, 4), (40, 4)]),
    ],
)
def test_devices_that_may_be_of_either_untagged_round_are_in_neither(parts, expected):
    assert assembled(parts) == [[frame] * FRAMES for frame in expected]


def test_a_step_back_does_not_complete_an_untagged_round():
    parts = sweep(1, group=1) + sweep(10) + sweep(10, group=1)
    assert assembled(parts, devices=8) == [[(4, 4)] * FRAMES, [(40, 4)] * FRAMES]


def test_a_round_is_delivered_as_soon_as_the_next_clears_it():
    assembler = Assembler(SHAPE, Rounds(devices=4))
    parts = sweep(1, (0, 1)) + sweep(1, (2, 3), [2, 1, 0]) + sweep(10, (0, 1), [0, 1])
    assert not [aggregate for part in parts for aggregate in assembler.add(part)]
    assert by_frame(assembler.add(*sweep(10, (2, 3), [0]))) == [[(4, 4)] * FRAMES]


def test_further_devices_after_all_that_were_expected_are_another_round():
    found = assembled(sweep(1, (0, 1)) + sweep(10, (2, 3)), devices=2)
    assert found == [[(2, 2)] * FRAMES, [(20, 2)] * FRAMES]


def test_a_twin_is_named_and_the_round_is_what_its_server_holds(caplog):
    own, twin, tag = (1, 1, 1, 1), (1, 1, 50, 1), {"round_tag": 9}
    parts = sweep(own, ALL, [0, 2], **tag) + sweep(twin, ALL, [1], **tag)
    parts += sweep(own, (0, 1, 3), [1], **tag) + sweep(own, (0,), group=1, **tag)
    assert sorted(assembled(parts)) == [[(0, 0), (53, 4), (0, 0)], [(5, 5), (4, 4), (5, 5)]]
    assert caplog.text.count("second vector in slot 2 of group 0") == 1


def test_a_damaged_mark_neither_splits_nor_pins(caplog):
    damaged = sweep((1, 1, 1, 2), indices=[0], verified=False)
    assert assembled(damaged + sweep(1)) == [[(4, 4)] * FRAMES]
    assert assembled(sweep(1, indices=[1, 2]) + damaged) == [[(5, 4), (4, 4), (4, 4)]]
    assert not caplog.text


def test_on_the_air_a_repeat_is_one_round_and_any_change_is_another():
    settings = {"frame.version": 2, "frame.symbols": 27, "receiver.backend": "native"}
    profile, vector = load_profile("1user", settings), np.linspace(-1, 1, 100, dtype=np.float32)

    def rounds_in(*sent):
        frames = [f for v, how in sent for f in transmit(v, profile, slot=0, scale=1.0, **how)]
        return len(receive([np.pad(frame, 200) for frame in frames], profile)[0])

    assert rounds_in((vector, {"seed": 1}), (vector.astype(float), {"seed": 2})) == 1
    assert rounds_in((vector, {"seed": 1}), (vector + 1e-5, {"seed": 1})) == 2
    assert rounds_in((vector, {"seed": 1}), (vector, {"seed": 1, "round_tag": 1})) == 2
