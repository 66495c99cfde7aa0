"""Named arrays, or a PyTorch state_dict, as NumPy arrays and back. PyTorch is never imported."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from aircomp.errors import InputError, located, require_instance

State = Mapping[str, Any]
"""A model's tensors by name."""

Arrays = dict[str, np.ndarray]
Layout = dict[str, tuple[tuple[int, ...], bool]]
"""Each tensor's shape, and whether it holds floating-point numbers."""


def as_arrays(state: State, owner: str, *, finite: bool = True) -> Arrays:
    """The tensors of `state`, if all are real and, if asked, finite. Errors name `owner`."""
    with located(owner):
        require_instance(state, Mapping, "a state_dict, or a dict of named arrays")
    if not state:
        raise InputError(f"{owner} has no tensors; give a state_dict, or a dict of named arrays")
    for name in state:
        if not isinstance(name, str):
            raise InputError(f"{owner} has a tensor called {name!r}; name tensors with strings")
    return {
        name: _as_array(value, f"{owner}, tensor {name!r}", finite) for name, value in state.items()
    }


def require_finite(array: np.ndarray, where: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        first = tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
        raise NotFiniteError(
            f"{where} holds {array[first]} at index {list(first)} ({array.size - finite.sum()} of "
            f"{array.size} values are not finite); if training diverged, lower the learning rate; "
            "if it is a constant, have it in the starting model too"
        )


class NotFiniteError(InputError):
    """Training has diverged."""


def layout_of(arrays: Arrays) -> Layout:
    return {name: (array.shape, array.dtype.kind == "f") for name, array in arrays.items()}


def require_same_layout(found: Layout, owner: str, expected: Layout, reference: str) -> None:
    remedy = "every device must train the same model"
    for name in [*expected, *found]:
        if name not in found:
            raise InputError(f"{owner} lacks the tensor {name!r} that {reference} has; {remedy}")
        if name not in expected:
            raise InputError(f"{owner} has a tensor {name!r} that {reference} lacks; {remedy}")
        (shape, is_float), (expected_shape, expects_float) = found[name], expected[name]
        if shape != expected_shape:
            raise InputError(
                f"{owner}, tensor {name!r} has shape {shape}, but {reference} has "
                f"{expected_shape}; {remedy}"
            )
        if is_float != expects_float:
            kinds = ("integers", "floating-point numbers")
            raise InputError(
                f"{owner}, tensor {name!r} holds {kinds[is_float]}, but {reference} has "
                f"{kinds[expects_float]}; convert one of them"
            )


def shaped_like(values: np.ndarray, model: Any) -> Any:
    """`values` with the type, precision and device of the tensor `model`."""
    if _is_torch(model):
        return sys.modules["torch"].from_numpy(np.asarray(values)).to(model.device, model.dtype)
    return np.asarray(values, np.asarray(model).dtype)


def _is_torch(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _as_array(value: Any, where: str, finite: bool) -> np.ndarray:
    try:
        if _is_torch(value):
            if value.numel() <= 1:
                # A tensor that NumPy has seen can never be resized, and placeholders must be.
                value = value.clone()
            # NumPy has no bfloat16.
            is_short = value.is_floating_point() and value.element_size() < 4
            value = (value.float() if is_short else value).numpy(force=True)
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"{where} is not a dense array; convert it to one") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{where} holds {array.dtype}; convert it to real numbers")
    if finite:
        require_finite(array, where)
    return array
