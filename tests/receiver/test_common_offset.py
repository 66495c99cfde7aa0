"""A receiver whose oscillator is far from the one that the devices follow."""

import numpy as np
import pytest
import soxr

from aircomp import Receiver
from aircomp.profile.loading import with_overrides
from tests.helpers import complex_noise, profile_for, receive, samples_of, simulate, whole_frames

CARRIER, RATE = 5.85e9, 10e6


def overheard(samples, ppm, clock_ppm=None):
    """By a radio against which the devices' oscillator is that much fast."""
    slower = RATE / (1 + (ppm if clock_ppm is None else clock_ppm) * 1e-6)
    rails = np.pad(samples, 100).view(np.float32).reshape(-1, 2)
    resampled = soxr.resample(rails, RATE, slower).view(np.complex64).reshape(-1)
    turns = ppm * 1e-6 * CARRIER / RATE * np.arange(len(resampled))
    return (resampled * np.exp(2j * np.pi * turns) + 0.5).astype(np.complex64)


@pytest.mark.parametrize("ppm", [-50, -25, -13.4, -2.9, 1, 5, 8, 20, 26.7, 50])
@pytest.mark.parametrize(("slots", "symbols"), [(1, 27), (4, 513), (8, 108)])
def test_the_offset_is_found_removed_and_reported(slots, symbols, ppm):
    profile = profile_for(slots, symbols)
    air, receiver, reports = simulate(profile, snr_db=8 + 2.5 * slots), Receiver(profile), []
    (aggregate,) = receiver.receive(overheard(samples_of(air), ppm), on_frame=reports.append)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert len(reports) == 3
    assert receiver.counts.offset_hz == reports[-1].offset_hz
    for report in reports:
        assert report.offset_hz == pytest.approx(ppm * 5850, abs=2.2e3 if ppm != 1 else 6e3)
        for device in report.devices:
            assert device.cfo_hz == pytest.approx(ppm * 5850, abs=2.2e3)


@pytest.mark.parametrize("ppm", [-25, 25])
def test_the_windows_follow_the_clock_through_the_longest_frame(ppm):
    profile = profile_for(2, 4050)
    air = simulate(profile, frames=2, snr_db=30, max_clock_ppm=2)
    (aggregate,), reports = receive(overheard(samples_of(air), ppm), profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert min(report.snr_db for report in reports) > 26
    assert [d.clock_ppm for d in reports[0].devices] == pytest.approx([ppm] * 2, abs=2.1)


@pytest.mark.parametrize(
    ("ppm", "clock_ppm", "carrier"), [(25, 0, CARRIER), (0, 25, CARRIER), (25, 0, 433e6)]
)
def test_the_carrier_and_the_clock_need_not_agree(ppm, clock_ppm, carrier):
    profile = with_overrides(profile_for(3), {"radio.center_frequency": carrier})
    air = simulate(profile, snr_db=14)
    (aggregate,), _ = receive(overheard(samples_of(air), ppm, clock_ppm), profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())


@pytest.mark.parametrize(("slots", "snr_db"), [(1, 1), (4, 9)])
def test_an_offset_costs_no_sensitivity(slots, snr_db):
    profile = profile_for(slots)
    samples = samples_of(simulate(profile, frames=60, snr_db=snr_db))
    runs = [receive(overheard(samples, ppm), profile)[1] for ppm in (0, 7, -25)]
    assert [len(reports) for reports in runs] == [60] * 3
    exact, *others = (whole_frames(reports, slots) for reports in runs)
    assert min(others) >= exact - 3 >= 45


def test_each_frame_has_its_own_offset_whatever_the_chunks():
    profile = profile_for(2, 54)
    airs = [simulate(profile, frames=1, round_id=number) for number in range(3)]
    samples = np.concatenate(
        [overheard(samples_of(a), p) for a, p in zip(airs, (20, 0, -20), strict=True)]
    )
    aggregates, reports = receive(samples, profile)
    np.testing.assert_array_equal([a.mean for a in aggregates], [a.expected_mean() for a in airs])
    assert [round(report.offset_hz / 117e3) for report in reports] == [1, 0, -1]
    assert receive(np.array_split(samples, 97), profile)[1] == reports


def test_a_tone_is_not_taken_for_an_offset():
    profile = profile_for(1)
    samples = samples_of(simulate(profile, snr_db=20, max_cfo_hz=0))
    tone = 0.45 * np.exp(2j * np.pi * (29.25 / 64) * np.arange(len(samples)))  # beside the band
    noise = complex_noise(np.random.default_rng(0), len(samples), 1e-4)
    _, reports = receive((samples + tone + noise).astype(np.complex64), profile)
    assert [report.offset_hz for report in reports] == [0] * 3
