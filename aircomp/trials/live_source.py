"""Triggers rounds of test vectors, and keeps the samples of each frame's first transmission."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from aircomp.errors import RadioError
from aircomp.mac.radios import is_simulated
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import checked_request
from aircomp.mac.testbed.simulated import simulated_devices
from aircomp.mac.trigger import Trigger
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Block
from aircomp.support.arrays import Complex, samples_shape
from aircomp.trials.kept_iq import keep_round, note_path
from aircomp.trials.known_frames import SCALE, frame_values
from aircomp.trials.point import Point

_MARGIN_SAMPLES = 1000  # around a frame's scheduled place: the server's own tolerance
# The roll call repeats frame 0 until it is heard, so counting that frame would flatter the link.
_ROLL_CALL_FRAMES = 1
_ATTEMPTS = 3


def missing_rounds(points: Iterable[Point], folder: Path) -> list[tuple[Point, list[Path]]]:
    """For each distinct setting of the air, the rounds that are still to be recorded."""
    longest: dict[Path, Point] = {}
    for point in sorted(points, key=lambda point: point.batches):
        longest[note_path(folder, point, 0)] = point
    wanted = [(p, [note_path(folder, p, b) for b in range(p.batches)]) for p in longest.values()]
    missing = [(point, [path for path in paths if not path.exists()]) for point, paths in wanted]
    return [(point, paths) for point, paths in missing if paths]


def record_rounds(
    point: Point, paths: list[Path], seed: int, on_round: Callable[[], object]
) -> None:
    profile = with_overrides(point.profile, {"mac.max_attempts": 1})
    devices, frames = range(profile.frame.slots), point.batch_frames + _ROLL_CALL_FRAMES
    request = checked_request(profile, devices, frames * frame_values(profile), SCALE)
    windows: dict[int, Complex] = {}
    latest: Trigger

    def on_burst(trigger: Trigger, tick: int, blocks: list[Block]) -> None:
        nonlocal latest
        latest = trigger
        for place, index in enumerate(trigger.indices):
            if index >= _ROLL_CALL_FRAMES and None not in trigger.devices:
                first = tick + trigger.start_delay + place * trigger.spacing - _MARGIN_SAMPLES
                length = trigger.shape.samples + 2 * _MARGIN_SAMPLES
                windows.setdefault(index, _cut(blocks, first, length, profile.radio.antennas))

    with ObservedServer(profile, Observers(on_burst=on_burst)) as server:
        for path in paths:
            round_id = int(np.random.default_rng([seed, *path.name.encode()]).integers(2**32))
            for _ in range(_ATTEMPTS):
                windows.clear()
                with (
                    simulated_devices(profile, request) if is_simulated(profile) else nullcontext()
                ):
                    result = server.run_round(
                        devices, request.length, scale=SCALE, round_id=round_id
                    )
                if len(windows) == point.batch_frames:
                    break
            else:
                cause = result.problem or (
                    f"not all of devices 0 to {devices[-1]} answered; start each with `aircomp "
                    "device --test-vector --id N`, or raise mac.target_snr"
                )
                raise RadioError(f"{cause}. The same command then resumes the trial")
            keep_round(path, point, latest, frames, windows)
            on_round()


def _cut(blocks: list[Block], first: int, length: int, antennas: int) -> Complex:
    """Samples that the radio dropped are zeros."""
    window = np.zeros(samples_shape(antennas, length), np.complex64)
    for block in blocks:
        start, end = max(block.start, first), min(block.end, first + length)
        if start < end:
            window[..., start - first : end - first] = block.since(start).samples[
                ..., : end - start
            ]
    return window
