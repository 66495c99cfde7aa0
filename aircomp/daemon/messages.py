"""The JSON of API version 1. The OpenAPI description is generated from these."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

State = Literal["queued", "running", "storing", "done", "failed", "cancelled"]
FINAL_STATES = ("done", "failed", "cancelled")
Mode = Literal["passive", "rounds", "replay"]


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class NewRound(Struct, frozen=True, forbid_unknown_fields=True):
    """Without a scale, the daemon adapts one from earlier rounds' clip counts."""

    devices: list[int]
    length: int
    scale: float | None = None
    value_bits: Annotated[int, Meta(description="By default the profile's.")] | None = None


class Group(Struct, frozen=True, kw_only=True):
    """Devices that were asked to send together, and how."""

    devices: list[int]
    modulation: str
    rate: str
    symbols: int
    target_snr_db: float
    frames_sent: int
    frames_failed: int


class Round(Struct, frozen=True, kw_only=True):
    """Fields that are not known yet are null. A listening daemon never learns who sent."""

    id: str
    state: State
    round_id: Annotated[int, Meta(description="The number on the air.")]
    length: int
    scale: float | None = None
    devices: list[int] | None = None
    created: str
    finished: str | None = None
    problem: str | None = None
    file: Annotated[str, Meta(description="Set once the aggregate is on disk.")] | None = None
    values_missing: int | None = None
    values_unverified: int | None = None
    clipped_values: int | None = None
    complete_devices: list[int] | None = None
    partial_devices: list[int] | None = None
    missing_devices: list[int] | None = None
    next_scale: float | None = None
    statistics: dict[str, int | float] | None = None
    groups: Annotated[list[Group], Meta(description="What an adaptive round chose.")] | None = None


class RoundList(Struct, frozen=True):
    """Newest first."""

    rounds: list[Round]


class Health(Struct, frozen=True, kw_only=True):
    healthy: bool
    problems: Annotated[dict[str, str], Meta(description="By part: radio, storage or receiver.")]
    stream_restarts: int
    reopens: int


class Link(Struct, frozen=True, kw_only=True):
    """A sender's latest frame. The device is null when only the slot is known."""

    device: int | None
    slot: int
    snr_db: float
    power_db: float
    delay_samples: float
    cfo_hz: float
    clock_ppm: float
    decoded: bool = True


class Room(Struct, frozen=True, kw_only=True):
    """Two running counts, and what disturbed the latest frame in which a device was heard."""

    interfered_frames: int
    partial_frames: Annotated[int, Meta(description="Accepted without a device that was heard.")]
    interference_db: Annotated[float, Meta(description="Over the devices' power.")] | None
    interfered_fraction: float
    doppler_hz: float
    antenna_snr_db: Annotated[
        list[float | None], Meta(description="Empty for one antenna; null for one that is dead.")
    ]


class Status(Struct, frozen=True, kw_only=True):
    version: str
    mode: Mode
    source: str
    decoder: str
    uptime_seconds: float
    health: Health
    replay_finished: bool
    reload_error: Annotated[str, Meta(description="Why the last reload was refused.")] | None
    radio: dict[str, int]
    frames: dict[str, int]
    frame_problems: dict[str, int]
    rounds: dict[str, int]
    links: list[Link]
    offset_hz: Annotated[float, Meta(description="The devices' common carrier offset.")]
    room: Room


class Problem(Struct, frozen=True):
    """The cause and the remedy."""

    error: str
