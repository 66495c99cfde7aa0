"""`aircomp airtime`"""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from aircomp.cli.progress import progress_bar

_FORMAT_VERSION = 1
FULL, QUICK = ((1, 4, 7, 11, 16, 21), 100_000), ((4, 11), 2_000)  # SNRs in dB, and values


@click.command()
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for airtime.csv and airtime.png.",
)
@click.option(
    "--quick", is_flag=True, help="Two SNRs and short vectors, where overheads weigh more."
)
def airtime(out: Path, quick: bool) -> None:
    """Draw a round's air time against device SNR, beside its rivals'.

    24 devices send on a simulated indoor channel: colliding, taking turns, and by OFDMA. The sum
    capacity is drawn too. It exits with 1 if any value arrived wrong.
    """
    from aircomp.learning.airtime.compare import SCHEMES, compare_at
    from aircomp.learning.output import csv_of
    from aircomp.support.extras import needs_extra
    from aircomp.support.storage import require_writable, write_new

    with needs_extra("trials"):
        from aircomp.learning.airtime.figure import figure_of
    require_writable(out)

    (snrs_db, values), points = QUICK if quick else FULL, []
    click.echo(f"{'SNR':>5}  {'scheme':12}  at once  {'mode':15}  air (s)   Mb/s  missing  wrong")
    with progress_bar("Air time", len(snrs_db) * len(SCHEMES)) as advance:
        for p in (point for snr_db in snrs_db for point in compare_at(snr_db, values)):
            points.append(p)
            advance(1)
            click.echo(
                f"{p.device_snr_db:2} dB  {p.scheme:12}  {p.at_once:7.1f}  {p.mode:15}  "
                f"{p.air_seconds:7.3f}  {p.megabits_per_second:5.1f}  {p.values_missing:7}  "
                f"{p.values_wrong:5}"
            )
    table = csv_of([asdict(point) | {"format_version": _FORMAT_VERSION} for point in points])
    files = write_new({"airtime.csv": table, "airtime.png": figure_of(points)}, out)
    click.echo(f"Wrote {', '.join(map(click.format_filename, files))}")
    if any(point.values_wrong for point in points):
        click.echo("The receiver verified a wrong sum; please report this.", err=True)
        sys.exit(1)
