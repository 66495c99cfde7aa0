"""Checks what a user's own code returned."""

from typing import Any

import numpy as np

from aircomp.errors import InputError


def returned_array(
    value: Any, shape: tuple[int, ...], who: str, *, kinds: str = "biuf", allow_nan: bool = False
) -> np.ndarray:
    """`value` as a NumPy array of finite numbers, if it has that shape and one of those kinds."""
    array = array_or_none(value)
    if array is None or array.shape != shape or array.dtype.kind not in kinds:
        found = briefly(value) if array is None else f"{array.dtype} of shape {array.shape}"
        numbers = "complex" if "c" in kinds else "real" if "f" in kinds else "whole"
        raise InputError(f"{who} returned {found}; return {numbers} numbers of shape {shape}")
    if np.isinf(array).any() or (not allow_nan and np.isnan(array).any()):
        raise InputError(f"{who} returned NaN or infinity; return finite numbers")
    return array


def array_or_none(value: Any) -> np.ndarray | None:
    """Lists and PyTorch tensors count as arrays too."""
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biufc" else None


def briefly(value: object) -> str:
    return " ".join(repr(value)[:80].split())
