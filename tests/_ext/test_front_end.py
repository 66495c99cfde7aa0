"""The kernels that take a receiver from samples to subcarriers against plain NumPy."""

from functools import cache

import numpy as np
import pytest

from aircomp._ext.simd import FASTEST
from aircomp.phy import ofdm
from aircomp.phy.uplink import frame_shape
from aircomp.radio.interface import Block
from aircomp.receiver.dc import BLOCK, remove_dc
from aircomp.receiver.detect.preamble_search import find_peaks
from aircomp.receiver.tones import without_tones
from aircomp.simulation.rounds import collisions_of
from tests._ext import plain
from tests.helpers import complex_noise, profile_for, receive, samples_of, simulate, version_2
from tests.stages import spectra_of

pytestmark = pytest.mark.usefixtures("each_build")

PROFILE, SHAPE = profile_for(3, 108), frame_shape(3, 108)
COLLISION = next(collisions_of(simulate(PROFILE, frames=1, snr_db=10)))
AMPLITUDES = [1, 2.0**-75, 2.0**75]  # their squares do not fit single precision


def noise(shape, variance=1.0, seed=0):
    return complex_noise(np.random.default_rng(seed), shape, variance)


def shifted(samples, offset):
    return (samples * np.exp(2j * np.pi * offset * np.arange(len(samples)))).astype(np.complex64)


@pytest.mark.parametrize("amplitude", AMPLITUDES)
def test_dc_is_a_variance_weighted_running_mean_that_restarts_at_a_jump(amplitude):
    blocks = noise((40, BLOCK)) * np.float32(1 + np.arange(40) % 3)[:, None] + 5j
    blocks[25:] += 20
    samples = blocks.reshape(-1) * np.float32(amplitude)
    *_, last = remove_dc([Block(0, samples[:1001]), Block(1001, samples[1001:])], history=960)
    expected = np.concatenate([plain.without_dc(blocks[:25]), plain.without_dc(blocks[25:])])
    np.testing.assert_allclose(last.recent / np.float32(amplitude), expected.ravel(), atol=1e-5)


def test_invalid_samples_are_blanked():
    samples = noise(3 * BLOCK + 7) + 9
    samples[[0, 90, 100, -1]] = np.nan, np.inf, 1e38j, np.nan
    parts = list(remove_dc([Block(0, samples)]))
    clean = np.concatenate([part.recent for part in parts])
    assert sum(part.blanked for part in parts) == 4
    assert abs(clean[[0, 90, 100, -1]]).max() < 1
    assert abs(clean).max() < 4


@cache  # the builds share it
def preamble_and_its_score(offset):
    samples = shifted(np.concatenate([noise(48), COLLISION.samples[: 20 * 16 + 960 + 48]]), offset)
    scores = (plain.preamble_score(samples.astype(complex), at, 3) for at in range(48, 368))
    return samples, max(scores)


@pytest.mark.parametrize(
    ("offset", "amplitude"), [*zip([0, 0.0146, -0.025], AMPLITUDES, strict=True)]
)
def test_the_preamble_score_follows_its_definition(offset, amplitude):
    samples, expected = preamble_and_its_score(offset)
    peaks = find_peaks(samples * np.float32(amplitude), 20, 3, FASTEST)
    start, score, rough_offset = max(peaks, key=lambda peak: peak[1])
    assert score == pytest.approx(expected, rel=1e-4)
    assert (start, rough_offset) == (pytest.approx(81, abs=2), pytest.approx(offset, abs=1e-3))


def tone(frequency, amplitude, first=0, last=3072):
    time = np.arange(3072)
    return shifted(amplitude * ((first <= time) & (time < last)), frequency)


@pytest.mark.parametrize(
    ("tones", "edges"),
    [
        ([tone(0.1234, 2)], [0, 1024, 2048, 3072]),
        ([tone(-0.4031, 30j), tone(0.2507, 3)], [0, 1024, 2048, 3072]),
        ([tone(-0.07, 3, first=1504)], [1504, 2048, 3072]),
        ([tone(0.31, 3, last=1600)], [0, 1024, 1600]),
    ],
    ids=["steady", "two", "beginning", "ending"],
)
def test_each_blocks_tones_are_fitted_by_least_squares_and_subtracted(tones, edges):
    samples = noise(3072) + sum(tones)
    cleaned, power = without_tones(samples, 1024, FASTEST)
    np.testing.assert_allclose(cleaned, plain.without_tones(samples, edges, len(tones)), atol=0.02)
    assert power == pytest.approx(plain.energy(tones) / 3072, rel=0.03)


def test_a_tone_is_followed_into_blocks_that_hold_too_little_of_it():
    cleaned, _ = without_tones(noise(3072) + tone(0.2, 2, 1024 - 32, 2048 + 48), 1024, FASTEST)
    assert abs(cleaned - noise(3072)).max() < 0.2


@pytest.mark.parametrize("samples", [noise(3001), COLLISION.samples, noise(100), noise(500) * 0])
def test_samples_without_a_tone_are_not_even_copied(samples):
    cleaned, power = without_tones(samples, 1024, FASTEST)
    assert cleaned is samples
    assert power == 0


@pytest.mark.parametrize(
    ("shape", "amplitude"),
    [
        *[(SHAPE, amplitude) for amplitude in (1e-32, 1e3, 1e35)],
        (frame_shape(3, 54, 2), 1),
        (frame_shape(2, 162, 2, "16qam"), 1e35),
    ],
)
def test_demodulation_is_an_fft_of_each_window(shape, amplitude):
    samples = noise(shape.samples) * np.float32(amplitude)
    spectra = spectra_of(samples, shape)
    assert spectra.peak == np.abs(samples.view(np.float32)).max()
    assert_same_spectra(spectra, plain.spectra(samples.astype(complex), shape), shape)


def assert_same_spectra(spectra, bins, shape):
    training, cells = np.split(bins[:, ofdm.USED_CARRIERS] / spectra.peak, [4 * shape.slots])
    np.testing.assert_allclose(spectra.training.reshape(-1, 52), training, atol=1e-5)
    np.testing.assert_allclose(
        plain.as_cells(spectra.data, spectra.pilots, shape), cells, atol=1e-5
    )
    np.testing.assert_allclose(spectra.powers, plain.energy(cells, axis=1) / 52, rtol=1e-4)


@pytest.mark.parametrize("offset", [0.0146, -0.0146])
def test_a_common_offset_is_measured_and_undone(offset):
    shape = frame_shape(3, 1620)  # long enough for the clock to outrun the back-off
    samples = shifted(np.resize(COLLISION.samples[80:][: SHAPE.samples], shape.samples), offset)
    spectra = spectra_of(samples, shape, 0.8 * offset, 4e-3)
    assert spectra.offset == pytest.approx(plain.common_offset(samples, shape, 0.8 * offset))
    assert spectra.offset == pytest.approx(offset, abs=3e-4)
    assert spectra.clock_offset == pytest.approx(4e-3 * spectra.offset)
    assert_same_spectra(
        spectra, plain.spectra(samples, shape, spectra.offset, spectra.clock_offset), shape
    )


def test_an_offset_that_no_oscillator_explains_leaves_the_clock_alone():
    samples = shifted(COLLISION.samples[80:][: SHAPE.samples], 0.0146)
    spectra = spectra_of(samples, SHAPE, 0.0146, 10e6 / 433e6)
    assert (spectra.offset, spectra.clock_offset) == (pytest.approx(0.0146, abs=3e-4), 0)


def test_samples_at_a_rail_are_counted():
    rails = np.clip(noise(SHAPE.samples).view(np.float32), -1.2, 1)
    spectra = spectra_of(rails.view(np.complex64), SHAPE)
    at_rail = ((rails > 0.98) | (rails < -0.98 * 1.2)).reshape(-1, 2).any(axis=1)
    assert spectra.saturated_fraction == at_rail.mean()


@pytest.mark.parametrize(
    "profile", [profile_for(2, 27, threads=1), version_2(2, 27, "qpsk", threads=1)], ids="12"
)
def test_the_kernels_together_give_the_exact_mean(profile):
    air = simulate(profile, frames=1)
    (aggregate,), _ = receive(shifted(samples_of(air), 0.01), profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
