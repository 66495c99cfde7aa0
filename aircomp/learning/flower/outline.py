"""FedAvg's rules for tensors, on a link that carries only changes of floating-point numbers.

FedAvg never looks at the model that it sent out. So a reply may have other names, shapes and
types than that model, and two replies may differ in their types.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aircomp.errors import InputError
from aircomp.learning.tensors import Arrays, Layout, require_same_layout


@dataclass(frozen=True)
class Outline:
    """What the server knows of a node's model without the link."""

    shapes: dict[str, tuple[int, ...]]
    dtypes: dict[str, np.dtype]
    integers: Arrays
    """The integer and boolean tensors that it changed. Quantizing would spoil them."""

    @classmethod
    def of(cls, trained: Arrays, start: Arrays) -> Self:
        integers = {
            name: array
            for name, array in trained.items()
            if _is_whole(array.dtype) and not (name in start and np.array_equal(array, start[name]))
        }
        shapes = {name: array.shape for name, array in trained.items()}
        return cls(shapes, {name: array.dtype for name, array in trained.items()}, integers)

    def without_integers(self) -> Self:
        return replace(self, integers={})

    def fields(self) -> dict[str, Any]:
        """All but the integers, as a ConfigRecord can hold it."""
        return {
            "tensors": [*self.shapes],
            "shapes": [" ".join(map(str, shape)) for shape in self.shapes.values()],
            "dtypes": [dtype.str for dtype in self.dtypes.values()],
        }

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any], integers: Arrays) -> Self:
        shapes = [tuple(map(int, shape.split())) for shape in fields["shapes"]]
        return cls(
            dict(zip(fields["tensors"], shapes, strict=True)),
            dict(zip(fields["tensors"], map(np.dtype, fields["dtypes"]), strict=True)),
            integers,
        )

    def first_without_numbers(self) -> str | None:
        return next((n for n, dtype in self.dtypes.items() if dtype.kind not in "biufc"), None)


def require_alike(outlines: Mapping[int, Outline]) -> None:
    """`outlines` is by node."""
    layouts: list[tuple[Layout, str]] = []
    for node, outline in outlines.items():
        if (name := outline.first_without_numbers()) is not None:
            raise InputError(
                f"node {node}, tensor {name!r} holds {outline.dtypes[name]}; convert it to numbers"
            )
        layout = {n: (_float_shape(s, outline.dtypes[n]), True) for n, s in outline.shapes.items()}
        layouts.append((layout, f"node {node}"))
        require_same_layout(*layouts[-1], *layouts[0])


def as_floats(model: Arrays) -> Arrays:
    """A complex number becomes a pair."""
    return {
        name: np.stack([array.real, array.imag], axis=-1)
        if array.dtype.kind == "c"
        else array.astype(np.result_type(array, np.float32), copy=False)
        for name, array in model.items()
    }


def float_start(start: Arrays, outlines: Iterable[Outline]) -> Arrays:
    """What the nodes' `as_floats` are measured from. Its values are the same for any of them."""
    first, *others = outlines
    fitted = {}
    for name, shape in first.shapes.items():
        dtype = np.result_type(*(outline.dtypes[name] for outline in (first, *others)))
        old = start.get(name)
        kinds = "biufc" if dtype.kind == "c" else "biuf"
        if old is None or old.shape != shape or old.dtype.kind not in kinds:
            old = np.zeros(shape, dtype)
        fitted[name] = old.astype(np.result_type(old, dtype), copy=False)
    return as_floats(fitted)


def exact_means(
    start: Arrays, outlines: Mapping[int, Outline], samples: Mapping[int, float]
) -> Arrays:
    """Of the tensors that every node with samples has as integers."""
    counted = {node: outline for node, outline in outlines.items() if samples[node]}
    first, means = next(iter(outlines.values())), {}
    for name in first.shapes:
        if not all(_is_whole(outline.dtypes[name]) for outline in counted.values()):
            continue
        if any(name in outline.integers for outline in counted.values()):
            total = np.zeros(first.shapes[name])
            for node, outline in counted.items():
                tensor = outline.integers[name] if name in outline.integers else start[name].real
                total += tensor.astype(np.float64) * samples[node]
            means[name] = np.asarray(total / sum(samples.values()), _mean_dtype(outlines, name))
        elif _is_whole(start[name].dtype):
            means[name] = start[name]
        else:
            means[name] = start[name].real.astype(_mean_dtype(outlines, name))
    return means


def unchanged_integers(start: Arrays, floats: Arrays, outlines: Mapping[int, Outline]) -> Arrays:
    """In place of `exact_means` under `private`, where integers cross the link as floats."""
    return {
        name: old
        for name, old in start.items()
        if name in floats
        and all(
            _is_whole(kind) for kind in (old.dtype, *(o.dtypes[name] for o in outlines.values()))
        )
        and np.array_equal(old, floats[name])
    }


def like_fedavg(floats: Arrays, exact: Arrays, outlines: Mapping[int, Outline]) -> Arrays:
    """The next model, with FedAvg's order and types. `outlines` is in the order of the replies."""
    first, model = next(iter(outlines.values())), {}
    for name, dtype in first.dtypes.items():
        if name in exact:
            model[name] = exact[name]
        elif dtype.kind == "c":
            model[name] = np.empty(first.shapes[name], _mean_dtype(outlines, name))
            model[name].real, model[name].imag = floats[name][..., 0], floats[name][..., 1]
        else:
            model[name] = floats[name].astype(_mean_dtype(outlines, name), copy=False)
    return model


def _is_whole(dtype: np.dtype) -> bool:
    return dtype.kind in "biu"


def _mean_dtype(outlines: Mapping[int, Outline], name: str) -> np.dtype:
    """FedAvg adds to the first reply's weighted tensor in place, which a scalar does not allow."""
    first, *others = outlines.values()
    deciding = [first] if first.shapes[name] else [first, *others]
    return np.result_type(*(np.result_type(outline.dtypes[name], 0.5) for outline in deciding))


def _float_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
    return (*shape, 2) if dtype.kind == "c" else shape
