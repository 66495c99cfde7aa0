"""`aircomp sniff`"""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.options import capture_options
from aircomp.cli.progress import announce_compiling, progress_bar
from aircomp.cli.remedies import NOTHING_FOUND, command_line, differences, offer
from aircomp.cli.signals import stop_on_signal
from aircomp.errors import InputError

if TYPE_CHECKING:
    from aircomp import Capture
    from aircomp.inspection.readings import Request
    from aircomp.wifi.receiver import WifiCounts, WifiFrame

_WIFI_RATE, _HALF_RATE = 20e6, 10e6


@click.command()
@click.argument("capture_path", metavar="CAPTURE")
@capture_options(default_rate="20e6")
@click.option(
    "--channel-rate",
    metavar="RATE",
    help="The senders' sample rate.  [default: 20e6, or 10e6 for a slower capture]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a frame.")
def sniff(
    capture_path: str,
    reading: dict[str, Any],
    channel_rate: str | None,
    as_json: bool,
) -> None:
    """List the legacy 802.11 frames at BPSK 1/2 in a recording, triggers among them.

    CAPTURE is any recording that `receive` takes. If nothing decodes, it looks for the options
    that work. Ctrl-C stops reading.
    """
    from aircomp.inspection.pieces import remembered
    from aircomp.inspection.readings import Request
    from aircomp.profile.schema import SampleRate
    from aircomp.profile.values import parse_value
    from aircomp.recordings.capture import Capture
    from aircomp.recordings.finding import find_source
    from aircomp.recordings.recorded import Reading, Recorded, UnknownFormatError, rate_of
    from aircomp.wifi.receiver import WifiReceiver

    source, again = remembered(find_source(capture_path, bool(reading["format"])))
    options = Reading(**reading)
    if channel_rate is not None:
        wifi_rate = parse_value("--channel-rate", channel_rate, SampleRate)
    else:
        stated = rate_of(source, options)
        wifi_rate = _usual_channel(stated.value if stated else _WIFI_RATE)
    request = Request(again, options, wifi_rate)
    try:
        capture = Capture(Recorded(source, options, wifi_rate), wifi_rate, "--channel-rate ")
    except UnknownFormatError as error:
        found = None if source.is_pipe else _search(capture_path, request, as_json)
        raise InputError(f"{error}\n{found}" if found else str(error)) from None
    receiver = WifiReceiver()
    if capture.antennas > 1:
        capture.notes.append(f"only the first of the capture's {capture.antennas} antennas is used")

    def show(frames: list["WifiFrame"]) -> None:
        for frame in frames:
            fields = _fields(frame, wifi_rate, capture.sample_rate)
            click.echo(json.dumps(fields) if as_json else _describe(fields))

    announce_compiling()
    with stop_on_signal() as stopped, progress_bar("Sniffing", capture.sample_count) as advance:
        for chunk in capture:
            show(receiver.push(chunk[0] if capture.antennas > 1 else chunk))
            advance(chunk.shape[-1])
            if stopped.is_set():
                capture.notes.append("stopped early by a signal")
                break
        show(receiver.flush())
    for line in _summary(capture, receiver.counts):
        click.echo(line, err=True)
    if not (receiver.counts.fcs_ok or stopped.is_set()):
        found = _search(capture_path, request, as_json)
        click.echo(found or NOTHING_FOUND.format("good frame at BPSK 1/2"), err=True)
    sys.exit(0 if receiver.counts.fcs_ok else 1)


def _usual_channel(capture_rate: float) -> float:
    from aircomp.profile.schema import SLOWEST_RATE

    if capture_rate > 0.99 * _WIFI_RATE:
        return _WIFI_RATE
    return capture_rate if SLOWEST_RATE <= capture_rate < _HALF_RATE else _HALF_RATE


def _search(path: str, request: "Request", as_json: bool) -> str | None:
    from aircomp.inspection.readings import time_limit
    from aircomp.inspection.wifi import find_wifi

    with progress_bar("Trying other settings", None):
        if not (view := find_wifi(request, time_limit())):
            return None
    reading, flags = request.reading_for(view), ["--json"] * as_json
    has_rate = reading.rate is not None or request.source.rate is not None
    if view.sender_rate != _usual_channel(view.rate if has_rate else _WIFI_RATE):
        flags += ["--channel-rate", f"{view.sender_rate:.10g}"]
    return offer(differences(request, view), command_line("sniff", path, reading, *flags))


def _fields(frame: "WifiFrame", wifi_rate: float, capture_rate: float) -> dict[str, Any]:
    from aircomp.mac.trigger import TriggerError, decode

    try:
        trigger, problem = decode(frame.psdu) if frame.fcs_ok else None, None
    except TriggerError as error:
        trigger, problem = None, str(error)
    return {
        "start_sample": round(frame.start * capture_rate / wifi_rate),
        "fcs_ok": frame.fcs_ok,
        "psdu_hex": frame.psdu.hex(),
        "snr_db": round(frame.snr_db, 1),
        "cfo_hz": round(frame.cfo * wifi_rate),
        "trigger": trigger
        and asdict(trigger) | {"frames": [[run.start, len(run)] for run in trigger.frames]},
        "trigger_problem": problem,
    }


def _describe(fields: dict[str, Any]) -> str:
    line = (
        f"sample {fields['start_sample']}: {len(fields['psdu_hex']) // 2} octets, "
        f"FCS {'ok' if fields['fcs_ok'] else 'BAD'}, SNR {fields['snr_db']:.1f} dB, "
        f"carrier {fields['cfo_hz'] / 1e3:+.1f} kHz, "
    )
    if problem := fields["trigger_problem"]:
        return f"{line}a trigger that devices ignore: {problem}"
    if not (trigger := fields["trigger"]):
        return f"{line}{fields['psdu_hex'][:32]}"
    devices = " ".join("-" if device is None else str(device) for device in trigger["devices"])
    frames = sum(count for _, count in trigger["frames"])
    wanted = f"{frames} frames wanted" if frames else "round over"
    if trigger["frame_version"] > 1:
        wanted += (
            " (version {frame_version}, {modulation} at rate {rate}, network {network}, "
            "tag {round_tag:08x})"
        ).format_map(trigger)
    return f"{line}trigger for round {trigger['round_id']}, devices {devices}: {wanted}"


def _summary(capture: "Capture", counts: "WifiCounts") -> Iterator[str]:
    for note in capture.notes:
        yield f"Note: {note}"
    yield (
        f"Frames: {counts.preambles} preambles, {counts.signal_valid} with a valid SIGNAL, "
        f"{counts.other_rates} at other rates, {counts.cut_short} cut short, "
        f"{counts.fcs_bad} with a bad FCS, {counts.fcs_ok} decoded"
    )
    if not counts.preambles:
        yield "Lost at detection: there is no preamble."
    elif not counts.signal_valid:
        yield "Lost at SIGNAL: no frame's first symbol could be read."
    elif counts.signal_valid == counts.other_rates:
        yield "Nothing to decode: every frame is at another rate, or is 802.11n or later."
    elif not counts.fcs_ok and not counts.fcs_bad:
        yield "Lost in the data: the capture ends inside a frame; record for longer."
    elif not counts.fcs_ok:
        yield "Lost at the FCS: the SNR is too low, or samples are missing."
