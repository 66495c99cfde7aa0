"""Two rounds under one number are told apart, and the repeats of one round are not."""

import itertools
import tracemalloc
import weakref

import numpy as np
import pytest

from aircomp.aggregation.accumulator import Contribution, RoundKey
from aircomp.aggregation.assembler import Assembler
from aircomp.aggregation.triggered import TriggeredRound
from aircomp.mac.schedule import BurstOutcome, GroupSchedule
from aircomp.payload.quantizer import mean_of_levels, quantize
from aircomp.phy.uplink import frame_shape
from aircomp.profile.schema import Rounds
from tests.helpers import header_for

ALL = (0, 1, 2, 3)
SUBSETS = [s for size in (1, 2, 3, 4) for s in itertools.combinations(ALL, size)]
WIDTHS = range(2, 17)
SEEDS = 8  # for each width
KINDS = {
    "normal": lambda rng, size: rng.normal(0, 0.25, size),
    "small": lambda rng, size: rng.normal(0, 0.01, size),
    "uniform": lambda rng, size: rng.uniform(-1, 1, size),
    "alike": lambda rng, size: rng.normal(0, 0.2, size) + rng.normal(0, 0.2, size[1]),
    "sparse": lambda rng, size: rng.normal(0, 0.5, size) * (rng.random(size) < 0.05),
    "constant": lambda rng, size: rng.uniform(-1, 1, (size[0], 1)) * np.ones(size),
}


class Sender:
    """One round's devices. They round a repeat the same way, unless `anew`."""

    def __init__(self, rng, bits=8, frames=4, kind="normal", devices=4, symbols=513, anew=False):
        self.shape, self.bits, self.frames = frame_shape(4, symbols), bits, frames
        self.capacity = self.shape.layout.values_per_frame(bits)
        self.vectors = KINDS[kind](rng, (devices, frames * self.capacity))
        self.rng, self.anew, self.levels, self.sent = rng, anew, {}, []

    def frame(self, slots, index, group=0):
        devices = [4 * group + slot for slot in slots]
        for device in devices:
            if self.anew or (device, index) not in self.levels:
                values = self.vectors[device].reshape(self.frames, -1)[index]
                self.levels[device, index] = quantize(values, 1.0, self.bits, self.rng)[0]
        fields = {"value_bits": self.bits, "length": self.vectors.shape[1], "scale": 1.0}
        header = header_for(0, slots=slots, group=group, index=index, **fields)
        self.sent.append(Contribution(header, sum(self.levels[d, index] for d in devices), True))
        return self.sent[-1]

    def sweep(self, slots, indices=None, group=0):
        indices = range(self.frames) if indices is None else indices
        return [self.frame(slots, index, group) for index in indices]

    def owns(self, aggregate):
        """The indices at which the mean is that of a frame from here."""
        means = aggregate.mean.reshape(self.frames, -1)
        return {
            part.header.index
            for part in self.sent
            if np.array_equal(means[part.header.index], self.mean_of(part))
        }

    def mean_of(self, part):
        return mean_of_levels(part.level_sums, len(part.header.slots), 1.0, self.bits).astype("f4")

    def assembled(self, parts, **settings):
        assembler = Assembler(self.shape, Rounds(**settings))
        return [a for part in parts for a in assembler.add(part)] + list(assembler.close_all())


def owners(senders, parts, **settings):
    """For each aggregate, a letter for whose frame each index holds, or a dot for none."""

    def row(aggregate):
        letters = ["?" if count else "." for count in aggregate.count[:: senders[0].capacity]]
        for letter, sender in zip("abc", senders, strict=False):
            for index in sender.owns(aggregate):
                letters[index] = letter
        return "".join(letters)

    return [row(aggregate) for aggregate in senders[0].assembled(parts, **settings)]


def two(seed=0, **options):
    rng = np.random.default_rng(seed)
    return Sender(rng, **options), Sender(rng, **options)


@pytest.mark.parametrize("bits", WIDTHS)
def test_rounds_that_share_a_device_are_told_apart_whatever_was_missed(bits, caplog):
    for seed in range(SEEDS):
        rng = np.random.default_rng([bits, seed])
        kind = rng.choice(["normal", "small", "uniform", "alike", "sparse"])
        a, b = (Sender(rng, bits, 6, kind) for _ in range(2))
        first, second = (SUBSETS[n] for n in rng.integers(len(SUBSETS), size=2))
        second = tuple(sorted({*second, rng.choice(first).item()}))
        heard = [np.delete(np.arange(6), rng.integers(6)).tolist() for _ in range(2)]
        devices = len(first) if seed % 2 else "unknown"
        caplog.clear()
        found = owners(
            [a, b], a.sweep(first, heard[0]) + b.sweep(second, heard[1]), devices=devices
        )
        case = seed, kind, first, second, heard, found
        assert [set(row) - {"."} for row in found] == [{"a"}, {"b"}], case
        assert found[0].count("a") >= 4 <= found[1].count("b"), case
        assert caplog.text.count("used for a second vector") == 1, case


@pytest.mark.parametrize("bits", [2, 16])
@pytest.mark.parametrize("second", [ALL, (0, 1, 2), (0,)])
def test_short_frames_are_judged_together(bits, second):
    a, b = two(bits=bits, frames=60, symbols=27)
    old, new = owners([a, b], a.sweep((0, 1, 2), range(59)) + b.sweep(second))
    assert old == "a" * 59 + "."
    assert set(new) <= {"b", "."}
    assert new.count("b") >= 55


@pytest.mark.parametrize(
    ("bits", "first", "second", "values"),
    [
        (2, ALL, ALL, (1, 0)),
        (2, (0,), (0,), (0.3, 0.5)),
        (16, ALL, ALL, (0.5, 0.50002)),
        (2, (0, 1, 2), ALL, (1, 0)),
        (4, ALL, (2,), (1, -1)),
        (8, (0, 1), (1, 2), (0.6, -0.6)),
    ],
)
def test_constant_vectors_are_told_apart(bits, first, second, values):
    a, b = two(bits=bits)
    a.vectors[:], b.vectors[:] = values
    assert owners([a, b], a.sweep(first) + b.sweep(second, [0, 1, 3])) == ["aaaa", "bb.b"]


def test_one_changed_value_is_enough():
    a, b = two(frames=1)
    b.vectors = a.vectors.copy()
    b.vectors[2, 999] += 0.06
    assert owners([a, b], a.sweep(ALL) + b.sweep(ALL)) == ["a", "b"]


def test_a_drift_of_a_few_steps_in_one_device_is_enough():
    a, b = two()
    a.vectors = np.round(127 * a.vectors.clip(-0.9, 0.9)) / 127
    b.vectors = a.vectors.copy()
    b.vectors[0] += b.rng.uniform(-3, 3, b.vectors.shape[1]) / 127
    assert owners([a, b], a.sweep(ALL) + b.sweep(ALL)) == ["aaaa", "bbbb"]


def test_at_two_bits_a_vector_that_resembles_the_last_is_told_apart():
    a, b = two(bits=2, frames=1, symbols=4050)
    places, signs = np.arange(a.capacity) % 8, a.rng.choice([-1, 1], a.capacity)
    a.vectors[0], b.vectors[0] = 0.4 * signs * (places < 4), 0.4 * signs * (abs(places - 4.5) < 2)
    assert owners([a, b], a.sweep((0,)) + b.sweep((0,))) == ["a", "b"]


def test_halves_must_add_up_to_the_whole():
    a, b = two(frames=1)
    a.vectors[:], b.vectors[:] = 0.1, 0.2  # either half alone could belong
    found = a.assembled(a.sweep((0, 1)) + a.sweep((2, 3)) + b.sweep(ALL))
    np.testing.assert_allclose([x.mean.mean() for x in found], [0.1, 0.2], atol=0.001)


def test_zeros_in_both_rounds_prove_nothing():
    a, b = two(frames=5)
    a.vectors[:, : a.capacity] = b.vectors[:, : a.capacity] = 0
    old, _ = a.assembled(a.sweep(ALL, [0, 2, 3, 4]) + b.sweep(ALL), devices=4)
    assert old.count[:: a.capacity].tolist() == [4, 0, 4, 4, 4]


@pytest.mark.parametrize("devices", ["unknown", 4])
@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1, 2, 3], [0, 1, 2, 3], [".aaa", ".bbb"]),
        ([1, 2, 3], [0, 0, 0, 1, 2, 3], [".aaa", ".bbb"]),  # a roll call
        ([2, 3], [0, 1, 0, 2], ["..aa", "..b."]),
        ([0, 1, 3], [2, 3], ["aa.a", "...b"]),
        ([0, 1, 3, 2], [0, 1, 2, 3], ["aaaa", "bbbb"]),
        ([0, 3, 1], [2, 3, 1], ["aa.a", ".b.b"]),
    ],
)
def test_a_frame_is_kept_only_where_it_is_known_to_belong(first, second, expected, devices):
    a, b = two()
    assert owners([a, b], a.sweep(ALL, first) + b.sweep(ALL, second), devices=devices) == expected


def test_three_rounds_come_in_order():
    senders = [*two(), two(1)[0]]
    parts = [part for s in senders for part in s.sweep(ALL, [0, 1, 3, 2])]
    assert owners(senders, parts) == ["aaaa", "bbbb", "cccc"]


def test_disjoint_devices_are_told_apart_once_their_number_is_known():
    a, b = two()
    parts = a.sweep((0, 1)) + b.sweep((2, 3))
    assert owners([a, b], parts, devices=2) == ["aaaa", "bbbb"]
    (merged,) = a.assembled(parts)  # just what a group that goes on in halves sends
    assert set(merged.count) == {4}


def test_a_round_whose_gap_was_filled_waits_for_a_sign_that_it_was_a_repeat():
    a, _ = two()
    other = Contribution(header_for(0, round_id=8, length=1), np.zeros(1, np.int32), True)
    for rest in ([*a.sweep(ALL, [1]), other], a.sweep(ALL)):
        assembler = Assembler(a.shape, Rounds(devices=4))
        counts = [len(list(assembler.add(part))) for part in a.sweep(ALL, [0, 2, 3]) + rest]
        assert counts[3:].index(1) == 1


@pytest.mark.parametrize("bits", [2, 3, 4, 8, 16])
def test_repeats_that_are_rounded_anew_stay_in_their_round(bits, caplog):
    for seed in range(SEEDS):
        rng = np.random.default_rng([bits, seed])
        kind = rng.choice(["normal", "uniform", "alike", "sparse", "constant"])
        sender = Sender(rng, bits, 3, kind, symbols=rng.choice([27, 54, 513]).item(), anew=True)
        subsets = [SUBSETS[n] for n in rng.integers(len(SUBSETS), size=3)]
        parts = [part for slots in [*subsets, ALL, ALL] for part in sender.sweep(slots)]
        found = sender.assembled(parts)
        assert [set(aggregate.count) for aggregate in found] == [{4}], (seed, kind, subsets)
    assert not caplog.text


def test_devices_that_cancel_in_a_frame_do_not_split_their_round():
    a, _ = two(frames=6)
    a.vectors[3, : 2 * a.capacity] = -2 * a.vectors[:3, : 2 * a.capacity].sum(axis=0) / 3
    a.vectors[:3, : 2 * a.capacity] /= 3
    assert owners([a], a.sweep((0, 1, 2)) + a.sweep(ALL)) == ["aaaaaa"]


def test_a_few_large_values_may_all_be_from_devices_that_are_not_shared():
    a, _ = two(frames=1)
    a.vectors[:] = 0
    a.vectors[0, 5] = a.vectors[2, 700] = 1
    assert len(a.assembled(a.sweep((0, 1)) + a.sweep((1, 2)))) == 1


def test_frames_do_not_wait_for_evidence_without_end():
    a, b = two(frames=300, symbols=54, kind="small")
    assembler = Assembler(a.shape, Rounds())
    parts = a.sweep((0, 1, 2), [0]) + b.sweep(ALL)
    assert len([aggregate for part in parts for aggregate in assembler.add(part)]) == 1


def test_one_position_keeps_few_frames_however_many_subsets_send_it():
    assembler, kept = Assembler(frame_shape(8, 27), Rounds()), []
    for slots in itertools.combinations(range(8), 6):
        part = Contribution(header_for(0, slots=slots), np.full(40, 6 * 127, np.int32), True)
        assert not list(assembler.add(part))
        kept.append(weakref.ref(part.level_sums))
    assert sum(reference() is not None for reference in kept) < 20 < len(kept)


def served(sender, rng):
    """The real schedule over a bad channel: the server's mean, and every frame on the air."""
    devices, length = sender.vectors.shape
    ledger = TriggeredRound(RoundKey(7, length, 1.0, sender.bits), sender.shape, (*range(devices),))
    for group in range(-(-devices // 4)):
        schedule = GroupSchedule(ledger.contributed[:, 4 * group : 4 * group + 4], 100, 1, 0)
        while request := schedule.next_request(5):
            outcome = BurstOutcome({slot for slot in request.slots if rng.random() > 0.2})
            for index in itertools.chain(*request.frames) if outcome.heard else ():
                part = sender.frame(tuple(sorted(outcome.heard)), index, group)
                if rng.random() < 0.4:
                    outcome.failed.add(index)
                else:
                    ledger.add(part)
            schedule.record(request, outcome, 0)
    return ledger.close(), sender.sent


@pytest.mark.parametrize("bits", [2, 8, 16])
def test_a_listener_gets_the_servers_mean_through_repeats_and_regrouping(bits, caplog):
    for seed, kind in enumerate(KINDS):
        rng = np.random.default_rng([bits, seed])
        sender = Sender(rng, bits, 6, kind, devices=10)
        expected, parts = served(sender, rng)
        assert len(parts) > 3 * 6
        for devices in ("unknown", 10):
            (found,) = sender.assembled(parts, devices=devices)
            np.testing.assert_array_equal(found.mean, expected.mean)
            assert set(found.count) == {10}
    assert not caplog.text


def test_frames_that_were_added_up_long_ago_are_still_compared():
    a, b = two(frames=100, devices=16, symbols=54)
    first = [part for group in range(4) for part in a.sweep((0, 1, 2), group=group)]
    repeats = a.sweep((0, 1, 2), [70]) + a.sweep(ALL, [71]) + a.sweep((3,), [72])
    (found,) = a.assembled(first + repeats)
    assert found.count[:: a.capacity][70:73].tolist() == [12, 12, 13]
    exact = sum(a.levels[device, 72] for device in range(16) if (device, 72) in a.levels)
    np.testing.assert_array_equal(
        found.mean.reshape(100, -1)[72], mean_of_levels(exact, 13, 1.0, 8).astype("f4")
    )
    old, new = a.assembled(first + b.sweep((0, 1, 2), range(70, 80)))
    assert (set(old.count), set(new.count)) == ({12}, {0, 3})


def test_a_doubtful_frame_is_taken_out_even_after_it_was_added_up():
    a, b = two(frames=100, devices=20, symbols=27)
    later_groups = [part for group in range(1, 5) for part in b.sweep(ALL, group=group)]
    parts = a.sweep(ALL, [*range(80), 99]) + b.sweep(ALL, range(80, 99)) + later_groups
    old, _ = a.assembled(parts + b.sweep(ALL, [99]))
    assert not old.count.reshape(100, -1)[80:99].any()


def test_incomplete_groups_take_no_more_memory_than_complete_ones():
    shape, sums = frame_shape(4, 513), np.arange(1516, dtype=np.int32)

    def peak(slots):
        assembler = Assembler(shape, Rounds())
        tracemalloc.start()
        for group, index in itertools.product(range(60), range(40)):
            header = header_for(0, slots=slots, group=group, index=index, length=40 * 1516)
            assert not list(assembler.add(Contribution(header, sums.copy(), True)))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert set(next(assembler.close_all()).count) == {60 * len(slots)}
        return most

    assert peak((0, 1, 2)) < 1.1 * peak(ALL) < 60 * 40 * sums.nbytes / 3
