"""`aircomp inspect`"""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.options import capture_options, json_option, override_options, overrides_from
from aircomp.cli.progress import progress_bar
from aircomp.cli.remedies import explained, receive_line
from aircomp.cli.summaries import frame_lines
from aircomp.errors import InputError
from aircomp.support.extras import needs_extra
from aircomp.support.storage import new_file, refuse_existing, write_new

if TYPE_CHECKING:
    from aircomp.inspection.readings import Request, View
    from aircomp.inspection.survey import Survey

_FORMAT_VERSION = 1
_FOUND = "its content"


@click.command()
@click.argument("capture_path", metavar="CAPTURE")
@click.option(
    "--profile", default="4user", show_default=True, metavar="P", help="Where the search starts."
)
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A PNG file, or a folder for it.  [default: the capture's name, here]",
)
@capture_options()
@override_options()
@json_option
def inspect(
    capture_path: str,
    profile: str,
    out: Path | None,
    reading: dict[str, Any],
    assignments: tuple[str, ...],
    as_json: bool,
) -> None:
    """Say what a recording is, and draw its spectrum, frames, channels and symbols.

    CAPTURE is any file that `receive` takes. It looks at the first loud part, finds the settings
    that decode it, and exits with 1 if it sees no frame.
    """
    from aircomp import load_profile
    from aircomp.inspection.readings import Request, plain_view, time_limit
    from aircomp.inspection.survey import Survey, survey_of
    from aircomp.inspection.uplink import find_frames
    from aircomp.profile.loading import with_overrides
    from aircomp.recordings.finding import find_source
    from aircomp.recordings.recorded import Reading

    overrides = overrides_from(assignments)
    settings, source = (
        load_profile(profile, overrides),
        find_source(capture_path, bool(reading["format"])),
    )
    if source.is_pipe:
        raise InputError(f"{source.name} is a pipe, which cannot be searched; save it to a file")
    is_named = out is not None and out.suffix.lower() == ".png"
    if out and is_named:
        refuse_existing(out)
    request = Request(
        source, Reading(**reading), settings.radio.sample_rate, settings.radio.antennas
    )
    line = partial(receive_line, request, capture_path, profile, "results", overrides)
    with progress_bar("Looking", None):
        found, survey = find_frames(request, settings, time_limit()), Survey([], 0, None, [])
        view = found.view if found else plain_view(request)
        if found:
            survey = survey_of(view.samples(), with_overrides(settings, found.changes))
    summary = _summary(request, view, survey)
    summary["working_command"] = line(found) if found and found.works else None
    if not as_json:
        verdict = explained(request, found, line) if found else "No frame of aircomp was found."
        click.echo("\n".join([*_lines(summary, survey), verdict]))

    summary["picture"], title = None, f"{Path(source.name).name}: {source.kind}"
    try:
        with needs_extra("inspect"):
            from aircomp.inspection.picture import picture_of, png_of
    except InputError as error:
        click.echo(f"No picture: {error}", err=True)
    else:
        png = png_of(picture_of(click.format_filename(title), view, survey))
        if out and is_named:
            with new_file(out) as file:
                file.write(png)
        else:
            stem = Path(source.name).stem.replace(".", "-")
            (out,) = write_new({f"{stem}.png": png}, out or Path())
        summary["picture"] = click.format_filename(out)
        if not as_json:
            click.echo(f"Picture: {summary['picture']}")
    if as_json:
        click.echo(json.dumps(summary))
    sys.exit(0 if found else 1)


def _summary(request: "Request", view: "View", survey: "Survey") -> dict[str, Any]:
    source, recorded = request.source, request.recorded(view.format)
    frequency, own = source.frequency, request.stated_format()
    is_stated = view.rate == recorded.rate.value
    has_frequency = frequency and math.isfinite(frequency.value)
    return {
        "format_version": _FORMAT_VERSION,
        "file": click.format_filename(source.name),
        "kind": source.kind,
        "format": view.format,
        "sample_rate": view.rate,
        "center_frequency": frequency.value if frequency and has_frequency else None,
        "origins": {
            "format": own.origin if own and own.value == view.format else _FOUND,
            "sample_rate": recorded.rate.origin if is_stated else _FOUND,
            "center_frequency": frequency and frequency.origin,
        },
        "antennas": recorded.antennas,
        "seconds": None if recorded.count is None else recorded.count / view.rate,
        "looked_at_seconds": [
            (view.piece.start + n) / view.rate for n in (0, view.piece.samples.shape[-1])
        ],
        "frames": dict(Counter(frame.stage for frame in survey.frames)),
        "notes": list(source.notes),
    }


def _lines(summary: dict[str, Any], survey: "Survey") -> Iterator[str]:
    from aircomp.inspection.survey import MOST_FRAMES
    from aircomp.recordings.recorded import megas

    origins, (first, last) = summary["origins"], summary["looked_at_seconds"]
    yield f"{summary['file']}: {summary['kind']}"
    yield f"  Format:    {summary['format']}, by {origins['format']}"
    yield f"  Rate:      {megas(summary['sample_rate'], 'S/s')}, by {origins['sample_rate']}"
    if frequency := summary["center_frequency"]:
        yield f"  Centre:    {megas(frequency, 'Hz')}, by {origins['center_frequency']}"
    yield f"  Antennas:  {summary['antennas']}"
    if summary["seconds"] is not None:
        yield f"  Length:    {summary['seconds']:.4g} s"
    yield f"  Looked at: {first:.4g} to {last:.4g} s"
    if counts := ", ".join(f"{count} {stage}" for stage, count in summary["frames"].items()):
        yield f"  Frames:    {counts}" + " (only the first)" * (len(survey.frames) == MOST_FRAMES)
    yield from (f"Note: {note}" for note in summary["notes"])
    if survey.shown:
        yield "The best frame, at " + "\n".join(frame_lines(survey.shown))
