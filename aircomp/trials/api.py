"""Trials from Python."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from aircomp.errors import InputError, require_integer, require_path
from aircomp.trials.run import carry_out, trial_for
from aircomp.trials.trial_file import MAX_WORKERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class TrialResult:
    """What `run_trial` gives. A notebook shows it as the trial's report."""

    table: list[dict[str, Any]]
    """One row a point, with the columns of results.csv. `pandas.DataFrame` takes it as it is."""
    figures: dict[str, "Figure"]
    """Matplotlib figures by name, such as "sum-ber". One that would show nothing is not there."""
    _html: str

    def __repr__(self) -> str:
        return f"<TrialResult: {len(self.table)} rows, figures {list(self.figures)}>"

    def _repr_html_(self) -> str:
        return self._html


def run_trial(
    trial: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> TrialResult:
    """Run a trial, as `aircomp trial` does, and return its table and figures.

    `trial` is a built-in name, a YAML file, or a dict of what such a file holds. With `out`, that
    folder gets the command's files, and a second call resumes from it; without, nothing is kept.
    `quick` runs the short form. `workers` is a number of local processes, by default the trial's
    or one a core, and `scheduler` the address of a Dask cluster to use instead.
    """
    if out is not None:
        require_path(out)
    if workers is not None:
        workers = require_integer("workers", workers, 1, MAX_WORKERS)
        if scheduler is not None:
            raise InputError("a cluster has its own workers; give workers or scheduler")
    with TemporaryDirectory(prefix="aircomp-") if out is None else nullcontext(out) as name:
        folder = Path(name).expanduser()
        checked = trial_for(trial, quick, folder)
        if out is None and checked.options.keep_iq:
            raise InputError("keep_iq needs a folder to keep the samples in; give out")
        report = carry_out(checked, folder, workers, scheduler, _silently)
    figures = {chart.name: chart.figure for chart in report.charts}
    return TrialResult(report.rows, figures, report.body())


def _silently(label: str, total: int) -> nullcontext[Callable[[int], None]]:
    return nullcontext(lambda amount: None)
