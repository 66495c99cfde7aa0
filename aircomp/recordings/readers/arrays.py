"""Samples in an array of any usual shape: time is its longest axis."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from aircomp.errors import InputError
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.recordings.source import NUMBERS, Fact, Source

Pieces = Callable[[], Iterator[np.ndarray]]
"""The array, cut along its longest axis."""

PIECE_SAMPLES = 2**15


def time_axis(shape: tuple[int, ...]) -> int:
    return shape.index(max(shape))


def array_source(
    name: str, kind: str, shape: tuple[int, ...], dtype: np.dtype, pieces: Pieces
) -> Source:
    """Real numbers are taken in pairs, as I and Q."""
    axis, length = (time_axis(shape), max(shape)) if shape else (0, 0)
    component, parts = _component_of(dtype)
    rails = parts * math.prod(shape) // max(length, 1)
    if (
        component is None
        or length < 2
        or not (rails == 1 or rails in range(2, 2 * MAX_ANTENNAS + 1, 2))
    ):
        raise InputError(
            f"{name} is {kind} that holds {str(dtype)[:60]} of shape {shape}; save complex "
            f"samples, or columns of I and Q, for up to {MAX_ANTENNAS} antennas"
        )
    stored = component.kind + str(8 * component.itemsize)
    is_kept = stored in ("f32", "i8", "i16", "i32", "u8", "u16", "u32")
    target = component.newbyteorder("<") if is_kept else np.dtype("<f8")

    def blocks(_: int) -> Iterator[bytes]:
        for piece in pieces():
            ordered = np.ascontiguousarray(np.moveaxis(piece, axis, 0)).view(component)
            if ordered.ndim == 3 and parts == 1 and ordered.shape[2] > 2:  # (time, rail, antenna)
                ordered = ordered.swapaxes(1, 2)
            with np.errstate(all="ignore"):
                yield ordered.astype(target, copy=False).tobytes()

    return Source(
        name=name,
        kind=kind,
        blocks=blocks,
        size=length * rails * target.itemsize,
        datatype=Fact(f"c{stored if is_kept else 'f64'}", NUMBERS),
        antennas=max(rails // 2, 1),
        is_parsed=True,
        notes=("it holds one row of real numbers; taking them as I, Q, I, Q",) * (rails == 1),
    )


def sliced(array: np.ndarray) -> Iterator[np.ndarray]:
    """Also of an array on disk, which is then read piece by piece."""
    axis = time_axis(array.shape)
    for first in range(0, array.shape[axis], PIECE_SAMPLES):
        yield array[(slice(None),) * axis + (slice(first, first + PIECE_SAMPLES),)]


def _component_of(dtype: np.dtype) -> tuple[np.dtype | None, int]:
    """The type of one number, and how many an element has."""
    if dtype.kind == "c":
        return np.zeros(0, dtype).real.dtype, 2
    if dtype.names and len(dtype.names) == 2 and dtype[0] == dtype[1]:
        is_packed = dtype[0].kind in "iuf" and dtype.itemsize == 2 * dtype[0].itemsize
        return dtype[0] if is_packed else None, 2
    return dtype if dtype.kind in "iuf" else None, 1
