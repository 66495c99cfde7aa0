import numpy as np
import pytest
import soxr

from aircomp import InputError
from aircomp.phy import ofdm
from aircomp.simulation.collision import LEAD_SAMPLES, collide
from aircomp.simulation.rounds import collisions_of
from aircomp.wifi.frames import PILOT_POLARITY
from tests.helpers import profile_for, simulate
from tests.simulation.support import RATE, decibels, power, quiet

DEVICES, SPAN = 3, 8000


def overheard(seed=0, **changes):
    """While three devices of unit power send nothing."""
    silence = dict.fromkeys(range(DEVICES), np.zeros(SPAN, np.complex64))
    return collide(silence, quiet(**changes), RATE, np.random.default_rng(seed)).samples


def frequency_of(tone):
    return np.angle(np.vdot(tone[:-1], tone[1:])) / (2 * np.pi) * RATE


def is_on(samples):
    return np.convolve(abs(samples) ** 2, np.ones(5) / 5, "same") > 0.1 * DEVICES


def test_a_tone_is_steady_at_its_level_and_frequency():
    tone = overheard(tones=1, tone_db=-7, tone_hz="-1.2345 MHz")
    np.testing.assert_allclose(decibels(abs(tone) ** 2 / DEVICES), -7, atol=0.01)
    assert frequency_of(tone) == pytest.approx(-1.2345e6, abs=10)
    assert decibels(power(overheard(tones=4)) / DEVICES) == pytest.approx(6, abs=0.1)
    with pytest.raises(InputError, match=r"tone_hz is 6e\+06, outside the sampled band"):
        simulate(profile_for(1, 27), tones=1, tone_hz=6e6)


def test_random_tones_lie_between_the_used_subcarriers():
    carriers = np.array([frequency_of(overheard(seed, tones=1)) for seed in range(60)]) / RATE * 64
    assert set(np.rint(carriers)) <= set(ofdm.USED_CARRIERS)
    assert np.ptp(carriers) > 45
    assert abs(carriers - np.rint(carriers)).min() > 0.09


def test_a_tone_runs_unbroken_through_a_simulation():
    air = simulate(profile_for(2, 27), 3, 4, tones=1)
    tone = np.concatenate([collision.interference for collision in collisions_of(air)])
    assert len(tone) == air.sample_count
    np.testing.assert_allclose(tone[1:] / tone[:-1], tone[1] / tone[0], atol=1e-4)


@pytest.mark.parametrize(("standard", "wifi_us"), [("802.11a", 60), ("802.11p", 304)])
def test_a_foreign_frame_has_its_length_and_level_anywhere_inside_ours(standard, wifi_us):
    length, starts = 10 * wifi_us, []
    for seed in range(40):
        samples = overheard(seed, wifi_us=wifi_us, wifi_db=3, wifi_standard=standard)
        first, *_, last = np.flatnonzero(is_on(samples))
        assert last - first == pytest.approx(length, abs=10)
        assert decibels(power(samples) * len(samples) / length / DEVICES) == pytest.approx(
            3, abs=0.1
        )
        starts.append((first - LEAD_SAMPLES) / (SPAN - length))
    assert -0.001 < min(starts) < 0.1
    assert 0.9 < max(starts) < 1.001


def test_only_the_wide_standard_fills_our_guard_band():
    def edge_over_middle_db(standard):
        heard = [overheard(seed, wifi_us=700, wifi_standard=standard) for seed in range(20)]
        spectrum = power(np.fft.fft(heard), 0)
        megahertz = abs(np.fft.fftfreq(len(spectrum), 1e6 / RATE))
        return decibels(spectrum[megahertz > 4.5].mean() / spectrum[megahertz < 4].mean())

    assert edge_over_middle_db("802.11a") > -4
    assert edge_over_middle_db("802.11p") < -20


@pytest.mark.parametrize(("standard", "faster"), [("802.11a", 2), ("802.11p", 1)])
def test_foreign_frames_have_training_pilots_echoes_and_an_offset(standard, faster):
    offsets, ripples = [], []
    for seed in range(8):
        samples = overheard(seed, wifi_us=200, wifi_standard=standard)
        samples = samples[np.argmax(is_on(samples)) :]
        frame = soxr.resample(samples.view(np.float32).reshape(-1, 2), 1, faster).view("c8")[:, 0]
        turn = np.vdot(frame[20:130], frame[36:146])
        assert abs(turn) > 0.97 * np.vdot(frame[20:130], frame[20:130]).real
        offsets.append(np.angle(turn) / 16)
        frame = frame * np.exp(-1j * offsets[-1] * np.arange(len(frame)))
        spectra = np.fft.fft(frame[320:1920].reshape(20, 80)[:, 14:78])
        pilot = spectra[:, 7] * PILOT_POLARITY[:20]
        assert abs(np.vdot(pilot[:-1], pilot[1:])) > 0.8 * np.vdot(pilot, pilot).real
        ripples.append(np.ptp(decibels(power(spectra[:, [*range(-12, 0), *range(1, 13)]], 0))))
    assert 50e3 < np.abs(offsets).max() / (2 * np.pi) * faster * RATE < 120e3
    assert np.median(ripples) > 2


@pytest.mark.parametrize(("frames", "counts"), [(0.25, {0, 1}), (3, {3})])
def test_several_frames_take_turns_and_a_share_of_ours_is_hit(frames, counts):
    on = [
        is_on(overheard(seed, wifi_us=100, wifi_frames=frames)).sum() / 1000 for seed in range(60)
    ]
    assert set(np.round(on, 1)) == counts
    assert np.mean(on) == pytest.approx(frames, abs=0.12)


@pytest.mark.parametrize("changes", [{"wifi_us": 2000}, {"wifi_us": 300, "wifi_frames": 3}])
def test_frames_that_do_not_fit_inside_ours_cover_it(changes):
    assert is_on(overheard(**changes))[LEAD_SAMPLES:-LEAD_SAMPLES].mean() > 0.99


def test_the_last_device_is_weak_at_the_same_total_power():
    tones = {s: np.exp(2j * np.pi * s / 16 * np.arange(1200)).astype("c8") for s in range(4)}
    samples = collide(tones, quiet(weak_device_db=9), RATE, np.random.default_rng(0)).samples
    powers = abs(np.fft.fft(samples[160:176], norm="forward")[:4]) ** 2
    np.testing.assert_allclose(decibels(powers / powers[0]), [0, 0, 0, -9], atol=0.01)
    assert powers.sum() == pytest.approx(4, rel=1e-3)
