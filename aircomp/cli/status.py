"""`aircomp status`"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import click

from aircomp.cli.options import json_option, load_token, token_option
from aircomp.daemon import DEFAULT_ADDRESS

_ROUNDS_SHOWN = 5


@click.command()
@click.option(
    "--url",
    metavar="URL",
    help="Where the daemon listens.",
    default=DEFAULT_ADDRESS,
    show_default=True,
)
@token_option
@json_option
def status(url: str, token_file: str | None, as_json: bool) -> None:
    """Show how a running daemon is doing. Exits with 1 if it is unhealthy or does not answer."""
    from aircomp import Client, DaemonError

    client = Client(url, token=load_token(token_file))
    try:
        found, rounds = client.status(), client.rounds(_ROUNDS_SHOWN)
    except DaemonError as error:
        remedy = "the daemon wants its token; give --token-file" if error.status == 401 else error
        raise click.ClickException(str(remedy)) from None
    click.echo(json.dumps(found) if as_json else "\n".join(_describe(found, rounds)))
    sys.exit(0 if found["health"]["healthy"] else 1)


def _describe(found: dict[str, Any], rounds: list[dict[str, Any]]) -> Iterator[str]:
    health = found["health"]
    yield (
        f"{'Healthy' if health['healthy'] else 'UNHEALTHY'}: {found['mode']} mode on "
        f"{found['source']}{' (finished)' * found['replay_finished']}, "
        f"up {found['uptime_seconds']:.0f} s; {found['decoder']}"
    )
    for part, problem in health["problems"].items():
        yield f"  {part}: {problem}"
    if found["reload_error"]:
        yield f"  the last reload was refused: {found['reload_error']}"
    for title in ("radio", "frames", "rounds"):
        counts = (f"{n} {name.replace('_', ' ')}" for name, n in found[title].items() if n)
        yield f"{title.capitalize()}: {', '.join(counts) or 'none yet'}"
    for record in rounds:
        details = [record["state"], f"{record['length']} values", record["file"], record["problem"]]
        yield f"  {record['id']}: {', '.join(filter(None, details))}"
    for problem, frames in found["frame_problems"].items():
        yield f"{frames} frames not accepted: {problem}"
    if offset_hz := found.get("offset_hz"):
        yield f"The devices' carrier is {offset_hz / 1e3:+.1f} kHz from this radio's"
    room = found.get("room", {})  # an older daemon has none
    if room.get("interfered_frames"):
        yield f"{room['interfered_frames']} frames met interference"
    if room.get("partial_frames"):
        yield f"{room['partial_frames']} frames lack a device that could not be decoded"
    if room.get("doppler_hz"):
        yield f"The channel moves, with about {room['doppler_hz']:.0f} Hz of Doppler"
    for antenna, snr_db in enumerate(room.get("antenna_snr_db", ())):
        heard = "hears no device; check its cable" if snr_db is None else f"SNR {snr_db:.1f} dB"
        yield f"Antenna {antenna}: {heard}"
    for link in found["links"]:
        name = f"Slot {link['slot']}" if link["device"] is None else f"Device {link['device']}"
        yield (
            f"{name}: SNR {link['snr_db']:.1f} dB, delay {link['delay_samples']:+.2f} samples, "
            f"carrier {link['cfo_hz']:+.0f} Hz"
        )
