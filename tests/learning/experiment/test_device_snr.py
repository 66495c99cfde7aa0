"""`device_snr_db`, the link `orthogonal` and the chosen groups in `aircomp learn`."""

import csv

import numpy as np
import pytest

from aircomp.learning.experiment.settings import load_experiment
from tests.learning.support import extra, learned, run_learn

SMALL = ("digits", "--profile", "adaptive", "--users", 2, "--value-bits", 1, "--rotate")
SMALL = (*SMALL, "--set=devices=3", "--set=local_epochs=1", "--set=batch_size=250")


def snrs_of(tmp_path, text, **flags):
    (tmp_path / "mine.yaml").write_text(f"extends: digits\ndevices: 3\nusers: 2\n{text}")
    runs = load_experiment(str(tmp_path / "mine.yaml"), flags).runs
    return [run.link.device_snr_db or run.link.group_snr_db for run in runs]


def test_a_list_is_a_sweep_and_a_list_in_it_is_one_for_each_device(tmp_path):
    text = "device_snr_db: [4, 7 dB, [1, 2, -3], 5 6 7]"
    assert snrs_of(tmp_path, text) == [(4,), (7,), (1, 2, -3), (5, 6, 7)]


def test_the_later_kind_of_snr_holds_where_the_link_knows_it(tmp_path):
    text = "device_snr_db: 4\nlink: [ideal, orthogonal, analog-random]"
    assert snrs_of(tmp_path, text) == [None, (4,), 12]
    assert snrs_of(tmp_path, text, snr_db=["9"]) == [None, 9, 9]


def test_a_sweep_records_each_snr_and_the_groups(tmp_path):
    links = ("--link", "digital", "--link", "orthogonal")
    snrs = ("--device-snr-db", 4, "--device-snr-db", "20 21 22.5")
    runs = learned(*SMALL, *links, *snrs, "--rounds", 1, "--out", tmp_path)["runs"]
    with (tmp_path / "accuracy.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["round"] == "1"]
    assert [run["device_snr_db"] for run in runs] == [[4], [20, 21, 22.5]] * 2
    assert [row["device_snr_db"] for row in rows] == ["4.0", "20.0 21.0 22.5"] * 2
    assert {row["snr_db"] for row in rows} == {""}
    groups = [run["groups_by_round"][1] for run in runs]
    assert [[len(g["devices"]) for g in chosen] for chosen in groups] == [[2], [2], [1, 1], [1, 1]]
    first = groups[0][0]
    assert rows[0]["groups"] == "{} {}: {modulation} {rate}".format(*first["devices"], **first)
    assert runs[1]["air_seconds"] < runs[0]["air_seconds"] < runs[2]["air_seconds"]
    assert (tmp_path / "accuracy-by-device-snr.png").exists()
    assert not (tmp_path / "accuracy-by-snr.png").exists()


def test_a_resumed_run_remembers_what_the_server_had_learnt(tmp_path, monkeypatch):
    extra("matplotlib")
    monkeypatch.setattr("aircomp.learning.experiment.plots.plots_of", lambda _: {})
    run = (*SMALL, "--device-snr-db", "3 9 15")
    whole = learned(*run, "--rounds", 3)
    first = run_learn(*run, "--rounds", 2, "--out", tmp_path)
    assert "groups: " in first.stdout
    resumed = learned(*run, "--rounds", 3, "--out", tmp_path)
    for key in ("accuracy_by_round", "groups_by_round", "air_seconds"):
        assert resumed[key] == whole[key]

    (checkpoint,) = tmp_path.glob("checkpoints/*00003.npz")
    stored = dict(np.load(checkpoint))
    assert stored["format_version"] == 3
    for device, snr_db, _ in stored["link_memory"]:
        assert snr_db == pytest.approx((3, 9, 15)[int(device)], abs=3)
    np.savez(checkpoint, **stored | {"link_memory": np.zeros(3)})
    assert "is damaged" in run_learn(*run, "--rounds", 3, "--out", tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--device-snr-db", 6, "--snr-db", 12), "give only one"),
        (("--device-snr-db", "4 7"), "2 numbers for 40 devices"),
        (("--device-snr-db", "6,5"), "write a decimal point"),
        (("--device-snr-db", ""), "device_snr_db"),
        (("--device-snr-db", 6, "--link", "analog-random"), "choose the link digital"),
    ],
)
def test_bad_snrs_exit_with_2(arguments, message):
    extra("torch")
    result = run_learn("digits", "--rounds", 1, *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_file_with_both_kinds_of_snr_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"mine\.yaml: snr_db is a group's"):
        snrs_of(tmp_path, "snr_db: 9\ndevice_snr_db: 4")
