"""The scripts behind docs/performance.md still run at a tiny size, and print nothing alarming."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from aircomp.mac.adaptive import modes
from aircomp.payload.layout import Layout
from tests.helpers import ROOT, opencl_device
from tests.measurements import (
    against_release,
    antennas,
    chain_speed,
    edge_cost,
    error_curves,
    footprint,
    idle_channel,
    live_rounds,
    pruning,
    rates,
    room,
    sensitivity,
    soak,
    stage_cost,
    thresholds,
    trellis_figures,
    wrong_sums,
)


@pytest.fixture
def figures(capsys):
    """Runs a script. Gives a function that finds the numbers which `#` stands for in its output."""

    def run(script, arguments):
        script.main(arguments.split())
        printed = capsys.readouterr().out

        def find(wording):
            pattern = re.escape(wording).replace(r"\#", r"(-?\d[\d.e+-]*)")
            found = re.findall(pattern, printed)
            assert found, printed
            return list(map(float, found))

        return find

    return run


def test_edge_cost(figures):
    """One timing on a busy machine can be anything, so only their number is checked."""
    assert len(figures(edge_cost, "--repeats 1")("# cycles an edge")) == 4


def test_stage_cost(figures):
    find = figures(stage_cost, "--users 2 --frames 2 --repeats 1")
    assert 0 < find("held for #%")[0] < 100
    assert find("demodulate # (")[0] > 0


def test_a_tree_against_itself_verifies_the_same_frames(figures):
    find = figures(against_release, f"speed --built {ROOT} --users 3 --frames 4 --repeats 1")
    assert find("; # and 4 verified") == [4]
    find = figures(against_release, f"sensitivity --built {ROOT} --users 1 --frames 10")
    assert find("at # dB before") == find("before, # dB now")
    assert set(find("'only before': #")) == {0}


def test_antennas(figures):
    find = figures(antennas, "--devices 4 --versions 2 --frames 1 --symbols 243")
    assert find("at 5 dB:   # whole") == [1]
    assert find("# wrong values") == [0, 0, 0]


def test_live_rounds(figures):
    find = figures(live_rounds, "repeats --versions 1 --length 1")
    assert 1 < find("# times the air")[0] < 2.5
    find = figures(live_rounds, "adaptive --devices 1 --length 500 --rivals turns")
    assert find("# Mb/s")[0] > 0
    assert find("# devices incomplete") == find("# wrong values") == [0]


def test_footprint(figures):
    (growth,) = figures(footprint, "--frames 1 --repeats 1")("ten times as many: #x")
    assert 0.5 < growth < 1.5


def test_idle_channel(figures):
    assert figures(idle_channel, "--seconds 0.05")("# detections") == [0] * 4


def test_pruning(figures):
    find = figures(pruning, "--users 2 --frames 2")
    assert find("decode at # dB")[0] < pruning.LOWEST_SNR_DB[2] + pruning.STEP_DB * pruning.STEPS
    assert 0 <= find("at most # dB")[0] < 0.5


def test_soak(figures):
    find = figures(soak, "--minutes 0.01 --frames 1 --duty 0.2")
    assert find("# wrong values") == find("exit status #") == [0]
    assert find("wrong values of #")[0] > 0


def test_trellis_figures(figures):
    find = figures(trellis_figures, "--frames 1 --symbols 27")
    assert find("# errors") == [0]
    assert find("# with it")[-1] == 0 < find("# without the cover")[-1]


def test_wrong_sums(figures):
    find = figures(wrong_sums, "--frames 40 --patterns 2000 --failures 500")
    assert find("# passed the sum check") == find("# wrong values") == [0, 0]
    assert find("# distinct failed")[0] >= 500
    # Or there was nothing to get wrong, or to refuse.
    assert all(10 < verified < 34 for verified in find("# verified"))


def test_wrong_sums_would_see_a_check_that_passes_anything(monkeypatch):
    monkeypatch.setattr(Layout, "sum_check_holds", lambda *_: True)
    failures, _, passed = re.findall(r"(\d+) [dwp]", wrong_sums.decoder_failures(50))
    assert passed == failures


def test_room(figures):
    find = figures(room, "--troubles wifi-300us weak-device --frames 2 --seed 1")
    assert find("# whole")[:2] == [0, 2]
    assert min(find("# partial")[2:]) > 0
    assert find("# wrong values") == [0] * 4


def test_rates(figures):
    find = figures(rates, "--only 2-qpsk-1/2 --frames 3 --symbols 81 --threshold")
    assert (find("1/2 at  # dB"), find("# wrong values")) == ([6.5], [0])
    assert 2 < find("90 % at # dB")[0] < 9


def test_soak_tells_a_partial_mean_from_a_wrong_one():
    levels = 127 + np.array([[1], [2], [4], [9]]).repeat(5, axis=1)
    mean, count = np.float32([4, 5, 5, 4, np.nan]), np.array([4, 3, 4, 2, 0])
    found = SimpleNamespace(mean=mean, count=count, value_bits=8)
    assert soak.count_wrong(found, 127, levels) == 2


def test_error_curves(capsys):
    opencl_device()
    error_curves.main(["--words", "2"])
    curves = re.findall(r"(native|opencl): .*\[(.*)\]", capsys.readouterr().out)
    assert [backend for backend, _ in curves] == ["native", "opencl"] * 4
    assert all(float(rates.split()[-1]) == 0 for _, rates in curves)


def test_a_crossing_is_interpolated():
    points = {1.0: {"verified": 80}, 1.5: {"verified": 85}, 2.0: {"verified": 95}}
    assert sensitivity.crossing(points, "verified", 90) == 1.75


def test_sensitivity():
    case = sensitivity.STUDIES["versions"]["2 users, version 2, 486 symbols"]
    summary, *points = sensitivity.study("two", 10, *case).splitlines()
    blind, genie = map(float, re.findall(r"(\S+) dB", summary))
    assert 1.5 < blind < 9
    assert 1.5 < genie < 9
    assert len(points) >= 2
    assert all("'detected': 10," in point and "'wrong values': 0}" in point for point in points)


def test_chain_speed(figures):
    find = figures(chain_speed, "--users 1 --kinds two-antennas-2 --frames 2 --repeats 1")
    assert find("version-1: # times version 1's time") == [1]
    assert min(find("two-antennas-2: # times") + find("# on two")) > 0


def test_the_shipped_thresholds_are_near_what_a_short_staircase_finds():
    found = thresholds.threshold(2, "bpsk", "1/2", frames=24, symbols=81)
    assert found == pytest.approx(modes.thresholds()[2, "bpsk", "1/2"], abs=1.5)
