import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aircomp import InputError
from aircomp.payload.levels import as_levels
from aircomp.payload.quantizer import (
    covering_scale,
    mean_of_levels,
    quantize,
    sendable_vector,
    sums_of_levels,
    wire_scale,
)


def rng():
    return np.random.default_rng(0)


@given(st.integers(2, 16), st.floats(1e-30, 1e30))
def test_levels_follow_the_plain_formula(bits, scale):
    values = np.random.default_rng(1).uniform(-1.5, 1.5, 200) * scale
    levels, clipped = quantize(values, scale, bits, rng())
    half = 2 ** (bits - 1) - 1
    steps = np.clip(values / scale, -1, 1) * half
    np.testing.assert_array_equal(levels, half + np.floor(steps) + (rng().random(200) < steps % 1))
    assert clipped == np.sum(np.abs(values) > scale)


@pytest.mark.parametrize("bits", [2, 8, 16])
def test_zero_and_full_scale_are_exact(bits):
    values = np.tile([0.0, 0.3, -0.3], 1000)
    levels, clipped = quantize(values, 0.3, bits, rng())
    np.testing.assert_allclose(mean_of_levels(levels, 1, 0.3, bits), values, rtol=1e-15, atol=0)
    assert clipped == 0


def test_rounding_is_unbiased():
    levels, _ = quantize(np.full(200_000, -0.123), 1.0, 3, rng())
    assert set(levels) == {2, 3}
    assert mean_of_levels(levels, 1, 1.0, 3).mean() == pytest.approx(-0.123, abs=1.5e-3)


def test_one_bit_is_an_unbiased_sign():
    levels, _ = quantize(np.repeat([[-2, -0.5, 2]], 50_000, axis=0).reshape(-1), 2.0, 1, rng())
    means = mean_of_levels(levels, 1, 2.0, 1).reshape(-1, 3).mean(axis=0)
    assert (set(levels), means.tolist()) == ({0, 1}, [-2, pytest.approx(-0.5, abs=0.03), 2])


@pytest.mark.parametrize("bits", [1, 2, 16])
def test_every_level_passes_as_it_is_and_its_sum_comes_back(bits, tmp_path):
    numbers = np.arange(2**bits)
    np.save(tmp_path / "levels.npy", as_levels(numbers, bits))
    vector = sendable_vector(np.load(tmp_path / "levels.npy"), "update")
    levels, clipped = quantize(vector, covering_scale([vector]), bits, rng())
    assert (levels.tolist(), clipped, covering_scale([vector])) == (numbers.tolist(), 0, 1)
    mean = mean_of_levels(99 * numbers, 100, 1.0, bits).astype(np.float32)
    np.testing.assert_array_equal(sums_of_levels(mean, 100, bits), 99 * numbers)


@given(st.floats(-1e38, 1e38))
def test_the_covering_scale_survives_the_header_and_clips_nothing(value):
    scale = covering_scale([np.array([value])])
    assert scale == float(np.float32(scale)) >= abs(value)


def test_the_most_negative_integer_is_covered():
    assert covering_scale([np.array([-128, 5], np.int8)]) == 128


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.nan, np.inf], "update holds nan at index 1 .2 values"),
        ([], "update has 0 values"),
        ([1j], "complex128"),
        ([[1], [1, 2]], "ragged"),
        (as_levels(np.array([4]), 2), "the level 4, over 2 bits"),
    ],
)
def test_unsendable_vectors_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        sendable_vector(values, "update")


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, 1e-50, 1e50, None, "1"])
def test_unsendable_scales_are_refused(scale):
    with pytest.raises(InputError, match="the scale must"):
        wire_scale(scale)
