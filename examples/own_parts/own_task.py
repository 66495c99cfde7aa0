"""A data set, a split and a model of your own, for `aircomp learn`."""

from pathlib import Path

import numpy as np
from torch import nn

import aircomp
from aircomp.learning import run_experiment


def rings(folder: Path | None) -> tuple[np.ndarray, ...]:
    """Points on three noisy rings. A real data set would be read from `folder`."""
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=2400)
    points = (labels + 1) * np.exp(2j * np.pi * rng.random(2400))
    inputs = np.stack([points.real, points.imag], axis=1) + rng.normal(0, 0.15, (2400, 2))
    return inputs[:2000], labels[:2000], inputs[2000:], labels[2000:]


def dirichlet(labels: np.ndarray, devices: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Each class is dealt out in random proportions, so that no two devices see the same mix."""
    owners = np.empty(len(labels), int)
    for label in np.unique(labels):
        shares = rng.dirichlet(np.ones(devices))
        owners[labels == label] = rng.choice(devices, np.sum(labels == label), p=shares)
    return [np.flatnonzero(owners == device) for device in range(devices)]


def small_network(input_shape: tuple[int, ...], classes: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(input_shape[0], 64), nn.ReLU(), nn.Dropout(0.1), nn.Linear(64, classes)
    )


if __name__ == "__main__":
    aircomp.register("dataset", "rings", rings)
    aircomp.register("split", "dirichlet", dirichlet)
    aircomp.register("model", "small", small_network)
    parts = {"dataset": "rings", "split": "dirichlet", "model": "small"}
    result = run_experiment("digits", parts | {"devices": 8, "local_epochs": 1, "rounds": 15})
    print(f"accuracy: {result['test_accuracy']:.2f}")
