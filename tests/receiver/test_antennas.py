"""The blind chain, and the genie, on several antennas."""

import numpy as np
import pytest

from aircomp import Receiver
from aircomp.cli.summaries import frame_lines
from aircomp.receiver.decode import thorough
from aircomp.receiver.genie import receive_as_genie
from aircomp.simulation.rounds import collisions_of
from tests.helpers import complex_noise, profile_for, receive, simulate, whole_frames, wrong_values
from tests.measurements.antennas import INTERFERER, with_antennas

both_versions = pytest.mark.parametrize("version", [1, 2])


def heard(antennas, version=2, slots=4, code="ldpc", frames=3, symbols=108, **channel):
    profile = profile_for(slots, symbols, code, frame={"version": version}, threads=1)
    profile = with_antennas(profile, antennas)
    air = simulate(profile, frames, **channel)
    return profile, air, np.concatenate(list(air), axis=1)


def assert_exact(samples, profile, air):
    (aggregate,), reports = receive(samples, profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    return reports


@pytest.mark.parametrize(
    ("antennas", "version", "slots", "code", "snr_db"),
    [
        (2, 1, 4, "ldpc", 6),
        (2, 2, 4, "ldpc", 6),
        (3, 2, 8, "ldpc", 10),
        (4, 1, 4, "ldpc", 3.5),
        (2, 1, 2, "conv", 2.5),
        (4, 1, 2, "conv", 1),
    ],
)
def test_frames_that_one_antenna_loses_are_exact(antennas, version, slots, code, snr_db):
    profile, air, samples = heard(antennas, version, slots, code, snr_db=snr_db)
    for report in assert_exact(samples, profile, air):
        assert [a.snr_db for a in report.antennas] == pytest.approx([snr_db] * antennas, abs=3)
    assert whole_frames(receive(samples[0], profile)[1], slots) < 2


@both_versions
def test_each_antenna_has_its_own_gain_phase_dc_and_noise(version):
    profile, air, samples = heard(3, version, snr_db=6)
    samples[2] += complex_noise(np.random.default_rng(0), samples.shape[1], 30)
    samples = samples * [[1e-3], [-40j], [1 + 1j]] + [[0.01], [-300j], [0]]
    for report in assert_exact(samples, profile, air):
        first, second, noisy = (antenna.snr_db for antenna in report.antennas)
        assert [first, second] == pytest.approx([6, 6], abs=3)
        assert noisy is None or noisy < -3


def test_four_antennas_find_frames_that_one_misses():
    profile, _, samples = heard(4, slots=1, frames=10, symbols=54, snr_db=-5)
    one, four = (len(receive(part, profile)[1]) for part in (samples[0], samples))
    assert one <= 4 < 8 <= four


def test_noise_on_four_antennas_is_no_frame():
    noise = complex_noise(np.random.default_rng(0), (4, 500_000))
    assert receive(noise, profile_for(4, 54, threads=1)) == ([], [])


def test_the_chunks_sizes_change_nothing():
    profile, air, samples = heard(2, snr_db=6, dc_offset=0.3)
    cuts = np.sort([0, 1, 2, *np.random.default_rng(0).integers(samples.shape[1], size=30)])
    pieces = assert_exact(np.split(samples, cuts, axis=1), profile, air)
    assert pieces == receive(np.asfortranarray(samples), profile)[1]


@pytest.mark.parametrize(("version", "dead"), [(1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("kind", ["noise", "loud noise", "zeros", "nan"])
def test_a_dead_antenna_costs_only_its_share_and_is_named(version, dead, kind):
    profile, air, samples = heard(2, version, frames=2, snr_db=11.5)
    level = {"noise": 0.3, "loud noise": 1e3, "zeros": 0, "nan": np.nan}[kind]
    samples[dead] = level * complex_noise(np.random.default_rng(0), samples.shape[1])
    receiver, reports = Receiver(profile), []
    (aggregate,) = receiver.receive(samples, on_frame=reports.append)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert receiver.counts.dead_antennas == {dead: 2}
    alone = receive(samples[1 - dead], profile)[1]
    assert [r.snr_db for r in reports] == pytest.approx([r.snr_db for r in alone], abs=0.2)
    assert f"  antenna {dead}: hears no device" in frame_lines(reports[0])


@both_versions
def test_the_genie_uses_every_antenna(version):
    profile, air, _ = heard(3, version, snr_db=3)
    frames = list(receive_as_genie(collisions_of(air), profile))
    assert [frame.frame.decoding.slots for frame in frames] == [(0, 1, 2, 3)] * 3


def test_nulling_an_interferer_saves_frames(monkeypatch):
    profile, air, samples = heard(2, frames=4, symbols=243, **INTERFERER | {"wifi_us": 700})
    aggregates, reports = receive(samples, profile)
    assert wrong_values(aggregates, reports, air) == 0
    monkeypatch.setattr(thorough, "null_interferer", lambda *_: None)
    assert whole_frames(reports, 4) > whole_frames(receive(samples, profile)[1], 4)
