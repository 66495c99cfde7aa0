"""`aircomp sniff`"""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.progress import announce_compiling, progress_bar
from aircomp.cli.signals import stop_on_signal

if TYPE_CHECKING:
    from aircomp import Capture
    from aircomp.wifi.receiver import WifiCounts, WifiFrame

_WIFI_RATE, _HALF_RATE = 20e6, 10e6


@click.command()
@click.argument("capture_path", metavar="CAPTURE")
@click.option("--format", "sample_format", metavar="TYPE", help="Of a raw capture: cf32, ci16, ...")
@click.option("--rate", metavar="RATE", help="Of a raw capture, as in 10e6.  [default: 20e6]")
@click.option(
    "--channel-rate",
    metavar="RATE",
    help="The senders' sample rate.  [default: 20e6, or 10e6 for a slower capture]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a frame.")
def sniff(
    capture_path: str,
    sample_format: str | None,
    rate: str | None,
    channel_rate: str | None,
    as_json: bool,
) -> None:
    """List the legacy 802.11 frames at BPSK 1/2 in a recording, triggers among them.

    CAPTURE is a SigMF recording, a raw file, or - for standard input. Ctrl-C stops reading.
    """
    from aircomp.wifi.receiver import WifiReceiver

    capture, wifi_rate = _open(capture_path, sample_format, rate, channel_rate)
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
    sys.exit(0 if receiver.counts.fcs_ok else 1)


def _open(
    path: str, sample_format: str | None, rate: str | None, channel_rate: str | None
) -> tuple["Capture", float]:
    from aircomp.profile.schema import SampleRate
    from aircomp.profile.values import parse_value
    from aircomp.recordings.capture import Capture, recorded_rate
    from aircomp.recordings.sources import find_source

    source = find_source(path)
    if channel_rate is not None:
        wanted = parse_value("--channel-rate", channel_rate, SampleRate)
    else:
        recorded = recorded_rate(source, rate) or _WIFI_RATE
        wanted = _WIFI_RATE if recorded > 0.99 * _WIFI_RATE else min(recorded, _HALF_RATE)
    return Capture(source, rate, sample_format, wanted, rate_flag="--channel-rate "), wanted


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
        yield "Lost at detection: check the sample format and rate, the frequency and the gain."
    elif not counts.signal_valid:
        yield "Lost at SIGNAL: the SNR is too low, or I and Q are swapped."
    elif counts.signal_valid == counts.other_rates:
        yield "Nothing to decode: every frame is at another rate, or is 802.11n or later."
    elif not counts.fcs_ok and not counts.fcs_bad:
        yield "Lost in the data: the capture ends inside a frame; record for longer."
    elif not counts.fcs_ok:
        yield "Lost at the FCS: the SNR is too low, or samples are missing."
