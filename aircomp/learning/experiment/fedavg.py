"""One run of federated averaging."""

import time
from collections.abc import Callable, Hashable
from pathlib import Path

import msgspec
import numpy as np

from aircomp.learning.aggregator import Aggregation, aggregate_over
from aircomp.learning.experiment.checkpoints import Checkpoints, Progress
from aircomp.learning.experiment.datasets import Dataset
from aircomp.learning.experiment.history import ChosenGroup, Outcome, Round
from aircomp.learning.experiment.settings import Run
from aircomp.learning.experiment.splits import split_among
from aircomp.learning.experiment.training import Trainer
from aircomp.learning.links import make_link
from aircomp.learning.tensors import Arrays, NotFiniteError

# Each purpose has a random stream of its own for each round. So runs over different links train
# on the same batches, and a resumed run equals an unbroken one.
_SPLIT, _CHOICE, _BATCHES, _AIR = range(4)


class Federation:
    def __init__(self, run: Run, dataset: Dataset) -> None:
        self._run, self._dataset = run, dataset
        self._link = make_link(run.link, run.training.seed)
        labels, devices = dataset.train.labels, run.training.devices
        self._shares = split_among(labels, devices, self._rng(_SPLIT), run.training.split)
        self._trainer = Trainer(dataset, run.training)

    def learn(self, folder: Path | None, on_round: Callable[[Round], object]) -> Outcome:
        """Goes on from the run's latest checkpoint in `folder`, and leaves one after each round."""
        run, model = self._run, self._trainer.initial_model
        checkpoints = Checkpoints(folder, run, self._dataset.checksum) if folder else None
        saved = checkpoints.latest(run.training.rounds, model) if checkpoints else None
        model, rounds, residuals, memory = saved or Progress(
            model, [Round(round=0, test_accuracy=self._trainer.accuracy(model))], {}, {}
        )
        self._link.recall(memory)
        on_round(rounds[-1])
        while (last := rounds[-1]).round < run.training.rounds:
            began = time.process_time()
            try:
                result = self._round(model, last.round, residuals)
            except NotFiniteError as error:
                problem = f"training diverged in round {last.round + 1}: {error}"
                if run.link.link == "ideal" or not last.round:
                    raise NotFiniteError(problem) from None
                return Outcome(run, rounds, problem)  # the link may be the cause: that is a result
            model = result.model
            groups = msgspec.convert(result.groups, tuple[ChosenGroup, ...], from_attributes=True)
            rounds.append(
                Round(
                    round=last.round + 1,
                    test_accuracy=self._trainer.accuracy(model),
                    air_seconds=last.air_seconds + result.air_seconds,
                    frames_sent=last.frames_sent + result.frames_sent,
                    frames_failed=last.frames_failed + result.frames_failed,
                    values_lost=last.values_lost + result.values_lost,
                    cpu_seconds=last.cpu_seconds + time.process_time() - began,
                    groups=groups or msgspec.UNSET,
                )
            )
            if checkpoints:
                checkpoints.save(Progress(model, rounds, residuals, self._link.memory()))
            on_round(rounds[-1])
        return Outcome(run, rounds)

    def _round(self, model: Arrays, number: int, residuals: dict[Hashable, Arrays]) -> Aggregation:
        order = self._rng(_CHOICE, number).permutation(self._run.training.devices)
        shares = {int(d): self._shares[d] for d in order[: self._run.participants]}
        trained = {
            device: self._trainer.train(model, share, number, self._rng(_BATCHES, number, device))
            for device, share in shares.items()
        }
        samples = {device: len(share) for device, share in shares.items()}
        start = model if self._run.training.send == "update" else None
        rng, coding = self._rng(_AIR, number), self._run.link.coding
        return aggregate_over(self._link, trained, samples, start, rng, coding, residuals)

    def _rng(self, *purpose: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self._run.training.seed, spawn_key=purpose)
        return np.random.default_rng(seeds)
