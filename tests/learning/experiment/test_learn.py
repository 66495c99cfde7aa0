import csv
import re

import numpy as np
import pytest

from aircomp.learning.experiment.settings import EXPERIMENTS, load_experiment
from tests.helpers import reference_data
from tests.learning.support import extra, learned, run_learn

QUICK = ("digits", "--link", "trace", "--sum-ber", "1e-3", "--set", "local_epochs=1")


def test_mnist_through_real_waveforms_follows_the_ideal_link():
    contract = ("mnist", "--data", reference_data("mnist"), "--users", 4, "--snr-db", 12)
    ideal = learned(*contract, "--link", "ideal", "--rounds", 2)
    digital = learned(*contract, "--link", "digital", "--rounds", 1)
    assert ideal["test_accuracy"] > 0.9
    assert digital["test_accuracy"] == pytest.approx(ideal["accuracy_by_round"][1], abs=0.005)
    assert digital["air_seconds"] == pytest.approx(digital["frames_sent"] * 4.248e-3)


def test_a_resumed_run_equals_an_unbroken_one_and_overwrites_nothing(tmp_path):
    whole = learned(*QUICK, "--rounds", 3)
    first = learned(*QUICK, "--rounds", 2, "--out", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    resumed = learned(*QUICK, "--rounds", 3, "--out", tmp_path)
    for key in ("accuracy_by_round", "air_seconds", "frames_failed"):
        assert resumed[key] == whole[key]
    assert all(path.read_bytes() == content for path, content in before.items())
    with (tmp_path / "accuracy_2.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["test_accuracy"]) for row in rows] == whole["accuracy_by_round"]
    assert float(rows[2]["cpu_seconds"]) == first["cpu_seconds"]  # so it was not run again
    assert learned(*QUICK, "--rounds", 3, "--seed", 1)["test_accuracy"] != whole["test_accuracy"]

    (checkpoint,) = tmp_path.glob("checkpoints/*00003.npz")
    stored = dict(np.load(checkpoint))
    np.savez(checkpoint, **stored | {"format_version": 4})
    assert "format version 4" in run_learn(*QUICK, "--out", tmp_path).stderr
    checkpoint.write_bytes(checkpoint.read_bytes()[:999])
    assert f"{checkpoint} is damaged" in run_learn(*QUICK, "--out", tmp_path).stderr


def test_bits_and_rotation_are_swept_and_recorded(tmp_path):
    flags = ("--value-bits", 1, "--value-bits", 4, "--no-rotate", "--rotate", "--link", "ideal")
    learned(*QUICK, *flags, "--rounds", 1, "--out", tmp_path)
    with (tmp_path / "accuracy.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["round"] == "1"]
    columns = ("link", "value_bits", "rotate", "frames_sent")
    assert sorted(" ".join(row[column] for column in columns) for row in rows) == [
        "ideal 1 False 1",
        "ideal 4 False 3",
        "trace 1 False 1",
        "trace 1 True 1",
        "trace 4 False 3",
        "trace 4 True 3",
    ]
    (tmp_path / "mine.yaml").write_text("extends: digits\nvalue_bits: [2, 3]\nrotate: [no, yes]")
    runs = load_experiment(str(tmp_path / "mine.yaml"), {}).runs
    assert [run.link.coding[:2] for run in runs] == [(2, False), (2, True), (3, False), (3, True)]


def test_error_feedback_survives_an_interruption(tmp_path):
    extra("torch")
    run = (*QUICK, "--value-bits", 1, "--rotate", "--set=error_feedback=true", "--set=devices=5")
    run = (*run, "--set=batch_size=150")
    models = []
    for out, stops in ((tmp_path / "whole", [2]), (tmp_path / "resumed", [1, 2])):
        for rounds in stops:
            for path in out.glob("checkpoints/*"):  # as if a release with other labels wrote it
                path.rename(path.with_name(path.name.replace("_1bit_", "_")))
            result = run_learn(*run, "--rounds", rounds, "--out", out)
        models.append(np.load(next(out.glob("checkpoints/*00002.npz")))["model/1.weight"])
    assert "found a checkpoint of round 1" in result.stderr
    assert np.array_equal(*models)


def test_a_sweep_runs_each_distinct_combination_and_plots_it(tmp_path):
    (tmp_path / "sweep.yaml").write_text(
        "Extends: Digits\r\nLink: [ideal, trace, Analog_Random]\r\nSNR dB: [0, 10 dB]\r\n"
        "sum-ber: [1e-3, 1E-1]\r\nrounds: 1e0\r\nparticipants: 6\r\n",
        encoding="utf-16",
    )
    result = learned(tmp_path / "sweep.yaml", "--out", tmp_path)
    assert [(run["link"], run["snr_db"], run["sum_ber"]) for run in result["runs"]] == [
        ("ideal", None, None),
        ("trace", None, 1e-3),
        ("trace", None, 0.1),
        ("analog-random", 0, None),
        ("analog-random", 10, None),
    ]
    assert [run["frames_sent"] for run in result["runs"]] == [10, 10, 10, 32, 32]
    for axis in ("round", "air-time", "snr", "sum-ber"):
        assert (tmp_path / f"accuracy-by-{axis}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "count"), [("0.5x", 1_366_792), ("1x", 2_278_604)])
def test_shufflenet_has_the_published_size(name, count):
    """The counts are torchvision's, for 1000 classes."""
    extra("torch")
    from aircomp.learning.experiment.models import make_model

    network = make_model(f"shufflenet-{name}", (3, 32, 32), seed=0)
    assert sum(weights.numel() for weights in network.parameters()) == count - 990 * 1025


def test_shufflenet_and_its_batch_statistics_go_through_a_round(tmp_path):
    source = reference_data("cifar-10-batches-bin")
    for path in source.glob("*.bin"):
        with path.open("rb") as file:
            (tmp_path / path.name).write_bytes(file.read(3073 * 8))
    settings = (
        "--set",
        "devices=4",
        "--users",
        2,
        "--rounds",
        1,
        "--link",
        "trace",
        "--sum-ber",
        0,
    )
    learned("cifar10", "--data", tmp_path, *settings, "--out", tmp_path)
    model = np.load(next(tmp_path.glob("checkpoints/*.npz")))
    assert model["model/1.num_batches_tracked"] == 1
    assert 0.9 < model["model/1.running_var"].min() < model["model/1.running_var"].max()


def test_a_drowned_link_is_a_result_with_a_warning():
    extra("torch")
    result = run_learn("digits", "--snr-db", -20, "--rounds", 1, "--set", "retransmissions=0")
    assert result.exit_code == 0
    assert "verified no frame" in result.stderr
    assert "5 of 5 frames failed, 7510 values lost" in result.stdout


def test_a_run_that_diverges_later_keeps_its_rounds_and_names_the_device(monkeypatch):
    extra("torch")
    from aircomp.learning.experiment.training import Trainer

    def train(self, model, share, round_id, rng):
        return model | {"3.bias": model["3.bias"] + (np.nan if round_id else 0)}

    monkeypatch.setattr(Trainer, "train", train)
    result = learned(*QUICK, "--rounds", 3)
    assert result["rounds"] == 1
    assert re.search(r"round 2: device \d+, tensor '3.bias' holds nan", result["problem"])


@pytest.mark.parametrize("name", EXPERIMENTS.built_in())
def test_the_built_in_experiments_load(name):
    assert {run.training.devices for run in load_experiment(name, {}).runs} == {40}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mnst", "did you mean 'mnist'"),
        ("mnist", "give --data the folder"),
        ("mnist --data absent", "absent is not a folder"),
        ("digits --snr-db 12,5", "write a decimal point"),
        ("digits --sum-ber 1e-3", "choose the link trace"),
        ("digits --set lerning_rate=1", "did you mean 'learning_rate'"),
        ("digits --participants 41", "41 participants out of 40"),
        ("digits --set devices=2000", "too few for 2000 devices"),
        ("digits --set learning_rate=1e20", "tensor '1.weight' holds"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    extra("torch")
    result = run_learn(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("extends: mnist\nrounds: many", "line 2: rounds must be a whole number"),
        ("extends: mnist\nrounds: [1, 2]", "line 2: rounds takes one value"),
        ("extends: mnist\nseed: 1\nSeed: 2", "line 3: seed is repeated (first on line 2)"),
        ("extends: mine.yaml", "in a circle"),
        ("version: 2", "reads experiment version 1"),
        ("rounds: 2", "does not set dataset"),
        (f"extends: mnist-snr\nseed: {list(range(20))}", "over the limit of 1000"),
    ],
)
def test_a_bad_file_is_refused(text, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    result = run_learn(tmp_path / "mine.yaml")
    assert result.exit_code == 2
    assert message in result.stderr


def test_paths_in_a_file_start_from_its_folder(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: mnist\ndata: images")
    assert load_experiment(str(tmp_path / "mine.yaml"), {}).data == tmp_path / "images"
