"""What measuring gives: a record for each frame, in batches. These are stored in the journal."""

from msgspec import Struct


class FrameRecord(Struct, frozen=True, array_like=True):
    bits: int
    wrong_bits: int
    is_detected: bool
    error_energy: float
    """Of the summed levels, against `signal_energy`."""
    signal_energy: float
    iterations: float
    decode_seconds: float
    receive_seconds: float
    snr_db: float | None
    """As the receiver saw it."""


class Snapshot(Struct, frozen=True):
    """One frame's channel as the receiver saw it, for the figures."""

    amplitudes: list[list[float]]
    """(user, data subcarrier)"""
    phase_counts: list[int]
    """A histogram from -pi to pi of the phase between each pair of users."""
    constellation: list[tuple[float, float]]
    """The symbols of one subcarrier over the first user's gain."""


class Batch(Struct, frozen=True):
    point: int
    number: int
    processor: str
    frames: list[FrameRecord]
    snapshot: Snapshot | None
