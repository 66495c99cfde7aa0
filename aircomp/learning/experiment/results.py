"""An experiment's results as JSON and as files."""

import csv
import io
import itertools
import os
from pathlib import Path
from typing import Any

import msgspec

from aircomp.learning.experiment.history import Outcome
from aircomp.support.storage import new_file

FORMAT_VERSION = 1
TABLE_VERSION = 2
"""Version 1 lacks the columns value_bits, rotate and error_feedback."""


def summary_of(outcomes: list[Outcome]) -> dict[str, Any]:
    """Every run under "runs", and a lone run at the top level as well."""
    runs = list(map(_final_state, outcomes))
    return {"format_version": FORMAT_VERSION, **(runs[0] if len(runs) == 1 else {}), "runs": runs}


def write_results(outcomes: list[Outcome], plots: dict[str, bytes], folder: Path) -> list[Path]:
    """If a name is taken, all files of this call get the same new ending: `_2`, `_3` and so on."""
    contents = {"accuracy.csv": _table(outcomes), **plots}
    for copy in itertools.count(1):
        ending = f"_{copy}." if copy > 1 else "."
        paths = [folder / name.replace(".", ending) for name in contents]
        if not any(map(os.path.lexists, paths)):
            break
    for path, content in zip(paths, contents.values(), strict=True):
        with new_file(path) as file:
            file.write(content)
    return paths


def _final_state(outcome: Outcome) -> dict[str, Any]:
    last = msgspec.structs.asdict(outcome.rounds[-1])
    return {
        **outcome.conditions,
        "rounds": last.pop("round"),
        **last,
        "accuracy_by_round": [state.test_accuracy for state in outcome.rounds],
        "problem": outcome.problem,
    }


def _table(outcomes: list[Outcome]) -> bytes:
    rows = [
        {**outcome.conditions, **msgspec.structs.asdict(state), "format_version": TABLE_VERSION}
        for outcome in outcomes
        for state in outcome.rounds
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
