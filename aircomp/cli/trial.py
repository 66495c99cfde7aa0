"""`aircomp trial`"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import click

from aircomp.cli.progress import progress_bar

_LOG_SECONDS = 30
_INTERRUPTED = 130


@click.command()
@click.argument("name", metavar="TRIAL")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for results.csv, report.html and the figures.",
)
@click.option("--quick", is_flag=True, help="Run the short form: under a minute if built in.")
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Local processes.  [default: the trial's, else one a core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def trial(name: str, out: Path, quick: bool, workers: int | None, scheduler: str | None) -> None:
    """Run an experiment, and write its table and figures.

    TRIAL is a YAML file, or one of paper-awgn, paper-indoor, paper-claims, paper-bcjr,
    paper-realtime, versions, ldpc-reference and field-example. The same command resumes an
    interrupted trial.
    """
    if workers and scheduler is not None:
        raise click.UsageError("a cluster has its own workers; give --workers or --scheduler")

    from aircomp.trials.run import carry_out, trial_for

    checked = trial_for(name, quick, out)
    try:
        rows = carry_out(checked, out, workers, scheduler, _progress).rows
    except KeyboardInterrupt:
        click.echo("Interrupted. Run the same command to resume.", err=True)
        sys.exit(_INTERRUPTED)

    from aircomp.trials.results import shown, shown_rate

    names = checked.varied or ["snr_db"]
    table = [[*names, "frames", "SUM BER", "frame error rate"]] + [
        [shown(row[name], 6) for name in (*names, "frames")]
        + [shown_rate(row, "sum_ber"), shown_rate(row, "frame_error_rate")]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        click.echo("  ".join(map(str.rjust, line, widths)))
    click.echo(f"Results: {out / 'results.csv'}\nReport: {out / 'report.html'}")
    if all(row["frames_undetected"] == row["frames"] for row in rows):
        click.echo("No frame was detected at any point; raise the SNR.", err=True)
        sys.exit(1)


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and an occasional line in a log."""
    began = logged = time.monotonic()
    done = 0

    def advance(amount: int) -> None:
        nonlocal done, logged
        advance_bar(amount)
        done, now = done + amount, time.monotonic()
        if done and now - logged >= _LOG_SECONDS and not sys.stderr.isatty():
            logged, left = now, timedelta(seconds=round((now - began) * (total / done - 1)))
            click.echo(f"{label}: {done / total:.0%}, about {left} left", err=True)

    with progress_bar(label, total) as advance_bar:
        yield advance
