"""An experiment's results as JSON and as files."""

from pathlib import Path
from typing import Any

import msgspec

from aircomp.learning.experiment.history import Outcome, Round
from aircomp.learning.output import csv_of
from aircomp.support.storage import write_new

FORMAT_VERSION = 1
TABLE_VERSION = 4
"""Version 3 lacks split, quantizer and private; 2 also device_snr_db and groups; 1 the coding."""


def summary_of(outcomes: list[Outcome]) -> dict[str, Any]:
    """Every run under "runs", and a lone run at the top level as well."""
    runs = list(map(_final_state, outcomes))
    return {"format_version": FORMAT_VERSION, **(runs[0] if len(runs) == 1 else {}), "runs": runs}


def write_results(outcomes: list[Outcome], plots: dict[str, bytes], folder: Path) -> list[Path]:
    return write_new({"accuracy.csv": _table(outcomes), **plots}, folder)


def _final_state(outcome: Outcome) -> dict[str, Any]:
    last = msgspec.structs.asdict(outcome.rounds[-1])
    del last["groups"]
    return {
        **outcome.conditions,
        "rounds": last.pop("round"),
        **last,
        "accuracy_by_round": [state.test_accuracy for state in outcome.rounds],
        "groups_by_round": [msgspec.to_builtins(state.groups or ()) for state in outcome.rounds],
        "problem": outcome.problem,
    }


def _table(outcomes: list[Outcome]) -> bytes:
    return csv_of([_row(outcome, state) for outcome in outcomes for state in outcome.rounds])


def _row(outcome: Outcome, state: Round) -> dict[str, Any]:
    groups = (
        f"{' '.join(map(str, group.devices))}: {group.modulation} {group.rate}"
        for group in state.groups or ()
    )
    return {
        **outcome.conditions,
        "device_snr_db": " ".join(map(str, outcome.run.link.device_snr_db)),
        **msgspec.structs.asdict(state),
        "groups": " | ".join(groups),
        "format_version": TABLE_VERSION,
    }
