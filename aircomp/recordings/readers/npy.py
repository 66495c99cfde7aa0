"""An array from `numpy.save`. Nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from numpy.lib import format as npy_format

from aircomp.recordings.blobs import Blob, DamageError, damaged_header
from aircomp.recordings.readers.arrays import PIECE_SAMPLES, array_source, time_axis
from aircomp.recordings.signatures import NUMPY
from aircomp.recordings.source import Source

_HEADER_BYTES = 2**14


def read(blob: Blob) -> Source:
    head = io.BytesIO(blob.head(_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first = npy_format.read_magic(head) == (1, 0)
            reader = (
                npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
            )
            shape, is_fortran, dtype = reader(head)
    except Exception as error:  # a damaged header surfaces as many kinds of parsing error
        raise damaged_header(blob, NUMPY, error) from None
    first = head.tell()

    def pieces() -> Iterator[np.ndarray]:
        """Each row that lies along time has a reader of its own. A map would not stay flat."""
        axis, stored = time_axis(shape), shape
        if is_fortran:
            axis, stored = len(shape) - 1 - axis, shape[::-1]
        step = math.prod(stored[axis + 1 :]) * dtype.itemsize
        with ExitStack() as stack:
            rows = [stack.enter_context(blob.reader()) for _ in range(math.prod(stored[:axis]))]
            for number, row in enumerate(rows):
                row.skip(first + number * stored[axis] * step)
            for start in range(0, stored[axis], PIECE_SAMPLES):
                wanted = min(stored[axis] - start, PIECE_SAMPLES)
                found = [row.read(wanted * step) for row in rows]
                count = min(map(len, found)) // step
                piece = np.frombuffer(b"".join(row[: count * step] for row in found), dtype)
                piece = piece.reshape(*stored[:axis], count, *stored[axis + 1 :])
                yield piece.T if is_fortran else piece
                if count < wanted:
                    raise DamageError("it ends early")

    return array_source(blob.name, NUMPY, shape, dtype, pieces)
