"""`aircomp round`"""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from aircomp.cli.options import (
    RECEIVER_SHORTCUTS,
    json_option,
    out_folder_option,
    override_options,
    overrides_from,
    profile_option,
)
from aircomp.cli.progress import announce_compiling, progress_bar
from aircomp.cli.signals import stop_on_signal
from aircomp.cli.summaries import round_line, round_summary
from aircomp.errors import InputError
from aircomp.support.storage import require_writable

_STEPS = 1000


@click.command("round")
@profile_option
@out_folder_option
@click.option("--devices", metavar="LIST", help="As in 0-3,7.  [default: 0 up, one a slot]")
@click.option("--length", type=int, default=100_000, show_default=True, help="Values a device.")
@click.option(
    "--scale", type=float, help="Largest unclipped magnitude.  [default: mac.initial_scale]"
)
@click.option("--round", "round_id", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N")
@click.option("--test-vector", is_flag=True, help="Check the mean of `device --test-vector`.")
@override_options(*RECEIVER_SHORTCUTS)
@json_option
def run_round(
    profile: str,
    out: Path,
    devices: str | None,
    length: int,
    scale: float | None,
    round_id: int,
    test_vector: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Be the server for one round: trigger the devices, and save their mean.

    On simulated air, which is the default, the devices are simulated too and send test vectors.
    Ctrl-C ends the round after the current burst and saves what has arrived.
    """
    from aircomp import load_profile

    settings = load_profile(profile, overrides_from(**flags))

    from aircomp.mac.gain_advice import Arrivals, advise_on_noise
    from aircomp.mac.radios import is_simulated
    from aircomp.mac.server import ObservedServer
    from aircomp.mac.server.observers import Observers
    from aircomp.mac.server.request import checked_request
    from aircomp.mac.server.result import explain_nothing, summary_of
    from aircomp.mac.testbed.known_vectors import wrong_values
    from aircomp.mac.testbed.simulated import simulated_devices

    numbers = range(settings.frame.slots) if devices is None else _parse_devices(devices)
    request = checked_request(settings, numbers, length, scale)
    arrivals = Arrivals()
    with ExitStack() as stack:
        advance, shown = stack.enter_context(progress_bar("Round", _STEPS)), 0

        def on_progress(share: float) -> None:
            nonlocal shown
            advance(int(share * _STEPS) - shown)
            shown = int(share * _STEPS)

        observers = Observers(
            on_frame=lambda _, report, trigger: arrivals.note(report, trigger),
            on_progress=on_progress,
            is_cancelled=lambda: stopped.is_set(),
        )
        server = stack.enter_context(ObservedServer(settings, observers))
        require_writable(out)
        if is_simulated(settings):
            announce_compiling()
            stack.enter_context(simulated_devices(settings, request))
        stopped = stack.enter_context(stop_on_signal())
        result = server.run_round(request.devices, length, scale=scale, round_id=round_id)

    advice: list[str] = []
    # Simulated radios have no gains.
    if not is_simulated(settings) and (noise := server.downlink.noise_power):
        rx_gain = server.radio.rx_gain
        advice += (f"at the server, {text}" for text in advise_on_noise(settings, noise, rx_gain))
        advice += arrivals.advise(rx_gain)
    has_values = bool(result.contributed.any())
    summary = round_summary(result.aggregate, result.save(out) if has_values else None)
    bits = int(result.aggregate.count.sum(dtype=int)) * settings.frame.value_bits
    summary |= summary_of(result) | {
        "simulated": is_simulated(settings),
        "bits_per_second": bits / (result.statistics.air_seconds or 1),
        "wrong_values": wrong_values(result) if test_vector or is_simulated(settings) else None,
        "gain_advice": advice,
    }
    click.echo(json.dumps(summary) if as_json else "\n".join(_describe(summary)))
    if not has_values:
        click.echo(f"Nothing arrived: {explain_nothing(result)}.", err=True)
    sys.exit(0 if has_values and not summary["wrong_values"] else 1)


def _parse_devices(text: str) -> Iterator[int]:
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-\u2013]\s*", "-", text.strip("[], "))):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part, re.ASCII)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--devices takes numbers and ranges, as in 0-3,7, not {text!r}")
        yield from range(int(match[1]), int(match[2] or match[1]) + 1)


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    if summary["path"]:
        yield round_line(summary)
    for kind in ("complete", "partial", "missing"):
        if numbers := summary[f"{kind}_devices"]:
            yield f"Devices {kind}: {', '.join(map(str, numbers))}"
    for group in summary["groups"]:
        yield f"Together: {', '.join(map(str, group['devices']))}, " + (
            "with {modulation} at rate {rate}, aimed at {target_snr_db:g} dB; "
            "{frames_failed} of {frames_sent} frames failed"
        ).format_map(group)
    yield (
        "Frames: {frames_asked} asked for in {triggers} triggers, {frames_verified} verified, "
        "{frames_failed} failed, {frames_dropped} dropped; {overflows} overflows"
    ).format_map(summary)
    if summary["frames_verified"]:
        yield (
            "Worst frame: devices {timing_spread_samples:.2f} samples and {power_spread_db:.1f} dB "
            "apart, carrier off by {largest_cfo_hz:.0f} Hz"
        ).format_map(summary)
        yield (
            f"{summary['air_seconds']:.3f} s of {'simulated ' * summary['simulated']}air, "
            f"{summary['bits_per_second'] / 1e6:.2f} Mb/s over all devices; "
            f"next scale {summary['next_scale']:.3g}"
        )
        if summary["wrong_values"] is not None:
            yield f"Test vectors: {summary['wrong_values']} values differ from the exact mean"
        if summary["problem"]:
            yield f"Problem: {summary['problem']}"
    for advice in summary["gain_advice"]:
        yield f"Gain: {advice}"
