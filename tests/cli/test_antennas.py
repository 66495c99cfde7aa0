"""The commands, with two antennas."""

import json

import numpy as np
import pytest

from aircomp import Aggregate, load_profile, open_capture
from aircomp.recordings.recording import write_recording
from aircomp.wifi.frames import wifi_waveform, with_fcs
from tests.cli.running import run
from tests.helpers import complex_noise
from tests.mac.support import BRISK

SMALL = ["--profile=4user", *(f"--set={key}={value}" for key, value in BRISK.items())]
TWO = [*SMALL, "--set=radio.antennas=2"]


def test_a_simulated_recording_is_received_with_no_flag():
    dead = ["--impair=weak_antenna=0", "--impair=weak_antenna_db=dead"]
    run("simulate --out air --values 400 --snr-db 20", *TWO, *dead)
    summary = json.loads(run("receive air --out out --json", *SMALL).stdout)
    assert summary["dead_antennas"] == {"0": 3}
    mean = Aggregate.load("out/round-00000.npz").mean
    np.testing.assert_array_equal(mean, np.load("air.expected.npy"))


def test_a_round_on_simulated_air_is_exact():
    summary = json.loads(run("round --out out --length 300 --json", *TWO).stdout)
    assert (summary["complete_devices"], summary["wrong_values"]) == ([0, 1, 2, 3], 0)


def test_record_writes_every_antenna(lab):
    flags = lab.flags(0, {"radio.antennas": 2}, like="b210", overflow_every=250_000)
    assert "0.010 s" in run("record --out air --seconds 0.01", *flags).stdout
    samples = np.concatenate(list(open_capture("air", load_profile("4user"))), axis=1)
    assert samples.shape == (2, 100_000)
    np.testing.assert_allclose(np.angle(samples.mean(axis=1)), [0, 2], atol=0.01)
    with open("air.sigmf-meta") as file:
        _, after_the_gap = json.load(file)["captures"]
    assert after_the_gap["core:sample_start"] == 16 * 16384 - 200_000


def test_sniff_uses_the_first_antenna_and_says_so(tmp_path):
    samples = complex_noise(np.random.default_rng(0), 10_000, 1e-3).reshape(2, -1)
    frame = wifi_waveform(with_fcs(bytes(20)))
    samples[0, 1000:][: len(frame)] += frame
    write_recording(tmp_path / "air", [samples], load_profile("4user"), "")
    result = run("sniff air")
    assert "FCS ok" in result.stdout
    assert "only the first of the capture's 2 antennas" in result.stderr


def test_bench_counts_air_time_once():
    (result,) = json.loads(run("bench --frames 4 --snr-db 20 --json", *TWO).stdout)["results"]
    assert (result["antennas"], result["frames_verified"]) == (2, 4)
    # Four devices at half a bit on 48 subcarriers each 8 us, less preambles and gaps.
    assert result["megabits_per_second"] / result["speed"] == pytest.approx(9.5, abs=1.5)
