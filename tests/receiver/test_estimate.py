"""How near the blind estimates come to the true channel, noise and interference."""

import numpy as np
import pytest
from msgspec.structs import replace

from aircomp._ext.simd import FASTEST
from aircomp.phy import ofdm
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import frame_shape
from aircomp.receiver.estimate.disturbed import estimate_disturbed
from aircomp.receiver.estimate.interference import loud_symbols, measure_noise
from aircomp.receiver.estimate.refit import Belief, refit
from aircomp.receiver.estimate.still import estimate_still
from tests.helpers import complex_noise, profile_for, version_2
from tests.stages import true_frames

WANDER_STEP = 2e-4
in_both_versions = pytest.mark.parametrize("profile", [profile_for(3), version_2(3)], ids="12")


def noise(shape, variance=1.0, seed=0):
    return complex_noise(np.random.default_rng(seed), shape, variance)


def gain_error(model, truth, shape):
    """The power of the gains' errors, relative to the noise."""
    error = model.gains(shape, 1296) - truth.gains(shape, 1296)
    return np.mean(np.sum(np.abs(error) ** 2, axis=1)) / truth.noise


def test_tracking_recovers_the_offsets_of_a_plain_pilot_model():
    shape, ((spectra, _),) = frame_shape(3, 513), true_frames(profile_for(3))
    carrier, clock, gains = np.array([0.25, -0.1, 0.003]), np.array([8e-5, -8e-5, 0]), noise((3, 4))
    owner, time = shape.grid.pilot_owner, np.arange(513)[:, None] - 256
    phase = (carrier[owner] + clock[owner] * ofdm.PILOT_CARRIERS) * time
    pilots = np.sqrt(3) * gains[owner, np.arange(4)] * np.exp(1j * phase) * shape.grid.pilot_cover
    training = np.ones_like(spectra.training)
    spectra = replace(spectra, training=training, pilots=pilots.astype(np.complex64))
    model, _ = estimate_still(spectra, shape, WANDER_STEP, FASTEST)
    np.testing.assert_allclose(model.carrier, carrier, atol=1e-7)
    np.testing.assert_allclose(model.clock, clock, atol=1e-8)


@in_both_versions
def test_blind_estimates_add_under_a_tenth_to_the_noise(profile):
    shape, errors = shape_of(profile), []
    for spectra, truth in true_frames(profile, frames=8, snr_db=8):
        model, is_disturbed = estimate_still(spectra, shape, WANDER_STEP, FASTEST)
        assert not is_disturbed
        assert model.noise == pytest.approx(truth.noise, rel=0.1)
        errors.append(gain_error(model, truth, shape))
    assert np.mean(errors) < 0.1


@pytest.mark.parametrize("trouble", [{"doppler_hz": 200}, {"wifi_us": 300, "wifi_db": 10}], ids=str)
def test_the_careful_estimate_is_asked_for_and_does_better_in_a_disturbed_frame(trouble):
    shape = frame_shape(3, 513, 2)
    for spectra, truth in true_frames(version_2(3), frames=2, snr_db=10, **trouble):
        quick, is_disturbed = estimate_still(spectra, shape, WANDER_STEP, FASTEST, weakest=0)
        careful = estimate_disturbed(spectra, shape, WANDER_STEP, FASTEST)
        assert is_disturbed
        assert gain_error(careful, truth, shape) < min(0.25, gain_error(quick, truth, shape))
        assert careful.noise == pytest.approx(truth.noise, rel=0.2)


@in_both_versions
def test_refitting_to_known_symbols_returns_to_the_true_channel(profile):
    shape, ((spectra, truth),) = shape_of(profile), true_frames(profile, snr_db=8)
    symbols = np.random.default_rng(0).choice(np.float32([-1, 1]), (19, 3, 1296))
    data = (truth.gains(shape, 1296) * symbols).sum(axis=1) + noise((19, 1296), truth.noise)
    spectra, belief = replace(spectra, data=data.ravel()), Belief(symbols, np.ones(19, bool))
    model = replace(
        truth,
        response=truth.response * (1 + noise((3, 1, 52), 0.03, seed=1)),
        wander=truth.wander * np.exp(0.2j * np.sin(np.arange(513) / 40)).astype(np.complex64),
    )
    assert gain_error(model, truth, shape) > 0.25
    refined = refit(model, spectra, belief, shape, WANDER_STEP, FASTEST)
    assert gain_error(refined, truth, shape) < 0.03
    # A step measures the noise that the model before it left over.
    refined = refit(refined, spectra, belief, shape, WANDER_STEP, FASTEST)
    assert (refined.noise, refined.interference) == (pytest.approx(truth.noise, rel=0.1), None)


def test_only_the_symbols_of_a_burst_are_loud():
    powers = np.mean(abs(noise((513, 52))) ** 2, axis=1)
    assert not loud_symbols(powers)[1].any()
    powers[100:108] += 1
    usual, loudness = loud_symbols(powers)
    assert usual == pytest.approx(1, abs=0.03)
    assert loudness[100:108] == pytest.approx(1, abs=0.4)
    assert not np.delete(loudness, range(98, 110)).any()


@pytest.mark.parametrize("unknown_power", [0, 10], ids=["decoded", "pilots-only"])
@pytest.mark.parametrize("version", [1, 2])
def test_interference_is_found_on_its_symbols_and_subcarriers_only(version, unknown_power):
    grid, ones = frame_shape(4, 513, version).grid, np.ones((513, 52), np.float32)
    unknown, interference = unknown_power * ones, 0 * ones
    unknown.put(grid.pilot_cells, 0)

    def measured():
        left = abs(noise(ones.shape)) ** 2 * (1 + unknown + interference)
        return measure_noise(left, unknown, 1 + interference, grid, least=1e-3)

    assert measured() == (pytest.approx(1, rel=0.1), None)
    interference[200:230] += 50
    interference[:, 9] += 20
    variance, found = measured()
    assert variance == pytest.approx(1, rel=0.1)
    assert found[200:230, 10:].mean() == pytest.approx(50, rel=0.15)
    assert found[:180, 9] == pytest.approx(20, rel=0.15)
    assert not np.delete(found[np.r_[:189, 241:513]], 9, axis=1).any()
