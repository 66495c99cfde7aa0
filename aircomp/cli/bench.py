"""`aircomp bench`"""

import json
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.options import RECEIVER_SHORTCUTS, json_option, override_options, overrides_from
from aircomp.cli.progress import tracked

if TYPE_CHECKING:
    from aircomp import Profile

_REPEATS = 5
_SHARE_THAT_MUST_VERIFY = 0.9


@click.command()
@click.option(
    "--profile",
    "names",
    multiple=True,
    metavar="P",
    help="A built-in profile or a YAML file. May be repeated.  [default: all built-in ones]",
)
@click.option(
    "--frames",
    type=click.IntRange(1, 5000),
    default=200,
    show_default=True,
    help="For each profile.",
)
@click.option(
    "--snr-db", type=float, help="[default: 4, 6, 10 and 12 for 1 to 4 users; 4 more with conv]"
)
@override_options(*RECEIVER_SHORTCUTS)
@json_option
def bench(
    names: tuple[str, ...], frames: int, snr_db: float | None, as_json: bool, **flags: Any
) -> None:
    """Find out which profiles this machine receives in real time.

    Frames arrive back to back over the simulated indoor channel. Speed is air time over
    processing time, the median of five runs. Latency runs from a frame's last sample to its
    aggregate, with the samples paced as on the air.
    """
    from aircomp.profile import built_in_profiles, load_profile

    overrides = overrides_from(**flags)
    profiles = {name: load_profile(name, overrides) for name in names or built_in_profiles()}
    results = [
        {"profile": name, **_measure(profile, frames, snr_db)}
        for name, profile in tracked(profiles.items(), "Measuring", len(profiles))
    ]
    click.echo(json.dumps({"results": results}) if as_json else "\n".join(_table(results)))


def _measure(profile: "Profile", frames: int, snr_db: float | None) -> dict[str, Any]:
    import numpy as np

    from aircomp import Receiver
    from aircomp.phy.transmitter import shape_of
    from aircomp.profile.loading import with_overrides
    from aircomp.trials import realtime

    receiver, shape = Receiver(profile), shape_of(profile)
    snr_db = realtime.operating_snr_db(profile) if snr_db is None else snr_db
    samples = realtime.busy_air(profile, frames, snr_db)
    realtime.warm_up(profile)
    speed = realtime.measure_throughput(samples, profile, _REPEATS)
    alone = realtime.measure_throughput(
        samples, with_overrides(profile, {"receiver.threads": 1}), _REPEATS
    )
    latencies = realtime.measure_latency(samples, profile) * 1e3
    p50, p99 = np.percentile(latencies, [50, 99]).tolist() if len(latencies) else (None, None)
    seconds = samples.shape[-1] / profile.radio.sample_rate / speed.real_time_factor
    enough_verified = speed.frames_verified >= _SHARE_THAT_MUST_VERIFY * frames
    return {
        "snr_db": snr_db,
        "antennas": profile.radio.antennas,
        "decoder": receiver.decoder.name,
        "backend": receiver.decoder.backend,
        "backend_detail": receiver.decoder.detail,
        "threads": receiver.threads,
        "frames": frames,
        "frames_verified": speed.frames_verified,
        "frame_ms": shape.samples / profile.radio.sample_rate * 1e3,
        "speed": speed.real_time_factor,
        "speed_one_thread": alone.real_time_factor,
        "megabits_per_second": speed.frames_verified
        * shape.slots
        * shape.source_bits
        / seconds
        / 1e6,
        "latency_p50_ms": p50,
        "latency_p99_ms": p99,
        "real_time": speed.real_time_factor >= 1 and enough_verified,
    }


def _table(results: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            "profile",
            "SNR",
            "verified",
            "decoder",
            "speed",
            "1 thread",
            "Mb/s",
            "p99 latency",
            "real time",
        ]
    ]
    rows += [
        [
            click.format_filename(r["profile"]),
            f"{r['snr_db']:g} dB",
            f"{r['frames_verified']}/{r['frames']}",
            f"{r['decoder']} {r['backend']} {r['backend_detail']} x{r['threads']}",
            f"{r['speed']:.2f}",
            f"{r['speed_one_thread']:.2f}",
            f"{r['megabits_per_second']:.1f}",
            "-" if r["latency_p99_ms"] is None else f"{r['latency_p99_ms']:.1f} ms",
            "yes" if r["real_time"] else "no: too slow" if r["speed"] < 1 else "no: frames lost",
        ]
        for r in results
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
