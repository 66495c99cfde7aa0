"""`aircomp learn`"""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.options import json_option, parse_assignments
from aircomp.cli.progress import progress_bar

if TYPE_CHECKING:
    from aircomp.learning.experiment.datasets import Dataset
    from aircomp.learning.experiment.history import Outcome, Round
    from aircomp.learning.experiment.settings import Run

_LINKS = (
    "ideal, digital, orthogonal, tdma, trace, analog-aligned, analog-random, or an installed one "
    "of your own.  [default: digital]"
)


@click.command()
@click.argument("experiment")
@click.option("--data", metavar="DIR", help="The folder with the data set's standard files.")
@click.option("--link", multiple=True, metavar="NAME", help=_LINKS)
@click.option(
    "--users", multiple=True, metavar="M", help="Devices that send at once.  [default: 4]"
)
@click.option(
    "--snr-db", multiple=True, metavar="X", help="Of all of them together.  [default: 12]"
)
@click.option(
    "--device-snr-db",
    multiple=True,
    metavar="X",
    help='Or of each at full power: one number, or one a device as in "4 7 11 16".',
)
@click.option("--profile", metavar="P", help="Such as adaptive.  [default: 4user]")
@click.option("--sum-ber", multiple=True, metavar="X", help="Error rate of the trace link.")
@click.option("--trace", metavar="FILE", help="Or a trial's results.csv to look it up in.")
@click.option("--value-bits", multiple=True, metavar="B", help="From 1 to 16.  [default: 8]")
@click.option(
    "--rotate/--no-rotate", multiple=True, help="Rotate first, for far less error with few bits."
)
@click.option("--participants", metavar="P", help="Devices in a round.  [default: M]")
@click.option("--rounds", metavar="N", help="Rounds of training.")
@click.option("--seed", multiple=True, metavar="N", help="Fixes every random draw.  [default: 0]")
@click.option("--threads", metavar="N", help="For training and receiving.  [default: one a core]")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any other setting, as in learning_rate=0.1. May be repeated.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="For results, plots and checkpoints. Runs resume from the checkpoints in it.",
)
@json_option
def learn(
    experiment: str, assignments: tuple[str, ...], out: Path | None, as_json: bool, **flags: Any
) -> None:
    """Train a classifier by federated averaging over a simulated link.

    EXPERIMENT is digits (needs no data), mnist, cifar10, another built-in name or a YAML file.
    Repeat --link, --users, --snr-db, --device-snr-db, --sum-ber, --value-bits or --seed, or give
    both --rotate and --no-rotate, to run every combination.
    """
    from aircomp.learning.experiment.run import run_all
    from aircomp.learning.experiment.settings import load_experiment

    overrides = {key: [text] for key, text in parse_assignments("--set", assignments).items()}
    for name, given in flags.items():
        if given not in (None, ()):
            overrides[name] = [given] if isinstance(given, str) else list(map(str, given))
    summary = run_all(load_experiment(experiment, overrides), out, partial(_learn, as_json=as_json))
    if as_json:
        click.echo(json.dumps(summary))
    elif summary["files"]:
        click.echo(f"Wrote {', '.join(map(click.format_filename, summary['files']))}")


def _learn(run: "Run", dataset: "Dataset", out: Path | None, as_json: bool) -> "Outcome":
    from aircomp.learning.experiment import run as running
    from aircomp.learning.experiment.history import label_of, usual_groups

    name, total = f"{label_of(run)}, seed {run.training.seed}", run.training.rounds
    shown: list[int] = []
    with progress_bar(name, total) as advance:

        def show(state: "Round") -> None:
            if state.round and not shown:
                click.echo(f"{name}: found a checkpoint of round {state.round}", err=True)
            elif state.round and not as_json:
                accuracy = f"{100 * state.test_accuracy:.2f} %"
                click.echo(f"  round {state.round} of {total}: {accuracy}", err=True)
            advance(state.round - (shown[-1] if shown else 0))
            shown.append(state.round)

        outcome = running.learn(run, dataset, out, show)

    last = outcome.rounds[-1]
    if outcome.problem:
        click.echo(f"{name}: {outcome.problem}", err=True)
    if last.values_lost and last.frames_failed == last.frames_sent:
        flag = "--device-snr-db" if run.link.device_snr_db else "--snr-db"
        click.echo(f"{name}: the receiver verified no frame; raise {flag}", err=True)
    if not as_json:
        click.echo(
            f"{name}: {100 * last.test_accuracy:.2f} % after round {last.round}, "
            f"{last.air_seconds:.3g} s of air, {last.frames_failed} of {last.frames_sent} frames "
            f"failed, {last.values_lost} values lost"
        )
        if groups := usual_groups(outcome.rounds):
            click.echo(f"  groups: {', '.join(f'{count} of {kind}' for kind, count in groups)}")
    return outcome
