"""The squared error of four devices' mean over its power, for their updates in training."""

import argparse

import numpy as np

from aircomp.learning import Aggregator
from aircomp.learning.experiment.datasets import load_dataset
from aircomp.learning.experiment.settings import load_experiment
from aircomp.learning.experiment.splits import split_among

DEVICES = 4
CODINGS = {
    "Plain": {},
    "`rotate`": {"rotate": True},
    "`rotate`, `error_feedback`": {"rotate": True, "error_feedback": True},
}


def training_rounds(experiment, data, rounds):
    """Each round's starting model and trained models. The exact mean starts the next round."""
    import torch

    from aircomp.learning.experiment.training import Trainer

    torch.set_num_threads(1)
    settings = load_experiment(experiment, {"data": [str(data)]} if data else {})
    training, rng = settings.runs[0].training, np.random.default_rng(0)
    dataset = load_dataset(training.dataset, settings.data)
    shares = split_among(dataset.train.labels, training.devices, rng)
    trainer = Trainer(dataset, training)
    start = trainer.initial_model
    for number in range(rounds):
        chosen = rng.permutation(training.devices)[:DEVICES]
        models = [trainer.train(start, shares[device], number, rng) for device in chosen]
        yield start, models
        start = Aggregator("ideal").aggregate(models, start=start).model


def flat(model):
    return np.concatenate([a.reshape(-1) for a in model.values() if a.dtype.kind == "f"])


def relative_errors(rounds, **settings):
    """A round's on average; and that of the rounds' sum, over the sum of their powers."""
    link, changes, errors = Aggregator("trace", sum_ber=0, **settings), [], []
    for start, models in rounds:
        exact = np.mean([flat(model) for model in models], axis=0, dtype=np.float64)
        changes.append(exact - flat(start))
        errors.append(flat(link.aggregate(models, start=start).model) - exact)
    powers = np.square(changes).sum(axis=1)
    each = np.mean(np.square(errors).sum(axis=1) / powers)
    return each, np.square(np.sum(errors, axis=0)).sum() / powers.sum()


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment")
    parser.add_argument("--data")
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--bits", type=int, nargs="+", default=[8, 4, 3, 2, 1])
    arguments = parser.parse_args(argv)
    rounds = list(training_rounds(arguments.experiment, arguments.data, arguments.rounds))
    print("| `value_bits` |", " | ".join(map(str, arguments.bits)), "|")
    for name, coding in CODINGS.items():
        found = [relative_errors(rounds, value_bits=bits, **coding) for bits in arguments.bits]
        print(f"| {name} |", " | ".join(f"{each:.2g}" for each, _ in found), "|")
        if "error_feedback" in coding:
            print("| The same, added up |", " | ".join(f"{total:.2g}" for _, total in found), "|")


if __name__ == "__main__":
    main()
