"""What a device and the server tell each other over IP, before an update goes on the air."""

from typing import Annotated, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from aircomp.errors import InputError

FORMAT_VERSION = 1
BLOCK_VALUES = 1024
"""How many values of a tensor share a scale."""

SINGLE, LONG = np.dtype("<f4"), np.dtype("<i8")


class _Versioned(Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION


class FloatTensor(Struct, frozen=True, array_like=True, tag=0):
    shape: tuple[Annotated[int, Meta(ge=0)], ...]
    low: float
    high: float
    """The extremes of the trained tensor."""
    peaks: bytes
    """The largest change in each block, as `SINGLE`."""


class IntegerTensor(Struct, frozen=True, array_like=True, tag=1):
    shape: tuple[Annotated[int, Meta(ge=0)], ...]
    changes: bytes
    """As `LONG`; empty if nothing changed."""


class Report(_Versioned, frozen=True, kw_only=True):
    """From a device."""

    samples: Annotated[float, Meta(ge=0, le=1e18)]
    tensors: dict[str, FloatTensor | IntegerTensor]


class Scales(_Versioned, frozen=True, kw_only=True):
    """From the server, the same to every device."""

    most_samples: Annotated[float, Meta(gt=0)]
    scales: dict[str, bytes]
    """One `SINGLE` a block, for the tensors in the order in which they are sent."""


Message = TypeVar("Message", Report, Scales)


def block_count(values: int) -> int:
    return -(-values // BLOCK_VALUES)


def encode(message: Report | Scales) -> bytes:
    return msgspec.msgpack.encode(message)


def decode(raw: bytes, kind: type[Message], what: str) -> Message:
    try:
        version = msgspec.msgpack.decode(raw, type=_Versioned).version
        if version == FORMAT_VERSION:
            return msgspec.msgpack.decode(raw, type=kind)
    except (msgspec.DecodeError, TypeError, UnicodeDecodeError):
        raise damaged(what) from None
    raise InputError(
        f"{what} has format version {version}, and this release reads {FORMAT_VERSION}; "
        "install the same aircomp on the server and the devices"
    )


def damaged(what: str) -> InputError:
    return InputError(f"{what} is damaged or is something else; pass on its bytes unchanged")
