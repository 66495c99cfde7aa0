"""Runs all of an experiment, for `aircomp learn` and for Python. PyTorch loads only then."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from aircomp.errors import require_instance, require_path
from aircomp.learning.experiment.datasets import Dataset, load_dataset
from aircomp.learning.experiment.history import Outcome, Round
from aircomp.learning.experiment.results import summary_of, write_results
from aircomp.learning.experiment.settings import Experiment, Run, load_experiment
from aircomp.support.extras import needs_extra
from aircomp.support.storage import require_writable


def run_experiment(
    experiment: str | os.PathLike[str],
    settings: Mapping[str, object] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Does what `aircomp learn EXPERIMENT --json` does, and returns the object that it prints.

    `settings` replace the experiment's, as in {"link": ["ideal", "digital"], "rounds": 5}; a list
    is a sweep. With `out`, results, plots and checkpoints go into that folder.
    """
    require_path(experiment)
    require_path("." if out is None else out)
    require_instance(settings or {}, Mapping, "a dict such as {'rounds': 5}")
    texts = {str(name): _texts(value) for name, value in (settings or {}).items()}
    folder = None if out is None else Path(out).expanduser()
    return run_all(load_experiment(os.fspath(experiment), texts), folder, learn)


def run_all(
    experiment: Experiment, out: Path | None, each: Callable[[Run, Dataset, Path | None], Outcome]
) -> dict[str, Any]:
    dataset = load_dataset(experiment.runs[0].training.dataset, experiment.data)
    with needs_extra("learning"):
        import torch

        if out:
            from aircomp.learning.experiment.plots import plots_of
    if out:
        require_writable(out)
    usual_threads = torch.get_num_threads()
    torch.set_num_threads(experiment.threads or usual_threads)
    try:
        outcomes = [each(run, dataset, out) for run in experiment.runs]
    finally:
        torch.set_num_threads(usual_threads)
    files = write_results(outcomes, plots_of(outcomes), out) if out else []
    return summary_of(outcomes) | {"files": list(map(str, files))}


def learn(
    run: Run,
    dataset: Dataset,
    out: Path | None,
    on_round: Callable[[Round], object] = lambda _: None,
) -> Outcome:
    from aircomp.learning.experiment.fedavg import Federation

    return Federation(run, dataset).learn(out and out / "checkpoints", on_round)


def _texts(value: object) -> list[str]:
    items = value if isinstance(value, list | tuple | range) else [value]
    return [str(item) for item in items] or [""]
