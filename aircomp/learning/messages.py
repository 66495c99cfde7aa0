"""What a device and the server tell each other over IP, before an update goes on the air.

Readers skip unknown fields, so a message has the lowest version whose readers cannot misread it.
Those of a private round, or with a user's quantizer, have version 3.
"""

import hashlib
from typing import Annotated, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from aircomp.errors import InputError
from aircomp.learning.coding import BUILT_IN_QUANTIZER
from aircomp.learning.privacy.groups import LARGEST_MINIMUM, MAX_GROUP
from aircomp.payload.levels import MAX_VALUE_BITS

FORMAT_VERSION = 3

SINGLE, LONG = np.dtype("<f4"), np.dtype("<i8")

ValueBits = Annotated[int, Meta(ge=1, le=MAX_VALUE_BITS)]


class _Versioned(Struct, frozen=True, kw_only=True, omit_defaults=True):
    version: int


class FloatTensor(Struct, frozen=True, array_like=True, tag=0):
    shape: tuple[Annotated[int, Meta(ge=0)], ...]
    low: float
    high: float
    """The extremes of the trained tensor."""
    magnitudes: bytes
    """Each block's largest change, or under `rotate` its RMS change, as `SINGLE`.

    A private report has one for all blocks, or none.
    """


class IntegerTensor(Struct, frozen=True, array_like=True, tag=1):
    shape: tuple[Annotated[int, Meta(ge=0)], ...]
    changes: bytes
    """As `LONG`; empty if nothing changed, and in a private report."""


class Membership(Struct, frozen=True, kw_only=True):
    public_key: bytes
    min_group: Annotated[int, Meta(ge=2, le=LARGEST_MINIMUM)]


class Report(_Versioned, frozen=True, kw_only=True):
    """From a device."""

    samples: Annotated[float, Meta(ge=0, le=1e18)]
    tensors: dict[str, FloatTensor | IntegerTensor]
    spare: dict[str, str | None] = {}
    """What it need not send: None for an unchanged tensor, or the first with the same change."""
    rotate: bool = False
    error_feedback: bool = False
    device: str = ""
    """Under `rotate`, so that devices with equal updates still have different digests."""
    filled: dict[str, bytes] = {}
    """A bit for each non-finite value of a starting tensor: whether it has become a number."""
    private: Membership | None = None
    quantizer: str = BUILT_IN_QUANTIZER


class Rotation(Struct, frozen=True, kw_only=True):
    seed: Annotated[int, Meta(ge=0)]
    clip: Annotated[float, Meta(gt=0, le=100)]
    """In scales."""
    reports: Annotated[list[bytes], Meta(min_length=1)]
    """The digest of each sender's report, by which it finds its place among them."""


class OwnQuantizing(Struct, frozen=True, kw_only=True):
    name: Annotated[str, Meta(max_length=64)]
    seed: Annotated[int, Meta(ge=0)]


class Masking(Struct, frozen=True, kw_only=True):
    groups: list[Annotated[list[bytes], Meta(max_length=MAX_GROUP)]]
    """The members' public keys."""
    exact: list[str]
    """The tensors that are sent as words, in that order."""


class Scales(_Versioned, frozen=True, kw_only=True):
    """From the server, the same to every device."""

    most_samples: Annotated[float, Meta(gt=0)]
    scales: dict[str, bytes]
    """One `SINGLE` a block, for the tensors that are sent, in that order."""
    value_bits: ValueBits | None = None
    rotation: Rotation | None = None
    masking: Masking | None = None
    quantizer: OwnQuantizing | None = None


Message = TypeVar("Message", Report, Scales)


def digest_of(report: bytes) -> bytes:
    return hashlib.sha256(report).digest()[:8]


def encode(message: Report | Scales) -> bytes:
    return msgspec.msgpack.encode(message)


def decode(raw: bytes, kind: type[Message], what: str) -> Message:
    try:
        version = msgspec.msgpack.decode(raw, type=_Versioned).version
        if 1 <= version <= FORMAT_VERSION:
            return msgspec.msgpack.decode(raw, type=kind)
    except (msgspec.DecodeError, TypeError, UnicodeDecodeError):
        raise damaged(what) from None
    raise InputError(
        f"{what} has format version {version}, and this release reads 1 to {FORMAT_VERSION}; "
        "install the same aircomp on the server and the devices"
    )


def damaged(what: str) -> InputError:
    return InputError(f"{what} is damaged or is something else; pass on its bytes unchanged")
