import numpy as np
import pytest

from aircomp import InputError, Simulation, load_profile, make_channel
from aircomp.mac.radios import make_radio
from aircomp.phy import ofdm
from aircomp.simulation.collision import LEAD_SAMPLES, collide
from aircomp.simulation.propagation import draw_links
from tests.helpers import reference_data
from tests.mac.support import own_air
from tests.simulation.support import RATE, decibels, power, quiet

STEADY = np.ones(4000, np.complex64)


def collision(channel, antennas=2, sent=STEADY, seed=0):
    return collide({0: sent}, channel, RATE, np.random.default_rng(seed), antennas=antennas)


def coherence(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


def responses(channel, antennas, draws, time=0):
    """(antenna, draw, subcarrier)"""
    rng, times = np.random.default_rng(0), np.array([time])
    drawn = [draw_links(channel, antennas, 1, time, RATE, rng) for _ in range(draws)]
    return np.stack(
        [[link.response_at(ofdm.USED_CARRIERS, times)[0] for link in links] for links in drawn], 1
    )


def test_each_antenna_has_the_snr_with_noise_and_dc_of_its_own():
    noise = collision(make_channel("awgn", snr_db=10, dc_offset=0.5), 3, 0 * STEADY).samples
    assert (noise.shape, noise.dtype) == ((3, 4000 + 2 * LEAD_SAMPLES), np.complex64)
    dc = noise.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(power(noise - dc, 1), 0.1 * 64 / 52, rtol=0.06)
    assert coherence(*(noise - dc)[:2]) < 0.05
    assert abs(dc[0] - dc[1]) > 0.5
    np.testing.assert_allclose(power(responses(quiet(delay_spread_ns=50), 3, 5), 2), 1)


def test_the_oscillator_is_shared_and_the_links_tell_the_truth():
    got = collision(quiet(max_cfo_hz=1e4, linewidth_hz=1e3, delay_spread_ns=50, weak_antenna_db=6))
    middle = np.arange(200, 3800)
    links = got.links[0], got.other_links[0][0]
    for link, samples in zip(links, got.samples, strict=True):
        expected = link.response(np.array([0])) * np.exp(1j * link.phase_at(middle))
        np.testing.assert_allclose(samples[middle], expected, atol=2e-3)
    assert coherence(*got.samples[:, middle]) > 0.9999
    assert decibels(links[1].mean_power(0)) == pytest.approx(-6)


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
@pytest.mark.parametrize("changes", [{}, {"multipath": "tgn-f"}, {"doppler_hz": 2000}])
def test_the_antennas_fade_together_as_far_as_asked(correlation, changes):
    channel = quiet(delay_spread_ns=150, antenna_correlation=correlation, **changes)
    gains = responses(channel, 2, 40, time=1900)  # by then the fading has forgotten its start
    assert coherence(*gains) == pytest.approx(correlation, abs=0.13)


def test_interferers_are_one_signal_through_gains_of_their_own():
    tones = [collision(quiet(tones=1), seed=seed).interference for seed in range(4)]
    assert min(coherence(*tone) for tone in tones) > 0.9999
    assert np.std([np.vdot(*tone) / tone.size for tone in tones]) > 0.1
    np.testing.assert_allclose(power(tones, (1, 2)), 1, rtol=1e-3)
    wifi = collision(quiet(wifi_us=400)).interference
    # Echoes make the gains differ from one frequency to the next, but smoothly.
    bands = np.fft.fft(wifi[:, :4096]).reshape(2, 32, -1)
    assert np.median([coherence(*bands[:, band]) for band in range(32)]) > 0.95
    assert coherence(*wifi) < 0.95


@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_antenna_gives_only_noise(dead):
    got = collision(make_channel("room", wifi_frames=1, weak_antenna=dead, weak_antenna_db="dead"))
    assert power(got.samples[dead]) == pytest.approx(got.noise_variance, rel=0.05)
    assert power(got.samples[1 - dead]) > 3 * got.noise_variance


def test_measured_antennas_stay_together_with_their_levels(tmp_path):
    h = [[[1, 0], [0, 0], [2j, 0]], [[0, 3], [0, -1], [0, 0]], [[1, 1], [0, 0], [0, 0]]]
    np.savez(tmp_path / "mine.npz", h=h, delay_ns=[0, 100])
    gains = responses(quiet(responses_file=tmp_path / "mine.npz"), 2, 12)
    assert set(np.round(gains[1] / gains[0], 3).ravel()) == {2j, -0.333}
    np.testing.assert_allclose(power(gains, (0, 2)), 1)


def test_the_reference_measurements_have_three_antennas():
    channel = quiet(responses_file=reference_data("channels/measured.npz"))
    assert power(responses(channel, 3, 20), 2).min() > 0
    with pytest.raises(InputError, match=r"measured.npz.*is 4, but no response .* more than 3"):
        Simulation([[0.0]], load_profile("1user", {"radio.antennas": 4}), channel)


def test_settings_that_cannot_be_met_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"weak_antenna is 1.*radio.antennas is 1"):
        Simulation([[0.0]], load_profile("1user"), quiet(weak_antenna_db=3))
    with pytest.raises(InputError, match="antenna_correlation both"):
        quiet(responses_file=tmp_path / "mine.npz", antenna_correlation=0.5)


def test_on_live_air_a_device_has_one_antenna_and_is_called_from_the_first():
    profile = own_air(
        radio__antennas=3, air__weak_antenna=2, air__weak_antenna_db="dead", air__weakest_snr=40
    )
    radios = [make_radio(profile, transmits=True, device_id=device) for device in (None, 0)]
    for radio in radios:
        radio.start()
    for radio in radios:
        radio.send(radio.now() + 1000, 0.25 * STEADY)
    up, down = [[radio.read().samples for radio in radios] for _ in range(2)][1]
    assert (up.shape, down.shape) == ((3, 16384), (16384,))
    assert coherence(*up[:2, 8000:]) < 0.05
    first, second, dead = decibels(power(up[:, 1500:4500], 1))
    assert decibels(power(down[1500:4500])) == pytest.approx(first, abs=0.05)
    assert abs(first - second) > 0.2
    assert (second > -45, round(dead)) == (True, -66)
