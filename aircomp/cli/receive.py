"""`aircomp receive`"""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from aircomp.cli.options import (
    RECEIVER_SHORTCUTS,
    json_option,
    out_folder_option,
    override_options,
    overrides_from,
    profile_option,
    raw_capture_options,
)
from aircomp.cli.progress import progress_bar
from aircomp.cli.signals import stop_on_signal
from aircomp.cli.summaries import explain_loss, frame_lines, round_summary, summary_lines
from aircomp.support.storage import new_file, require_writable

if TYPE_CHECKING:
    from aircomp import FrameReport
    from aircomp.support.arrays import Complex

REPORT_FORMAT_VERSION = 1


@click.command()
@click.argument("capture_path", metavar="CAPTURE")
@profile_option
@out_folder_option
@raw_capture_options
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
    sample_format: str | None,
    rate: str | None,
    best_effort: bool,
    report: Path | None,
    verbose: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Decode a recording into each round's mean.

    CAPTURE is a SigMF recording (either file, the stem, or an archive), a raw file, or - for
    standard input. Ctrl-C stops reading and saves what has arrived.
    """
    from aircomp import load_profile

    overrides = overrides_from(**flags) | ({"receiver.best_effort": "true"} if best_effort else {})
    settings = load_profile(profile, overrides)

    from aircomp import open_capture

    capture = open_capture(capture_path, settings, format=sample_format, rate=rate)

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
    _show(json.dumps(summary) if as_json else "\n".join(summary_lines(summary)), sys.stdout)
    if not rounds:
        click.echo(explain_loss(counts), err=True)
        sys.exit(1)


def _show(text: str, stream: TextIO) -> None:
    """A reader that has left, as `head` does, must not cost the results."""
    try:
        click.echo(text, file=stream)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
