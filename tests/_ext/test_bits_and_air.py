"""The kernels of the transmitter, the simulator and the checks against plain NumPy."""

import numpy as np
import pytest

from aircomp import LdpcCode, make_channel
from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.decoders.likelihoods import MAX_COST, combination_bits, combination_costs
from aircomp.payload.quantizer import mean_of_levels, zero_level
from aircomp.phy.uplink import frame_shape, modulate
from aircomp.simulation.propagation import draw_propagation
from tests._ext import plain
from tests.helpers import complex_noise, header_for

in_each_build = pytest.mark.usefixtures("each_build")


@in_each_build
@pytest.mark.parametrize("count", [5, 24 * 4050])
def test_the_weighted_sum_is_exact_for_the_longest_frame_of_eight_users(count):
    weights = np.random.default_rng(0).integers(2**32 - 2**20, 2**32, count, np.uint32)
    total = dsp.weighted_sum(FASTEST, weights, np.full(count, 8, np.uint8))
    assert int(total) == 8 * sum(weights.tolist())


@in_each_build
@pytest.mark.parametrize("width", [2, 7, 16])
def test_sum_bits_are_read_as_numbers(width):
    digits, numbers = (
        np.random.default_rng(0).integers(0, 9, 3 + 50 * width, "u1"),
        np.empty(50, "i4"),
    )
    dsp.read_numbers(FASTEST, digits, 3, width, numbers)
    np.testing.assert_array_equal(numbers, digits[3:].reshape(50, -1) @ 2 ** np.arange(width)[::-1])


@in_each_build
@pytest.mark.parametrize(
    ("devices", "bits", "scale"), [(5, 2, 2e-38), (3, 8, 0.7), (2048, 16, 1e38)]
)
def test_a_frames_mean_is_the_quantizers_to_the_bit(devices, bits, scale):
    sums = np.random.default_rng(0).integers(0, devices * (2**bits - 2) + 1, 999, np.int32)
    mean, count, verified = (np.zeros(1003, kind) for kind in ("f4", "u2", "?"))
    dsp.write_mean(FASTEST, sums, devices, zero_level(bits), scale, 3, True, mean, count, verified)
    expected = mean_of_levels(sums, devices, scale, bits).astype(np.float32)
    np.testing.assert_array_equal(mean, np.pad(expected, (3, 1)))
    np.testing.assert_array_equal(count, np.pad(np.full(999, devices), (3, 1)))
    np.testing.assert_array_equal(verified, count > 0)


@in_each_build
@pytest.mark.parametrize(("n", "rate"), [(648, "5/6"), (1296, "1/2"), (1944, "2/3")])
def test_a_codeword_is_its_message_and_the_parity_that_clears_every_check(n, rate):
    code = LdpcCode(n, rate)
    messages = np.random.default_rng(0).integers(0, 2, (3, code.k))
    words = code.encode(messages)
    np.testing.assert_array_equal(words[:, : code.k], messages)
    assert not any((words[:, check].sum(axis=1) % 2).any() for check in code.parity_checks())


@in_each_build
@pytest.mark.parametrize(("users", "noise"), [(1, 1.0), (3, 0.3), (8, 0.1), (2, 1e-30)])
def test_costs_are_capped_distances_over_the_nearest(users, noise):
    rng = np.random.default_rng(0)
    symbols, gains = complex_noise(rng, 37), complex_noise(rng, (users, 37))
    places = rng.permutation(37).astype(np.int32)
    distances = abs(symbols[:, None] - gains.T @ (2.0 * combination_bits(users).T - 1)) ** 2 / noise
    expected = np.minimum(distances - distances.min(axis=1, keepdims=True), MAX_COST)[places]
    np.testing.assert_allclose(
        combination_costs(symbols, gains, noise, places), expected, atol=1e-3
    )


@in_each_build
@pytest.mark.parametrize(
    ("shape", "slot", "delay"),
    [
        (frame_shape(3, 27), 2, 0),
        (frame_shape(8, 54, 2), 7, 0.4),
        (frame_shape(3, 162, 2, "qpsk"), 1, 0),
        (frame_shape(2, 54, 2, "16qam"), 0, 0),
        (frame_shape(1, 81, 2, "64qam"), 0, 0),
    ],
)
def test_data_symbols_are_inverse_transforms_with_their_prefix(shape, slot, delay):
    bits = np.random.default_rng(0).integers(0, 2, 48 * shape.symbols * shape.layers, np.uint8)
    bits = bits.reshape(-1, shape.layers, shape.grid.codeword_bits)
    np.testing.assert_allclose(
        modulate(bits, slot, shape, delay)[shape.preamble_samples :],
        plain.data_symbols(bits, slot, shape, delay),
        atol=1e-5,
    )


@in_each_build
def test_propagation_equals_the_continuous_time_formula():
    channel = make_channel(max_clock_ppm=100, max_cfo_hz=2e5, linewidth_hz=100)
    link, time = (
        draw_propagation(channel, 1.0, 3001, 10e6, np.random.default_rng(0)),
        np.arange(3001),
    )

    def tones(at):
        return np.exp(2j * np.pi * at[..., None] * np.array([-26, -3, 11]) / 64).sum(axis=-1)

    received = np.ones(len(time), np.complex64)
    link.add_received(tones(time).astype(np.complex64), received)
    middles = np.minimum(time // 256 * 256 + 127.5, (2816 + 3000) / 2)  # the delay moves in steps
    echoes = tones((time + middles * link.clock_offset)[:, None] - link.delays) @ link.amplitudes
    expected = 1 + echoes * np.exp(1j * link.phase_at(time))
    np.testing.assert_allclose(received[30:-30], expected[30:-30], atol=2e-3)


@in_each_build
@pytest.mark.parametrize(("doppler_hz", "samples"), [(300, 330_001), (1000, 9001), (5000, 9001)])
def test_fading_propagation_equals_the_continuous_time_formula(doppler_hz, samples):
    channel = make_channel(doppler_hz=doppler_hz, max_cfo_hz=2e5)
    link = draw_propagation(channel, 1.0, samples, 10e6, np.random.default_rng(0))
    frequencies, received = np.array([-26, -3, 11]) / 64, np.zeros(samples, np.complex64)

    def tones(at):
        return np.exp(2j * np.pi * at[..., None] * frequencies).sum(axis=-1)

    link.add_received(np.resize(tones(np.arange(64)).astype(np.complex64), samples), received)
    time = np.random.default_rng(0).integers(30, samples - 30, 300)
    paths = (link.fading.rays * np.exp(2j * np.pi * link.fading.shifts * time[:, None, None])).sum(
        2
    )
    echoes = (tones(time[:, None] * (1 + link.clock_offset) - link.delays) * paths).sum(axis=1)
    error = received[time] - echoes * np.exp(1j * link.phase_at(time))
    assert np.mean(abs(error) ** 2) < 10**-3.7 * np.mean(abs(echoes) ** 2)


@pytest.mark.parametrize(
    ("digits", "numbers", "message"),
    [
        (np.zeros(8, np.int8), np.zeros(2, np.int32), "argument 0 .* type 'B'"),
        (np.zeros(16, np.uint8)[::2], np.zeros(2, np.int32), "contiguous"),
        (np.zeros(8, np.uint8), np.frombuffer(bytes(8), np.int32), "read-only"),
        (np.zeros(8, np.uint8), np.zeros(2, ">i4"), "argument 3"),
    ],
)
def test_an_array_of_the_wrong_kind_never_reaches_a_kernel(digits, numbers, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dsp.read_numbers(FASTEST, digits, 0, 4, numbers)
    with pytest.raises(TypeError, match="takes 4 arguments"):
        dsp.read_numbers(FASTEST, digits)


@in_each_build
@pytest.mark.parametrize("version", [1, 2])
def test_devices_are_added_up_only_if_each_passes_its_check(version):
    layout, rng = frame_shape(3, 27, version).layout, np.random.default_rng(0)
    levels = rng.integers(0, 255, (3, 20), np.int32)
    headers = [header_for(slot, length=20, marks=(slot,)) for slot in range(3)]
    bits, sums = np.array(list(map(layout.pack, headers, levels))), np.empty(648, np.uint8)
    assert layout.add_up_if_sound(bits, sums)
    np.testing.assert_array_equal(sums, bits.sum(axis=0))
    for device, place in [(0, 3), (2, 400), (1, 630)]:
        damaged = bits.copy()
        damaged[device, place] ^= 1
        assert not layout.add_up_if_sound(damaged, sums)
