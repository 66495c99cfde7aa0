"""A folder of live rounds: for each, a SigMF recording and a note of what was sent."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from aircomp.errors import InputError
from aircomp.mac.trigger import Trigger
from aircomp.profile import Profile
from aircomp.recordings.recording import stored_bytes, write_recording
from aircomp.recordings.sample_formats import parse_format
from aircomp.recordings.source import DATA, META
from aircomp.support.arrays import Complex
from aircomp.support.storage import new_file
from aircomp.trials.known_frames import KnownFrame, known_frame
from aircomp.trials.point import Point

_AIR_SECTIONS = ("radio.", "mac.", "air.")
_Count = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]


class RoundNote(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1] = 1
    settings: dict[str, Any]
    round_id: _Count
    round_tag: _Count = 0
    frames_in_vector: Annotated[int, msgspec.Meta(ge=1, le=1024)]
    indices: list[_Count]
    """Which of the vector's frames each equal part of the recording holds."""
    sha256: str


@dataclass(frozen=True)
class KeptRound:
    note: RoundNote
    windows: Complex
    """(frame, sample), or (antenna, frame, sample)."""

    def frame(self, place: int, profile: Profile) -> tuple[KnownFrame, Complex]:
        note = self.note
        sent = known_frame(
            profile, note.round_id, note.indices[place], note.frames_in_vector, note.round_tag
        )
        return sent, np.ascontiguousarray(self.windows[..., place, :])


def air_settings(point: Point) -> dict[str, Any]:
    """Points that agree on these are decoded from the same samples."""
    chosen = {name: v for name, v in point.chosen.items() if name.startswith(_AIR_SECTIONS)}
    frame = {f"frame.{name}": v for name, v in msgspec.structs.asdict(point.profile.frame).items()}
    if point.profile.frame.version == 1:  # notes from before these settings keep their names
        del frame["frame.version"], frame["frame.modulation"], frame["frame.rate"]
    else:
        frame["mac.network"] = point.profile.mac.network
    if point.profile.radio.antennas > 1:
        chosen["radio.antennas"] = point.profile.radio.antennas
    return chosen | frame | {"radio.sample_rate": point.profile.radio.sample_rate}


def note_path(folder: Path, point: Point, batch: int) -> Path:
    digest = hashlib.sha256(msgspec.json.encode(air_settings(point), order="sorted")).hexdigest()
    return folder / f"{digest[:12]}-{batch:06}.json"


def round_files(note: Path) -> list[Path]:
    return [note, note.with_suffix(DATA), note.with_suffix(META)]


def keep_round(
    path: Path, point: Point, trigger: Trigger, frames_in_vector: int, windows: dict[int, Complex]
) -> None:
    """The note appears last, so it marks a whole round."""
    for left_over in round_files(path)[1:]:
        left_over.unlink(missing_ok=True)
    samples = np.concatenate(list(windows.values()), axis=-1)
    write_recording(path.with_suffix(""), [samples], point.profile, "Test vectors of a live trial")
    note = RoundNote(
        settings=air_settings(point),
        round_id=trigger.round_id,
        round_tag=trigger.round_tag,
        frames_in_vector=frames_in_vector,
        indices=list(windows),
        sha256=hashlib.sha256(stored_bytes(samples)).hexdigest(),
    )
    with new_file(path) as file:
        file.write(msgspec.json.encode(note))


def read_note(folder: Path, point: Point, batch: int) -> RoundNote:
    path = note_path(folder, point, batch)
    if not all(file.is_file() for file in round_files(path)[:2]):
        settings = ", ".join(f"{name} {value}" for name, value in air_settings(point).items())
        raise InputError(
            f"{folder} holds {batch * point.batch_frames} frames with {settings}, and the trial "
            f"asks for {point.method.max_frames}; name the iq folder of a live trial, keep its "
            "frame, radio and mac settings, and ask for no more than its max_frames"
        )
    try:
        note = msgspec.json.decode(path.read_bytes(), type=RoundNote)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"cannot use {path} ({error}); copy it again") from None
    if len(note.indices) != point.batch_frames or max(note.indices) >= note.frames_in_vector:
        raise InputError(f"{path} lists the wrong frames; copy it again")
    return note


def read_round(folder: Path, point: Point, batch: int) -> KeptRound:
    note, path = read_note(folder, point, batch), note_path(folder, point, batch).with_suffix(DATA)
    raw = path.read_bytes()
    if hashlib.sha256(raw).hexdigest() != note.sha256:
        raise InputError(f"{path} has changed since it was recorded; copy it again")
    samples = parse_format("cf32_le", point.profile.radio.antennas).decode(raw)
    return KeptRound(note, samples.reshape(*samples.shape[:-1], len(note.indices), -1))
