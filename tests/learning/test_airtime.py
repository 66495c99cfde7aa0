import csv
import dataclasses
import importlib
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

from aircomp.cli import main
from aircomp.learning.airtime import compare, measure
from aircomp.learning.links.digital import DigitalLink
from tests.learning.support import extra


@pytest.fixture
def airtime(monkeypatch, tmp_path):
    """Runs the command on a small round, and gives its status and its rows by scheme."""
    extra("matplotlib")
    monkeypatch.setattr(compare, "ways_to_take_turns", lambda *_: [{"link": "orthogonal"}])

    def run(devices, values, snr_db):
        monkeypatch.setattr(compare, "compare_at", partial(compare.compare_at, devices=devices))
        command = importlib.import_module("aircomp.cli.airtime")
        monkeypatch.setattr(command, "QUICK", ((snr_db,), values))
        result = CliRunner().invoke(main, ["airtime", "--quick", "--out", str(tmp_path)])
        with (tmp_path / "airtime.csv").open() as file:
            return result.exit_code, {row["scheme"]: row for row in csv.DictReader(file)}

    return run


def test_colliding_beats_taking_turns_and_nothing_beats_the_capacity(airtime, tmp_path):
    status, rows = airtime(4, 3000, 5)
    rate = {scheme: float(row["megabits_per_second"]) for scheme, row in rows.items()}
    assert status == 0
    assert rate["sum-capacity"] == pytest.approx(6 * np.log2(1 + 4 * 10**0.5))
    assert rate["sum-capacity"] > rate["digital"] > 1.4 * rate["orthogonal"]
    assert rate["sum-capacity"] > rate["ofdma"] > 1.4 * rate["orthogonal"]
    assert [float(rows[s]["at_once"]) for s in ("digital", "ofdma", "orthogonal")] == [4, 4, 1]
    assert rate["digital"] * float(rows["digital"]["air_seconds"]) == pytest.approx(4 * 3000 * 8e-6)
    assert (tmp_path / "airtime.png").read_bytes().startswith(b"\x89PNG")


def test_one_wrong_level_is_found_and_fails_the_command(airtime, monkeypatch):
    send = DigitalLink.send

    def off_by_one(self, group, rng):
        heard = send(self, group, rng)
        return dataclasses.replace(heard, mean=heard.mean + np.eye(1, 64, 9)[0] / 127)

    monkeypatch.setattr(DigitalLink, "send", off_by_one)
    monkeypatch.setattr("aircomp.learning.airtime.figure.figure_of", lambda _: b"")
    status, rows = airtime(1, 64, 5)
    assert (status, rows["digital"]["values_wrong"]) == (1, "1")


def test_a_rival_gets_the_fastest_mode_where_a_first_roll_call_is_too_quiet_to_show_it():
    points = compare.compare_at(30, 9000, devices=1)
    assert next(p for p in points if p.scheme == "orthogonal").mode.startswith("64qam 5/6")


def test_what_does_not_arrive_is_not_counted_as_delivered():
    levels = measure.random_levels(2, 64)
    point = measure.measure("digital", -30, levels, {"link": "digital"})
    assert (point.megabits_per_second, point.values_missing, point.values_wrong) == (0, 128, 0)
