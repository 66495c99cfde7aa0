"""Trials of the air interface's versions, modulations and rates."""

import csv

import pytest

from aircomp.trials.trial_file import TRIALS, load_trial
from tests.cli.running import run
from tests.trials.support import require, results, saved


def test_the_built_in_trial_shows_that_version_2_survives_the_room(tmp_path, no_figures):
    one_snr = TRIALS.locate("versions").read_text().replace("[7, 8, 9, 10, 12]", "12")
    one_snr = one_snr.replace("max_frames: 64", "max_frames: 16")
    run("trial --quick --workers 1", saved(tmp_path, one_snr), "--out", tmp_path / "out")
    rows = results(tmp_path / "out")
    assert len(rows) == 4
    lost = {(row["channel"], row["frame.version"]): int(row["frame_errors"]) for row in rows}
    assert lost.pop(("room", "1")) >= 3
    assert list(lost.values()) == [0, 0, 0]


def test_bits_and_throughput_follow_the_modulation_and_rate(tmp_path, no_figures):
    text = """
sweep: {users: 2, snr_db: 35, max_frames: 2, frame: {version: 2, symbols: 81}}
cases:
  - {frame.modulation: qpsk, frame.rate: 2/3, knowledge: genie}
  - {frame.modulation: 16qam, frame.rate: 3/4}
"""
    run("trial --workers 1", saved(tmp_path, text), "--out", tmp_path / "out")
    with open(tmp_path / "out" / "results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["frame.modulation"], row["frame.rate"]) for row in rows] == [
        ("qpsk", "2/3"),
        ("16qam", "3/4"),
    ]
    for row, bits in zip(rows, (5184, 11664), strict=True):
        assert (int(row["sum_bits"]), row["sum_ber"], row["aggregate_nmse"]) == (2 * bits, "0", "0")
        microseconds = max((640 + 80 * 81 + 160) / 10, 1e3 * float(row["receive_ms"]))
        assert float(row["throughput_mbps"]) == pytest.approx(2 * bits / microseconds)


def test_each_kind_of_frame_is_a_curve_and_never_the_axis(tmp_path):
    require("matplotlib", "scipy")
    from aircomp.trials.figures import charts_of

    text = """
sweep: {snr_db: 12, channel.doppler_hz: [0, 100]}
cases:
  - {frame.version: [1, 2]}
  - {frame.version: 2, frame.modulation: qpsk, frame.rate: [1/2, 3/4]}
"""
    trial = load_trial(str(saved(tmp_path, text)))
    measured = {"sum_ber": 0.1, "sum_ber_low": 0.05, "sum_ber_high": 0.2}
    rows = [{name: p.value_of(name) for name in trial.names} | measured for p in trial.points]
    figure = next(charts_of(trial, [], rows)).figure
    assert figure.axes[0].get_xlabel() == "Doppler spread (Hz)"
    assert [label.get_text() for label in figure.legends[0].texts] == [
        "Version 1, BPSK, rate 1/2",
        "Version 2, BPSK, rate 1/2",
        "Version 2, QPSK, rate 1/2",
        "Version 2, QPSK, rate 3/4",
    ]
