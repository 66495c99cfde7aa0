import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from aircomp.aggregation.accumulator import Contribution, RoundKey
from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.payload.layout import REGROUPED, UNIT_VALUES, Header
from aircomp.payload.quantizer import mean_of_levels
from aircomp.phy.uplink import frame_shape

DEVICES = "abcde"


class Round:
    """A ledger, and the devices' levels."""

    def __init__(self, length=300, bits=8):
        self.length, self.bits = length, bits
        self.ledger = RegroupedRound(RoundKey(7, length, 0.5, bits), DEVICES, UNIT_VALUES)
        self.levels = np.random.default_rng(0).integers(0, 2**bits - 1, (len(DEVICES), length))

    def begin(self, rows, symbols=81):
        layout = frame_shape(len(rows), int(symbols), 2).layout
        self.rows, self.capacity = np.array(rows), layout.values_per_frame(self.bits, REGROUPED)
        self.ledger.begin_group([DEVICES[row] for row in rows], layout, REGROUPED)
        return self

    def span(self, index):
        return slice(index * self.capacity, (index + 1) * self.capacity)

    def add(self, index, slots, verified=True, **changes):
        rows = self.rows[list(slots)]
        header = Header(self.bits, slots, 7, REGROUPED, index, self.length, 0.5, 0, marks=(*rows,))
        sums = self.levels[rows, self.span(index)].sum(axis=0)
        return self.ledger.add(Contribution(replace(header, **changes), sums, verified))


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 1500), st.sampled_from([1, 3, 8, 16]))
def test_any_frames_of_any_groups_give_the_mean_of_a_plain_count(seed, length, bits):
    rng, own = np.random.default_rng(seed), Round(length, bits)
    is_in = np.zeros((len(DEVICES), length), bool)
    for _ in range(4):
        own.begin(rng.permutation(len(DEVICES))[: rng.integers(1, 6)], 81 * rng.integers(1, 4))
        for index in rng.integers(len(own.ledger.received), size=5).tolist():
            slots = tuple(np.unique(rng.integers(len(own.rows), size=3)).tolist())
            place = own.rows[list(slots)], own.span(index)
            is_new = ~is_in[place].any(axis=0)
            assert own.add(index, slots) == is_new.any()
            is_in[place] |= is_new
    found, count = own.ledger.close(), is_in.sum(axis=0)
    with np.errstate(invalid="ignore"):
        mean = mean_of_levels((own.levels * is_in).sum(axis=0), count, 0.5, bits)
    np.testing.assert_array_equal(found.mean, mean.astype(np.float32))
    np.testing.assert_array_equal(found.count, count)
    np.testing.assert_array_equal(found.verified, count > 0)
    by_value = np.repeat(found.contributed, found.values_per_frame, axis=0)[:length]
    np.testing.assert_array_equal(by_value.T, is_in)

    # Asking for just what `received` lacks then fills every gap, and wastes no frame.
    own.begin(range(len(DEVICES)), 162)
    for index, received in enumerate(own.ledger.received):
        while not received.all():
            assert own.add(index, tuple(np.flatnonzero(~received).tolist()))
    mean = mean_of_levels(own.levels.sum(axis=0), len(DEVICES), 0.5, bits)
    np.testing.assert_array_equal(own.ledger.close().mean, mean.astype(np.float32))


@pytest.mark.parametrize(
    "changes", [{"round_id": 8}, {"round_tag": 1}, {"group": 0}, {"index": 2}, {"slots": (0, 2)}]
)
def test_a_frame_of_something_else_is_refused(changes):
    own = Round().begin([0, 1])
    header = Header(8, (0, 1), 7, REGROUPED, 0, 300, 0.5, 0, marks=(0, 1))
    assert not own.ledger.add(Contribution(replace(header, **changes), np.ones(160, int), True))
    assert own.ledger.add(Contribution(header, np.ones(160, int), True))


def test_a_twin_is_told_by_its_mark_in_another_slot_of_another_group():
    own = Round().begin([0, 1])
    assert own.add(0, (0, 1))
    assert not own.begin([1, 2]).add(1, (0, 1), marks=(99, 2))
    assert [own.ledger.has_twin(device) for device in "abc"] == [False, True, False]
    assert not own.ledger.holds_values_of("c")


def test_the_marks_of_an_unverified_frame_make_no_twin():
    own = Round(500).begin([0])
    assert own.add(0, (0,), verified=False, marks=(98,))
    assert own.add(1, (0,))
    assert own.add(2, (0,), verified=False, marks=(99,))
    assert own.ledger.close().verified[:: own.capacity].tolist() == [False, True, False]


def test_only_devices_that_lack_about_the_same_are_a_cohort():
    own = Round(6000).begin([0, 1, 2])
    for index in range(8):
        own.add(index, (0, 1, 2) if index else (0, 2))
    assert own.ledger.lacking_the_same(list("adbc")) == list("abc")
    assert own.ledger.values_lacking("d") == 6000
