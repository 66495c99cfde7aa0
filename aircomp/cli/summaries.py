"""What `aircomp receive` says about frames and rounds."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from aircomp import Aggregate, Counts, FrameReport


def round_summary(aggregate: "Aggregate", path: Path | None) -> dict[str, Any]:
    from aircomp.aggregation.aggregate import flaws_of

    return {
        "round_id": aggregate.round_id,
        "path": path and str(path),
        "values": len(aggregate.mean),
        **flaws_of(aggregate),
        "devices_min": int(aggregate.count.min()),
        "devices_max": int(aggregate.count.max()),
    }


def frame_lines(frame: "FrameReport") -> Iterator[str]:
    parts = [f"sample {frame.start_sample}: {frame.stage}"]
    if frame.round_id is not None:
        parts.append(f"round {frame.round_id} group {frame.group} frame {frame.index}")
        parts.append(f"{frame.clipped_values} values clipped")
    if frame.snr_db is not None:
        parts.append(f"SNR {frame.snr_db:.1f} dB, {frame.iterations:.1f} iterations")
    if frame.saturated_fraction:
        parts.append(f"{frame.saturated_fraction:.1%} of samples saturated")
    if frame.interference_db is not None:
        parts.append(
            f"interference {frame.interference_db:+.1f} dB, over {frame.interfered_fraction:.1%}"
        )
    if frame.doppler_hz:
        parts.append(f"Doppler {frame.doppler_hz:.0f} Hz")
    yield ", ".join(parts)
    for number, antenna in enumerate(frame.antennas):
        heard = "hears no device" if antenna.snr_db is None else f"SNR {antenna.snr_db:5.1f} dB"
        yield f"  antenna {number}: {heard}"
    for device in frame.devices:
        yield (
            f"  slot {device.slot}: power {device.power_db:6.1f} dB, SNR {device.snr_db:5.1f} dB, "
            f"delay {device.delay_samples:+.2f} samples, carrier {device.cfo_hz:+6.0f} Hz, "
            f"clock {device.clock_ppm:+5.1f} ppm{'' if device.decoded else ', not decoded'}"
        )
    if frame.problem:
        yield f"  not accepted: {frame.problem}"


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    for note in summary["notes"]:
        yield f"Note: {note}"
    if summary["samples_blanked"]:
        yield f"Note: {summary['samples_blanked']} samples were not finite, and were blanked"
    if summary["offset_hz"]:
        yield (
            f"Note: the devices' carrier is {summary['offset_hz'] / 1e3:+.1f} kHz "
            f"({summary['offset_ppm']:+.1f} ppm) from the recording's, and that was removed"
        )
    if summary["interfered_frames"]:
        yield f"Note: {summary['interfered_frames']} frames met interference"
    if (doppler_hz := summary["largest_doppler_hz"]) >= 1:
        yield f"Note: the channel moved, with up to {doppler_hz:.0f} Hz of Doppler"
    for antenna, frames in sorted(summary["dead_antennas"].items()):
        yield f"Note: antenna {antenna} heard no device in {frames} frames; check its cable"
    if summary["partial_frames"]:
        yield (
            f"Note: {summary['partial_frames']} frames hold only the devices that could be "
            "decoded; --verbose names the others, and `count` says how many each mean is over"
        )
    stages = (
        f"{n} {key.removeprefix('frames_')}" for key, n in summary.items() if "frames_" in key
    )
    yield f"Frames: {', '.join(stages)}"
    for problem, frames in summary["problems"].items():
        yield f"  {frames} not accepted: {problem}"
    for result in summary["rounds"]:
        yield round_line(result)
    yield (
        f"{summary['air_seconds']:.3f} s of air in {summary['elapsed_seconds']:.3f} s "
        f"({summary['decoder']}, {summary['backend']} {summary['backend_detail']}, "
        f"threads: {summary['threads']})"
    )


def round_line(result: dict[str, Any]) -> str:
    fewest, most = result["devices_min"], result["devices_max"]
    parts = [
        f"{result['values']} values",
        f"devices: {most if fewest == most else f'{fewest} to {most}'}",
    ]
    for key, meaning in (
        ("values_missing", "MISSING (NaN)"),
        ("values_unverified", "UNVERIFIED"),
        ("clipped_values", "clipped by the devices"),
    ):
        if result[key]:
            parts.append(f"{result[key]} {meaning}")
    return (
        f"Round {result['round_id']}: {', '.join(parts)} -> {click.format_filename(result['path'])}"
    )


def explain_loss(counts: "Counts") -> str:
    """Where the signal was lost, for a run that produced no aggregate."""
    if counts.samples == counts.samples_blanked:
        return "Lost at input: the capture holds no valid samples; check the file and its format."
    if not counts.frames_detected:
        return f"Lost at detection: no preamble in {counts.samples} samples."
    reached = {
        "synchronization": counts.frames_synchronized,
        "decoding": counts.frames_decoded,
        "verification": counts.frames_verified,
        "assembly": 0,
    }
    stage = next(stage for stage, frames in reached.items() if not frames)
    ((problem, frames),) = counts.problems.most_common(1)
    return f"Lost at {stage}. For {frames} of {counts.frames_detected} frames, {problem}."
