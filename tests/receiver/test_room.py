"""Interference and motion: what survives them, and what the receiver says of them."""

import sys
from collections import Counter

import numpy as np
import pytest

from aircomp import Receiver
from aircomp.phy.transmitter import shape_of
from aircomp.profile.loading import with_overrides
from aircomp.receiver.estimate.disturbed import estimate_roughly
from tests.helpers import (
    profile_for,
    receive,
    samples_of,
    simulate,
    version_2,
    whole_frames,
    wrong_values,
)
from tests.measurements.room import TROUBLES

PROFILES = {1: profile_for(4, threads=1), 2: version_2(4, threads=1)}
SHORT = {1: profile_for(2, 108), 2: version_2(2, 108)}
in_both_versions = pytest.mark.parametrize("version", [1, 2])


@pytest.mark.parametrize(
    ("name", "version"),
    [(name, version) for name, trouble in TROUBLES.items() for version in trouble.survived_by],
)
def test_four_devices_get_through(name, version):
    """Nine frames in ten must; tests/measurements/room.py has the exact shares."""
    air = simulate(PROFILES[version], frames=6, seed=1, **TROUBLES[name].channel)
    aggregates, reports = receive(air, PROFILES[version])
    assert len(reports) == 6
    assert whole_frames(reports, 4) >= 5
    assert wrong_values(aggregates, reports, air) == 0


def with_tones(air, *tones):
    """Each is a frequency in cycles a sample, and its first and last sample; 6 dB over the air."""
    samples = samples_of(air)
    amplitude = 2 * np.sqrt(np.mean(abs(samples) ** 2))
    for frequency, first, last in tones:
        time = np.arange(len(samples))[first:last]
        samples[time] += amplitude * np.exp(2j * np.pi * frequency * time)
    return samples


def assert_all_exact_and_interfered(samples, air, profile):
    (aggregate,), reports = receive(samples, profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert [report.interference_db is not None for report in reports] == [True] * air.frames
    return reports


@in_both_versions
def test_a_tone_may_change_from_frame_to_frame(version):
    air = simulate(SHORT[version], frames=4, snr_db=15)
    period, frequencies = air.sample_count // 4, [0.1234, -0.31, 7 / 64, 0.0207]
    tones = [(f, n * period, (n + 1) * period) for n, f in enumerate(frequencies)]
    assert_all_exact_and_interfered(with_tones(air, *tones), air, SHORT[version])


@in_both_versions
@pytest.mark.parametrize("first", [150, 330, 480, 650, 4000])
def test_a_tone_may_begin_in_the_preamble_or_the_data(version, first):
    air = simulate(SHORT[version], frames=2, snr_db=15)
    assert_all_exact_and_interfered(with_tones(air, (-0.17, first, None)), air, SHORT[version])


@in_both_versions
def test_results_with_tones_do_not_depend_on_chunks_or_threads(version):
    air, runs = simulate(SHORT[version], snr_db=15), []
    samples = with_tones(air, (0.1234, 0, 12_000), (-0.2, 9000, None))
    for size, threads in [(len(samples), 1), (79, 1), (1024, 2), (4097, 1)]:
        chunks = (samples[start : start + size] for start in range(0, len(samples), size))
        profile = with_overrides(SHORT[version], {"receiver.threads": threads})
        runs.append(assert_all_exact_and_interfered(chunks, air, profile))
    assert all(reports == runs[0] for reports in runs)


def careful_estimates(run):
    """How often `run` begins one on this thread, wherever the receiver does that from."""
    calls = Counter()
    sys.setprofile(lambda frame, event, _: calls.update([(frame.f_code, event)]))
    try:
        run()
    finally:
        sys.setprofile(None)
    return calls[estimate_roughly.__code__, "call"]


@in_both_versions
@pytest.mark.parametrize("snr_db", [13, 40])
def test_clean_frames_skip_the_careful_estimate_and_report_no_trouble(version, snr_db):
    receiver, reports = Receiver(PROFILES[version]), []
    air = simulate(PROFILES[version], frames=10, snr_db=snr_db)
    assert careful_estimates(lambda: list(receiver.receive(air, on_frame=reports.append))) == 0
    found = [(r.interference_db, r.interfered_fraction, r.doppler_hz) for r in reports]
    assert found == [(None, 0, 0)] * 10
    counts = receiver.counts
    assert (counts.interfered_frames, counts.partial_frames, counts.largest_doppler_hz) == (0, 0, 0)


def test_a_frame_with_a_burst_takes_the_careful_estimate():
    air = simulate(PROFILES[2], frames=2, seed=1, wifi_us=100)
    assert careful_estimates(lambda: receive(air, PROFILES[2])) == 2


def reports_and_counts(version, frames=3, **channel):
    receiver, reports = Receiver(PROFILES[version]), []
    air = simulate(PROFILES[version], frames, **{"snr_db": 15, "seed": 1, **channel})
    list(receiver.receive(air, on_frame=reports.append))
    assert len(reports) == frames
    return reports, receiver.counts


@in_both_versions
def test_a_tones_power_is_reported(version):
    reports, counts = reports_and_counts(version, tones=1, tone_db=3)
    assert [report.interference_db for report in reports] == [pytest.approx(3, abs=1)] * 3
    assert (counts.interfered_frames, counts.largest_doppler_hz) == (3, 0)


def test_a_bursts_power_and_length_are_reported():
    reports, counts = reports_and_counts(2, wifi_us=400, wifi_db=10)
    share = 400e-6 * 10e6 / shape_of(PROFILES[2]).samples
    for report in reports:
        assert report.interfered_fraction == pytest.approx(share, rel=0.2)
        assert report.interference_db == pytest.approx(10 + 10 * np.log10(share), abs=3)
    assert counts.interfered_frames == 3


@pytest.mark.parametrize(("version", "doppler_hz"), [(1, 40), (2, 100), (2, 300)])
def test_doppler_is_reported(version, doppler_hz):
    reports, counts = reports_and_counts(version, doppler_hz=doppler_hz)
    found = [report.doppler_hz for report in reports]
    assert np.mean(found) == pytest.approx(doppler_hz, rel=0.35)
    assert counts.largest_doppler_hz == max(found)


@pytest.mark.parametrize(
    ("version", "channel"),
    [(2, {"doppler_hz": 100}), (1, {"snr_db": 4})],
    ids=str,
)
def test_neither_motion_nor_noise_is_taken_for_interference(version, channel):
    assert reports_and_counts(version, seed=0, **channel)[1].interfered_frames == 0


@pytest.mark.parametrize(
    ("version", "channel", "cause", "remedy"),
    [
        (1, {"wifi_us": 300, "wifi_db": 10}, "interference hit it", "use frame.version 2"),
        (1, {"doppler_hz": 600, "snr_db": 9}, "(Doppler)", "use frame.version 2"),
        (
            2,
            {"wifi_us": 2000, "wifi_db": 15, "snr_db": 10},
            "interference hit it",
            "lower frame.rate",
        ),
        (2, {"doppler_hz": 1000, "snr_db": 7}, "(Doppler)", "lower frame.rate"),
        (1, {"snr_db": 4}, "the SNR is too low", "differs from"),
        (2, {"snr_db": 4}, "the SNR is too low", "differs from"),
    ],
    ids=str,
)
def test_a_loss_names_its_cause(version, channel, cause, remedy):
    reports, counts = reports_and_counts(version, frames=1, **channel)
    assert counts.frames_accepted == 0
    for report in reports:
        assert cause in report.problem
        assert remedy in report.problem
