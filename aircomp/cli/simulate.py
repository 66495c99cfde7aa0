"""`aircomp simulate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp.cli.files import free_recording_stem, load_array
from aircomp.cli.options import (
    SEED,
    override_options,
    overrides_from,
    parse_assignments,
    profile_option,
)
from aircomp.cli.progress import tracked
from aircomp.errors import InputError
from aircomp.support.storage import new_file, refuse_existing, require_writable

if TYPE_CHECKING:
    from aircomp.payload.quantizer import Vector

DEFAULT_VALUES = 10_000
MAX_GENERATED_VALUES = 10**9


@click.command()
@click.argument("vectors", nargs=-1, type=click.Path(exists=True, dir_okay=False))
@profile_option
@click.option("--out", required=True, metavar="STEM", help="Name of the files to write.")
@click.option("--devices", type=click.IntRange(1, 2048), help="To generate.  [default: one a slot]")
@click.option("--values", type=click.IntRange(1), help=f"To generate.  [default: {DEFAULT_VALUES}]")
@click.option(
    "--channel",
    default="indoor",
    show_default=True,
    metavar="NAME",
    help="Or awgn, room, a published model such as tgn-d, or an installed one of your own.",
)
@click.option("--snr-db", type=float, help="Of all devices together.  [default: 15]")
@click.option(
    "--impair",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change the channel, as in max_cfo_hz=5e3. May be repeated.",
)
@click.option("--scale", type=float, help="Clip values to this.  [default: the largest magnitude]")
@click.option("--round", "round_id", type=click.IntRange(0, 65535), default=0, help="Round number.")
@click.option("--seed", type=SEED, default=0, show_default=True, help="Fixes every random draw.")
@override_options("code")
def simulate(
    vectors: tuple[str, ...],
    profile: str,
    out: str,
    devices: int | None,
    values: int | None,
    channel: str,
    snr_db: float | None,
    impair: tuple[str, ...],
    scale: float | None,
    round_id: int,
    seed: int,
    **flags: Any,
) -> None:
    """Record a round on simulated air.

    VECTORS are .npy files, one a device; without any, vectors are generated. Writes
    STEM.sigmf-data, STEM.sigmf-meta, and the mean that a receiver should get in STEM.expected.npy.
    """
    import numpy as np

    from aircomp import Simulation, load_profile, make_channel
    from aircomp.payload.framing import sendable_frame_count
    from aircomp.phy.transmitter import shape_of
    from aircomp.recordings.recording import write_recording
    from aircomp.recordings.source import DATA, META
    from aircomp.simulation.rounds import random_vectors

    settings = load_profile(profile, overrides_from(**flags))
    changes = parse_assignments("--impair", impair) | (
        {} if snr_db is None else {"snr_db": str(snr_db)}
    )
    air = make_channel(channel, **changes)
    stem = free_recording_stem(out)

    if vectors and (devices or values):
        raise InputError(
            "--devices and --values describe generated vectors; drop them or the files"
        )
    devices, values = devices or settings.frame.slots, values or DEFAULT_VALUES
    if devices * values > MAX_GENERATED_VALUES:
        raise InputError(
            f"over the limit of {MAX_GENERATED_VALUES} generated values; ask for fewer"
        )
    # Whatever can be refused is refused before the vectors take time and memory.
    Simulation([[0.0]] * (len(vectors) or devices), settings, air, scale=scale)
    sendable_frame_count(values, shape_of(settings).layout, settings.frame.value_bits)
    expected_path = Path(f"{stem}.expected.npy")
    refuse_existing(expected_path)
    require_writable(expected_path.parent)
    sent = _load_vectors(vectors) if vectors else random_vectors(devices, values, seed)
    simulation = Simulation(sent, settings, air, scale=scale, round_id=round_id, seed=seed)

    frame = settings.frame
    description = (
        f"simulated: {len(sent)} devices, {frame.slots} slots, {frame.code}, "
        f"{frame.symbols} symbols, version {frame.version}, {frame.modulation} at rate "
        f"{frame.rate}, network {settings.mac.network}, seed {seed}, {air}"
    )
    with new_file(expected_path) as expected:
        np.save(expected, simulation.expected_mean())
        chunks = tracked(simulation, "Simulating", simulation.frames)
        write_recording(Path(stem), chunks, settings, description)
    shown = click.format_filename(stem)
    click.echo(
        f"Devices: {len(sent)}, {len(sent[0])} values each, scale {simulation.scale:g}\n"
        f"Frames: {simulation.frames} at {air.snr_db:g} dB, "
        f"{simulation.sample_count / settings.radio.sample_rate:.3f} s of air\n"
        f"Wrote {shown}{DATA}, {shown}{META} and {shown}.expected.npy"
    )


def _load_vectors(paths: tuple[str, ...]) -> list["Vector"]:
    import numpy as np

    from aircomp.payload.quantizer import sendable_vector

    arrays: list[np.ndarray] = []
    for path in paths:
        arrays.append(load_array(path))
        if arrays[-1].squeeze().shape != arrays[0].squeeze().shape:
            raise InputError(
                f"{path} has shape {arrays[-1].shape} but {paths[0]} has {arrays[0].shape}; "
                "all devices of a round must send the same shape"
            )
    return [sendable_vector(array, path) for array, path in zip(arrays, paths, strict=True)]
