"""What changes are measured from, where the starting model has no number to subtract.

An attention mask holds -inf for good. A fresh quantization-aware model holds infinities, and
vectors of one value or none, until its first batch fills them in. Both count as zeros.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from aircomp.learning import messages
from aircomp.learning.tensors import Arrays, Layout, require_finite
from aircomp.support.arrays import Flags


def grown(start: Arrays, layout: Layout) -> Arrays:
    """`start`, with zeros for each placeholder that is a longer vector in `layout`."""
    result = dict(start)
    for name, old in start.items():
        shape, _ = layout.get(name, (old.shape, None))
        if old.shape in ((0,), (1,)) and len(shape) == 1 and shape[0] > old.size:
            result[name] = np.broadcast_to(np.zeros((), old.dtype), shape)
    return result


def zeroed(arrays: Arrays) -> Arrays:
    """With zeros for what is not finite."""
    return {
        name: array if np.isfinite(array).all() else np.nan_to_num(array, posinf=0, neginf=0)
        for name, array in arrays.items()
    }


def filled_in(trained: Arrays, start: Arrays, owner: str) -> dict[str, bytes]:
    """A bit for each non-finite value of `start`: whether training made it a number.

    Tensors with no such bit set are left out. Any new non-finite value is an error.
    """
    filled = {}
    for name, new in trained.items():
        old = start.get(name, np.zeros((), new.dtype))
        is_blank = ~np.isfinite(old)
        if is_blank.any():
            is_kept = is_blank & ((new == old) | (np.isnan(new) & np.isnan(old)))
            new = np.where(is_kept, 0, new)
            if (bits := ~is_kept[is_blank]).any():
                filled[name] = np.packbits(bits).tobytes()
        require_finite(new, f"{owner}, tensor {name!r}")
    return filled


def with_blanks(
    name: str,
    new: np.ndarray,
    old: np.ndarray,
    arrived: Flags | bool,
    filled: Iterable[Mapping[str, bytes]],
) -> np.ndarray:
    """`new`, with the non-finite values of `old` unless all devices' numbers for them arrived."""
    is_blank = ~np.isfinite(old).reshape(-1)
    if not (blanks := int(is_blank.sum())):
        return new
    by_device = [np.frombuffer(device.get(name, b""), np.uint8) for device in filled]
    if any(len(bits) not in (0, -(-blanks // 8)) for bits in by_device):
        raise messages.damaged(f"a report of the tensor {name!r}")
    is_filled = np.zeros(old.size, np.bool_)
    if by_device and all(map(len, by_device)):
        is_filled[is_blank] = np.unpackbits(np.bitwise_and.reduce(by_device), count=blanks)
    return np.where(is_blank & ~(is_filled & arrived), old.reshape(-1), new.reshape(-1))


def blank_like(tensors: list[np.ndarray]) -> np.ndarray:
    """Stands in for an unknown start: zeros, but for infinities that several devices all have."""
    first, *others = tensors
    is_shared = np.isinf(first) & bool(others)
    for other in others:
        is_shared &= other == first
    return np.where(is_shared, first, np.zeros((), first.dtype))
