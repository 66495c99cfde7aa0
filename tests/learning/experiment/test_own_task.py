import json

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.learning import run_experiment
from tests.helpers import ROOT, install_parts, own_part_example
from tests.learning.support import extra, learned

nn = extra("torch").nn
EXAMPLE = own_part_example("task")
OWN = {"dataset": "mine", "split": "mine", "model": "mine"}
SMALL = {"devices": 4, "local_epochs": 1, "batch_size": 100, "rounds": 2, "link": "ideal"}
INPUTS, LABELS = np.random.default_rng(0).normal(size=(40, 2)), np.arange(40) % 3


def run(out=None, settings=None, **parts):
    usual = {"dataset": "rings", "split": "dirichlet", "model": "small_network"}
    for kind, name in usual.items():
        aircomp.register(kind, "mine", parts.get(kind, EXAMPLE[name]))
    return run_experiment("digits", OWN | SMALL | (settings or {}), out=out)


def test_the_example_learns(capsys):
    own_part_example("task", run=True)
    assert float(capsys.readouterr().out.split()[-1]) > 0.8


def test_a_run_with_dropout_resumes_exactly_but_not_with_other_code(tmp_path, monkeypatch):
    monkeypatch.setattr("aircomp.learning.experiment.plots.plots_of", lambda _: {})
    first = run(tmp_path, {"rounds": 1})
    resumed, unbroken = run(tmp_path, {"rounds": 3}), run(None, {"rounds": 3})
    assert resumed["accuracy_by_round"] == unbroken["accuracy_by_round"]
    assert run(tmp_path, {"rounds": 1})["cpu_seconds"] == first["cpu_seconds"]
    edited = run(tmp_path, {"rounds": 1}, model=lambda *given: EXAMPLE["small_network"](*given))
    assert edited["cpu_seconds"] != first["cpu_seconds"]


def test_a_list_is_a_sweep():
    runs = run(None, {"seed": range(2), "users": [1, 2], "rounds": 1})["runs"]
    assert {(r["seed"], r["users"], r["split"]) for r in runs} == {
        (seed, users, "mine") for seed in (0, 1) for users in (1, 2)
    }


class Viewing(nn.Module):
    def __init__(self, shape, classes):
        super().__init__()
        self.layer = nn.LazyLinear(classes)

    def forward(self, images):
        return self.layer(images.view(len(images), -1))


@pytest.mark.parametrize(
    ("inputs", "model"),
    [
        (np.eye(3)[LABELS].tolist(), "mlp"),
        (np.eye(3, dtype=int)[LABELS], "mlp"),
        (LABELS[:, None], lambda *_: nn.Sequential(nn.Embedding(3, 3), nn.Flatten())),
        (np.eye(12, dtype=np.uint8)[LABELS].reshape(-1, 3, 2, 2), Viewing),
    ],
    ids=["lists", "counts", "tokens", "images"],
)
def test_inputs_of_each_kind_are_learnt(inputs, model):
    name, parts = ("mlp", {}) if model == "mlp" else ("mine", {"model": model})
    settings = {"learning_rate": 0.5, "local_epochs": 10, "model": name}
    result = run(None, settings, dataset=lambda _: (inputs, LABELS) * 2, **parts)
    assert result["test_accuracy"] == 1


def test_devices_without_examples_count_for_nothing():
    def only(device):
        return lambda labels, devices, rng: [
            range(len(labels)) if own == device else [] for own in range(devices)
        ]

    alone = run(None, {"devices": 1, "users": 1}, split=only(0))
    assert run(None, split=only(0))["accuracy_by_round"] == alone["accuracy_by_round"]


@pytest.mark.parametrize(
    ("kind", "returned", "message"),
    [
        ("dataset", (INPUTS, LABELS), "four arrays"),
        ("dataset", (INPUTS, ["cat"] * 40) * 2, "four arrays"),
        ("dataset", (INPUTS, LABELS[1:]) * 2, r"as labels.*shape \(40,\)"),
        ("dataset", (INPUTS, LABELS / 2) * 2, "whole numbers"),
        ("dataset", (INPUTS, LABELS - 1) * 2, "number the classes from 0"),
        ("dataset", (INPUTS * np.nan, LABELS) * 2, "NaN"),
        ("dataset", (INPUTS, LABELS, INPUTS[:0], LABELS[:0]), "for testing, has inputs"),
        ("dataset", (INPUTS, LABELS, INPUTS[:, :1], LABELS), "make them alike"),
        ("split", None, "0 shares for 4 devices"),
        ("split", [[0], [1], [2], [2000]], "device 3.*from 0 to 1999"),
        ("split", [[True, False]] * 4, "whole numbers"),
        ("split", [[]] * 4, "no device"),
        ("model", nn.Linear, "return a torch.nn.Module"),
        ("model", nn.Linear(2, 2), r"gave \(2, 2\).*shape \(2, 3\)"),
        ("model", nn.GRU(2, 3), "tuple"),
    ],
)
def test_a_wrong_result_is_named(kind, returned, message):
    with pytest.raises(InputError, match=f"the {kind} mine.*{message}"):
        run(**{kind: lambda *_: returned})


def test_a_model_for_images_refuses_a_table():
    with pytest.raises(InputError, match="takes images"):
        run(None, {"model": "shufflenet-1x"})


def test_installed_parts_serve_the_command(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "own_parts")
    targets = {"dataset": "rings", "split": "dirichlet", "model": "small_network"}
    parts = {kind: {"installed": f"own_task:{name}"} for kind, name in targets.items()}
    install_parts(tmp_path, monkeypatch, **parts)
    settings = SMALL | dict.fromkeys(targets, "installed")
    (tmp_path / "mine.yaml").write_text(json.dumps({"extends": "digits"} | settings))
    assert learned(tmp_path / "mine.yaml")["accuracy_by_round"] == run()["accuracy_by_round"]


def test_a_device_with_no_examples_gives_the_model_no_empty_batch():
    seen = []

    class Counting(nn.Linear):
        def forward(self, inputs):
            seen.append(len(inputs))
            return super().forward(inputs)

    run(
        model=lambda shape, classes: Counting(shape[0], classes),
        split=lambda labels, devices, rng: [np.arange(50 * n) for n in range(devices)],
    )
    assert min(seen) > 0
