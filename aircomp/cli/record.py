"""`aircomp record`"""

import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.files import free_recording_stem
from aircomp.cli.options import SECONDS, override_options, overrides_from, profile_option
from aircomp.cli.progress import progress_bar
from aircomp.cli.signals import stop_on_signal
from aircomp.errors import InputError, RadioError
from aircomp.support.storage import require_writable

if TYPE_CHECKING:
    from aircomp.radio.interface import Block

_SAMPLE_BYTES = 8


@click.command()
@profile_option
@click.option("--out", required=True, metavar="STEM", help="Writes STEM.sigmf-data and -meta.")
@click.option("--seconds", type=SECONDS, default="1", show_default=True)
@override_options()
def record(profile: str, out: str, seconds: float, **flags: Any) -> None:
    """Record the radio's samples as SigMF, with timestamps and marked gaps. Nothing is sent.

    On simulated air, which is the default, a simulated server and devices run rounds meanwhile.
    Ctrl-C stops early and keeps what was recorded.
    """
    from aircomp import load_profile
    from aircomp.mac.radios import is_simulated, make_radio
    from aircomp.mac.testbed.simulated import simulated_network
    from aircomp.radio.host_clock import SILENT_LOSS
    from aircomp.radio.interface import Block
    from aircomp.recordings.recording import write_live_recording

    settings = load_profile(profile, overrides_from(**flags))
    stem, radio = Path(free_recording_stem(out)), make_radio(settings, transmits=False)
    wanted, written, failure = max(radio.ticks(seconds), 1), 0, None
    require_writable(stem.parent)
    size = wanted * _SAMPLE_BYTES * settings.radio.antennas
    if size > (free := shutil.disk_usage(stem.parent).free):
        raise InputError(
            f"{seconds:g} s take {size / 1e9:.1f} GB, but {stem.parent} has "
            f"{free / 1e9:.1f} GB free; record for less time, or elsewhere"
        )

    def blocks() -> Iterator["Block"]:
        nonlocal written, failure
        while written < wanted and not stopped.is_set():
            try:
                block = radio.read()
            except RadioError as error:
                failure = error
                return
            if block:
                block = Block(block.start, block.samples[..., : wanted - written])
                written += block.length
                advance(block.length)
                yield block

    with ExitStack() as stack:
        stack.enter_context(closing(radio))
        advance = stack.enter_context(progress_bar("Recording", wanted))
        if is_simulated(settings):
            stack.enter_context(simulated_network(settings))
        stopped = stack.enter_context(stop_on_signal())
        stack.enter_context(radio.receiving())
        stream = blocks()
        if (first := next(stream, None)) is None:
            click.echo(f"Nothing was recorded: {failure or 'it was stopped'}.", err=True)
            sys.exit(1)
        description = f"radio {settings.radio.device}, receive gain {radio.rx_gain:g} dB"
        gaps = write_live_recording(stem, chain([first], stream), settings, description)
    if failure:
        click.echo(f"The recording ends early: {failure}.", err=True)
    if lost := radio.counts.samples_lost_silently:
        share = lost / (lost + written)
        click.echo(f"The radio lost about {share:.0%} of the air: {SILENT_LOSS}.", err=True)
    click.echo(
        f"Wrote {written / settings.radio.sample_rate:.3f} s to {click.format_filename(stem)}"
        f".sigmf-data, with {len(gaps)} gaps of {sum(gaps)} samples in all"
    )
