import numpy as np
import pytest

from aircomp import make_channel
from aircomp.phy import ofdm
from aircomp.simulation.collision import LEAD_SAMPLES, collide
from tests.simulation.support import RATE, decibels, power, quiet, sounded


@pytest.fixture(scope="module")
def gains():
    """(frame, symbol, subcarrier), over four cycles of the Doppler."""
    channel = quiet(doppler_hz=2500, delay_spread_ns=100)
    return np.array([sounded(channel, 250, seed) for seed in range(100)])


def test_the_correlation_in_time_is_that_of_jakes_spectrum(gains):
    angles = np.linspace(0, np.pi, 200)
    for lag in (10, 24, 38, 70):
        bessel = np.mean(np.cos(2 * np.pi * 2500 * 64 * lag / RATE * np.cos(angles)))
        measured = np.mean(gains[:, lag:] * gains[:, :-lag].conj())
        assert measured == pytest.approx(bessel, abs=0.05)


def test_the_response_changes_shape_and_fades_as_deeply_as_rayleigh(gains):
    first, later = gains[:, 0], gains[:, 24]
    alike = abs(np.mean(first * later.conj(), axis=1)) ** 2 / (power(first, 1) * power(later, 1))
    assert alike.mean() < 0.4  # one, if the response only turned or shrank
    assert np.mean(abs(gains) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.15)


def test_every_frame_has_its_mean_power_from_start_to_end(gains):
    np.testing.assert_allclose(decibels(power(gains, (1, 2))), 0, atol=0.15)
    assert decibels(power(gains[:, :3]) / power(gains[:, 100:])) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("doppler_hz", [0, 300])
def test_response_at_is_what_the_samples_went_through(doppler_hz):
    channel, carrier = quiet(doppler_hz=doppler_hz, delay_spread_ns=50), 11
    sent = np.exp(2j * np.pi * carrier / 64 * np.arange(40_000)).astype(np.complex64)
    collision = collide({0: sent}, channel, RATE, np.random.default_rng(1))
    link, places = collision.links[0], np.arange(50, 39_950, 97)
    told = link.response_at(np.array([-3, carrier]), LEAD_SAMPLES + places)[:, 1]
    assert decibels(power(collision.samples[LEAD_SAMPLES + places] / sent[places] - told)) < -35
    (at_zero,) = link.response_at(ofdm.USED_CARRIERS, np.zeros(1))
    np.testing.assert_allclose(at_zero, link.response(ofdm.USED_CARRIERS), atol=1e-5)


def test_a_seed_gives_the_same_links_and_noise_whatever_is_added():
    silence = dict.fromkeys(range(2), np.zeros(3000, np.complex64))
    added = {"doppler_hz": 100, "phase_jitter_deg": 2, "tones": 1, "wifi_us": 60}
    plain, troubled = (
        collide(silence, make_channel(**changes), RATE, np.random.default_rng(0))
        for changes in ({}, added)
    )
    assert plain.interference is None
    assert plain.links[1].cfo == troubled.links[1].cfo
    np.testing.assert_allclose(troubled.samples - troubled.interference, plain.samples, atol=1e-5)
