"""`aircomp receive`"""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from aircomp.cli.options import (
    RECEIVER_SHORTCUTS,
    capture_options,
    json_option,
    out_folder_option,
    override_options,
    overrides_from,
    profile_option,
)
from aircomp.cli.progress import progress_bar
from aircomp.cli.remedies import explained, receive_line
from aircomp.cli.signals import stop_on_signal
from aircomp.cli.summaries import explain_loss, frame_lines, round_summary, summary_lines
from aircomp.errors import InputError
from aircomp.support.storage import new_file, require_writable

if TYPE_CHECKING:
    from aircomp import FrameReport
    from aircomp.support.arrays import Complex

REPORT_FORMAT_VERSION = 1


@click.command()
@click.argument("capture_path", metavar="CAPTURE")
@profile_option
@out_folder_option
@capture_options()
@override_options(*RECEIVER_SHORTCUTS)
@click.option(
    "--best-effort", is_flag=True, help="Also use frames that fail the sum check, marked."
)
@click.option(
    "--report",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write each frame's measurements there, one JSON object a line.",
)
@click.option("-v", "--verbose", is_flag=True, help="Show each frame's measurements.")
@json_option
def receive(
    capture_path: str,
    profile: str,
    out: Path,
    reading: dict[str, Any],
    best_effort: bool,
    report: Path | None,
    verbose: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Decode a recording into each round's mean.

    CAPTURE is a SigMF, WAV, NumPy, MATLAB, SDRangel, GNU Radio, text or raw file, or - for
    standard input. If nothing decodes, it looks for the options that work. Ctrl-C stops reading
    and saves what has arrived.
    """
    from aircomp import load_profile

    overrides = overrides_from(**flags) | ({"receiver.best_effort": "true"} if best_effort else {})
    settings = load_profile(profile, overrides)

    from aircomp.inspection.pieces import remembered
    from aircomp.receiver.captures import capture_of
    from aircomp.recordings.finding import find_source
    from aircomp.recordings.recorded import Reading, UnknownFormatError

    source, again = remembered(find_source(capture_path, bool(reading["format"])))

    def search() -> tuple[str, str | None]:
        """What is amiss, and the command that works if there is one."""
        from aircomp.inspection.readings import Request, time_limit
        from aircomp.inspection.uplink import find_frames

        radio = settings.radio
        request = Request(again, Reading(**reading), radio.sample_rate, radio.antennas)
        line = partial(receive_line, request, capture_path, profile, str(out), overrides)
        with progress_bar("Trying other settings", None):
            found = find_frames(request, settings, time_limit())
        return explained(request, found, line), line(found) if found and found.works else None

    try:
        capture = capture_of(source, Reading(**reading), settings)
    except UnknownFormatError as error:
        words, command = ("", None) if source.is_pipe else search()
        raise InputError(f"{error}\n{words}" if command else str(error)) from None

    from aircomp import Receiver

    receiver = Receiver(settings)
    require_writable(out)

    started, rounds = time.perf_counter(), []
    with ExitStack() as stack:
        report_file = stack.enter_context(new_file(report)) if report else None
        stopped = stack.enter_context(stop_on_signal())
        advance = stack.enter_context(progress_bar("Receiving", capture.sample_count))

        def samples() -> Iterator["Complex"]:
            for chunk in capture:
                yield chunk
                advance(chunk.shape[-1])
                if stopped.is_set():
                    return

        def on_frame(frame: "FrameReport") -> None:
            if verbose:
                _show("\n".join(frame_lines(frame)), sys.stderr if as_json else sys.stdout)
            if report_file:
                line = json.dumps({"format_version": REPORT_FORMAT_VERSION, **asdict(frame)})
                report_file.write(f"{line}\n".encode())

        for aggregate in receiver.receive(samples(), on_frame=on_frame):
            rounds.append(round_summary(aggregate, aggregate.save(out)))
            del aggregate  # or two long vectors would be in memory at once

    counts = receiver.counts
    summary = {
        **vars(counts),
        "offset_ppm": counts.offset_hz / settings.radio.center_frequency * 1e6,
        "decoder": receiver.decoder.name,
        "backend": receiver.decoder.backend,
        "backend_detail": receiver.decoder.detail,
        "threads": receiver.threads,
        "air_seconds": counts.samples / settings.radio.sample_rate,
        "elapsed_seconds": time.perf_counter() - started,
        "notes": capture.notes + (["stopped early by a signal"] if stopped.is_set() else []),
        "rounds": rounds,
    }
    if not as_json:
        _show("\n".join(summary_lines(summary)), sys.stdout)
    summary["working_command"] = None
    if not rounds:
        click.echo(explain_loss(counts), err=True)
        if counts.samples and not stopped.is_set():
            words, summary["working_command"] = search()
            click.echo(words, err=True)
    if as_json:
        _show(json.dumps(summary), sys.stdout)
    sys.exit(0 if rounds else 1)


def _show(text: str, stream: TextIO) -> None:
    """A reader that has left, as `head` does, must not cost the results."""
    try:
        click.echo(text, file=stream)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
