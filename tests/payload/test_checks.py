"""What each version's sum check can and cannot miss."""

from itertools import permutations, product

import numpy as np
import pytest

from aircomp.payload.checks import MODULUS
from aircomp.phy.uplink import frame_shape
from aircomp.profile.schema import LAYERS, MAX_LAYERS
from tests.helpers import header_for, summed_frame

FIRST, SECOND = frame_shape(4, 513).layout, frame_shape(4, 513, 2).layout
LONGEST = frame_shape(1, 4050, 2, "64qam", "5/6").layout
CHANGES = [change for change in range(-8, 9) if change]


def columns_of(layout):
    """(check, bit): what one more in a SUM bit adds to each check's total."""
    columns = np.zeros((2, layout.source_bits), np.uint64)
    for row, weights in zip(columns, layout.check_weights, strict=True):
        row[: len(weights)] = weights
    return columns


def inverses(numbers):
    result, exponent = np.ones_like(numbers), MODULUS - 2
    for bit in f"{exponent:b}":
        result = result * result % MODULUS
        result = result * numbers % MODULUS if bit == "1" else result
    return result


@pytest.mark.parametrize("layout", [SECOND, LONGEST], ids=["default", "longest"])
def test_version_2_catches_every_error_of_two_bits_that_is_not_within_one_check_field(layout):
    # Two errors can cancel only if their columns are multiples of each other.
    columns = columns_of(layout)
    content, first_field, second_field = np.split(columns, [-64, -32], axis=1)
    assert columns.max() < MODULUS
    assert content.all()
    assert first_field.astype(bool).tolist() == [[True] * 32, [False] * 32]
    assert second_field.astype(bool).tolist() == [[False] * 32, [True] * 32]
    ratios = np.sort(content[1] * inverses(content[0]) % MODULUS)
    assert len(ratios) == layout.source_bits - 64
    assert np.diff(ratios).all()


def test_the_check_itself_refuses_errors_of_one_and_two_bits():
    rng, layout = np.random.default_rng(0), frame_shape(8, 27, 2).layout
    truth, _ = summed_frame(rng, tuple(range(8)), layout, length=17)
    assert layout.sum_check_holds(truth)
    singles = [(position,) for position in range(648)]
    doubled = [(number - 1, 2 * number - 1) for number in range(1, 325)]
    neighbours = [(position, position + 1) for position in range(648 - 64)]
    for positions in singles + doubled + neighbours:
        for _ in range(8):
            damaged = truth.copy()
            damaged[[*positions]] = (truth[[*positions]] + rng.integers(1, 9, len(positions))) % 9
            assert not layout.sum_check_holds(damaged)


@pytest.mark.parametrize("field", [0, 1])
def test_an_error_that_one_check_misses_is_caught_by_the_other(field):
    layout = frame_shape(1, 27, 2).layout
    bits, _ = summed_frame(np.random.default_rng(0), (0,), layout)
    other, _ = summed_frame(np.random.default_rng(1), (0,), layout)
    own_field = slice(584 + 32 * field, 616 + 32 * field)
    other[own_field] = bits[own_field]
    assert not layout.sum_check_holds(other)


@pytest.mark.parametrize("modulation", LAYERS)
def test_the_largest_total_is_exact_in_a_double(modulation):
    shape = frame_shape(MAX_LAYERS // LAYERS[modulation], 4050, 2, modulation, "5/6")
    assert shape.slots * shape.source_bits * MODULUS < 2**53
    levels = np.full(shape.layout.values_per_frame(16), 0xFFFF)
    headers = [header_for(slot, value_bits=16, marks=(1,)) for slot in range(shape.slots)]
    assert shape.layout.sum_check_holds(sum(shape.layout.pack(h, levels) for h in headers))


def blind_pairs(layout):
    """Positions at which +2 in the first and -1 in the second pass the check."""
    bits, found = np.zeros(layout.source_bits, np.uint8), []
    field = slice(layout.source_bits - 40, layout.source_bits - 8)
    for number in range(1, field.start // 2 + 1):
        # A frame whose only one is at 2x, and so whose check field is that bit's weight.
        weight = int(layout.check_weights[0][2 * number - 1]) % MODULUS
        bits[field] = np.unpackbits(np.frombuffer(weight.to_bytes(4), np.uint8))
        bits[number - 1] = 2
        found += [(number - 1, 2 * number - 1)] * layout.sum_check_holds(bits)
        bits[number - 1] = 0
    return found


def devices_with(devices, chosen):
    """(device, bit) with right checks, where `chosen` gives the devices' bits at some positions."""
    rng, rows = np.random.default_rng(0), []
    for slot in range(devices):
        bits = rng.integers(0, 2, 8 * 1516, np.uint8)
        for position, values in chosen.items():
            bits[position - 144] = values[slot]
        rows.append(FIRST.pack(header_for(slot, length=1516), np.packbits(bits)))
    return np.array(rows)


def test_version_1_is_blind_to_some_errors_at_x_and_2x():
    assert len(blind_pairs(FIRST)) == 382


@pytest.mark.parametrize("devices", [2, 3, 4])
def test_the_devices_own_bits_show_version_1s_blind_errors(devices):
    pairs = [pair for pair in blind_pairs(FIRST) if pair[0] >= 144][::40]
    for (low, high), up, third in product(pairs, (0, 1), range(devices)):
        bits = devices_with(devices, {low: [1 - up] * devices, high: [up] * devices})
        assert not FIRST.hides_an_error(bits)
        bits[:2, low] ^= 1
        bits[third, high] ^= 1
        assert FIRST.sum_check_holds(bits.sum(axis=0, dtype=np.uint8))
        assert FIRST.hides_an_error(bits)


def test_swaps_among_the_devices_hide_nothing():
    low, high = next(pair for pair in blind_pairs(FIRST) if pair[0] >= 144)
    orders = sorted(set(permutations((0, 0, 1, 1))))
    for other in (high, low + 1):
        truth = devices_with(4, {low: orders[0], other: orders[1]})
        for at_low, at_other in product(orders, orders):
            bits = truth.copy()
            bits[:, low], bits[:, other] = at_low, at_other
            assert not FIRST.hides_an_error(bits)
    truth[:2, 5000:5040] = truth[1::-1, 5000:5040].copy()
    assert not FIRST.sum_check_holds(truth[0])
    assert not FIRST.hides_an_error(truth)
