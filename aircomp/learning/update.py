"""A device's side of a round."""

import hashlib
import numbers
from collections.abc import Mapping

import numpy as np

from aircomp.errors import InputError, require_instance
from aircomp.learning import messages
from aircomp.learning.baseline import filled_in, grown, zeroed
from aircomp.learning.blocks import Blocks, block_sizes
from aircomp.learning.coding import Coding, checked_coding
from aircomp.learning.messages import LONG, SINGLE, FloatTensor, IntegerTensor, Rotation, Scales
from aircomp.learning.rotation import RotatedQuantizer
from aircomp.learning.tensors import (
    Arrays,
    State,
    as_arrays,
    layout_of,
    require_finite,
    require_same_layout,
)
from aircomp.payload.levels import Levels, as_levels
from aircomp.support.arrays import Floats

START = "the starting model"

_SCALES = "the server's scales"
_OF_THIS_ROUND = "use those of the round that this update was reported to"
# Of a block's new change. Old errors must not swell the scale that all devices share.
_LARGEST_RESIDUAL = 2.0


class Update:
    """What a device changed by training the model `start` on `samples` examples.

    Send `report` to the server. It answers with its plan's `scales`; put `vector(scales)` on the
    air. `device` names the device in errors. `rotate` must be the plan's, as must `value_bits` if
    it is given. For error feedback, pass the last update's `residual`, or at first {}.
    """

    def __init__(
        self,
        trained: State,
        samples: float = 1,
        *,
        start: State | None = None,
        device: object = None,
        value_bits: int | None = None,
        rotate: bool = False,
        residual: State | None = None,
    ) -> None:
        self._owner = owner = "this device" if device is None else f"device {device}"
        if not isinstance(samples, numbers.Real) or not 0 <= float(samples) <= 1e18:
            raise InputError(f"{owner} has {samples!r} samples; give a number from 0 to 1e18")
        coding = checked_coding(value_bits, rotate, residual is not None)
        self._coding: Coding = coding
        arrays = as_arrays(trained, owner, finite=False)
        before = {} if start is None else as_arrays(start, START, finite=False)
        if before := grown(before, layout_of(arrays)):
            require_same_layout(layout_of(arrays), owner, layout_of(before), START)
        filled = filled_in(arrays, before, owner)
        arrays, before = zeroed(arrays), zeroed(before)
        self.residual: Arrays = {} if residual is None else _checked(residual, arrays, owner)
        """Under error feedback, what quantizing has left out. `vector` renews it."""

        self._samples: float = float(samples)
        self._changes: dict[str, Floats] = {}
        tensors: dict[str, FloatTensor | IntegerTensor] = {}
        for name, array in arrays.items():
            old = before.get(name, np.zeros((), array.dtype))
            if array.dtype.kind == "f":
                change = _float_change(
                    array, old, f"{owner}, tensor {name!r}, as a float32 change,"
                )
                if name in self.residual:
                    change = _with_residual(change, self.residual[name])
                self._changes[name] = change
                tensors[name] = _describe(array, change, coding.rotate)
            else:
                steps = np.asarray(array.astype(LONG) - old.astype(LONG), LONG)
                tensors[name] = IntegerTensor(array.shape, steps.tobytes() if steps.any() else b"")
        self._spare: dict[str, str | None] = _spare_among(self._changes)
        report = messages.Report(
            version=2 if coding.rotate else 1,
            samples=self._samples,
            tensors=tensors,
            spare=self._spare,
            rotate=coding.rotate,
            error_feedback=coding.error_feedback,
            device=ascii(owner) if coding.rotate else "",
            filled=filled,
        )
        self.report: bytes = messages.encode(report)

    def vector(self, scales: bytes) -> Floats | Levels:
        """The weighted changes, each over its block's scale. Send them with a scale of 1.

        Under `rotate` they come as levels, which frames carry as they are.
        """
        plan = messages.decode(scales, Scales, _SCALES)
        self._require_own(plan)
        changes = [self._changes[name] for name in plan.scales]
        blocks = Blocks(map(len, changes), self._coding.rotate)
        if not blocks.length:
            self.residual = {}
            return np.zeros(int(bool(self._spare)), np.float32)  # see RoundPlan.length
        weight = self._samples / plan.most_samples
        divisors = blocks.spread(np.frombuffer(b"".join(plan.scales.values()), SINGLE))
        vector = np.zeros(blocks.length, np.float32)
        np.divide(np.concatenate(changes) * weight, divisors, out=vector, where=divisors > 0)
        if not plan.rotation:
            return np.clip(vector, -1, 1, out=vector)  # rounding can overshoot

        if plan.value_bits is None:
            raise messages.damaged(_SCALES)
        quantizer = RotatedQuantizer(blocks, plan.rotation, plan.value_bits)
        place, has_feedback = self._place_in(plan.rotation), self._coding.error_feedback
        # Feedback makes up for clipping in the next round, with less error than a gain does.
        levels = quantizer.levels(vector, place, unbiased=not has_feedback)
        if has_feedback and weight:
            rotated = quantizer.rotated_sum(levels - quantizer.offset(place), 1)
            sent, _ = quantizer.restore(rotated, np.ones(blocks.length, np.bool_))
            self._keep_residual((vector - sent) * divisors / weight, list(plan.scales))
        return as_levels(levels, plan.value_bits)

    def _require_own(self, plan: Scales) -> None:
        bits, rotate, _ = self._coding
        if rotate != bool(plan.rotation) or bits not in (None, plan.value_bits):
            raise InputError(
                f"{self._owner} has value_bits={bits} and rotate={rotate}, but the server has "
                f"{plan.value_bits} and {bool(plan.rotation)}; give Update and RoundPlan the same"
            )
        fits = all(
            name in self._changes
            and len(raw) == len(block_sizes(len(self._changes[name]), rotate)) * SINGLE.itemsize
            for name, raw in plan.scales.items()
        )
        left_out = set(map(self._source, self._changes)) - set(map(self._source, plan.scales))
        if not fits or (self._samples and left_out - {None}):
            raise InputError(f"{_SCALES} are for another model; {_OF_THIS_ROUND}")

    def _source(self, name: str) -> str | None:
        return self._spare.get(name, name)

    def _place_in(self, rotation: Rotation) -> int:
        if not self._samples:
            return 0  # it is not asked to send
        if (digest := messages.digest_of(self.report)) not in rotation.reports:
            raise InputError(f"{_SCALES} were made without this update's report; {_OF_THIS_ROUND}")
        return rotation.reports.index(digest)

    def _keep_residual(self, errors: np.ndarray, sent: list[str]) -> None:
        ends = np.cumsum([len(self._changes[name]) for name in sent])
        largest = np.finfo(np.float32).max
        parts = np.split(np.clip(errors, -largest, largest).astype(np.float32), ends[:-1])
        # Tied tensors get the same residual, and so stay tied.
        by_source = dict(zip(map(self._source, sent), parts, strict=True))
        self.residual = {
            name: by_source[source]
            for name in self._changes
            if (source := self._source(name)) is not None
        }


def _checked(residual: State, arrays: Arrays, owner: str) -> Arrays:
    require_instance(residual, Mapping, "the last update's residual, or at first {}")
    errors = as_arrays(residual, f"the residual of {owner}") if residual else {}
    for name, error in errors.items():
        if name in arrays and error.size != arrays[name].size:
            raise InputError(
                f"the residual of {owner} has {error.size} values for the tensor {name!r}, not "
                f"{arrays[name].size}; with another model, begin its error feedback afresh"
            )
    return {name: error.reshape(-1) for name, error in errors.items()}


def _float_change(new: np.ndarray, old: np.ndarray, where: str) -> Floats:
    with np.errstate(over="ignore"):
        precision = np.result_type(new, old, np.float32)
        change = np.asarray(np.subtract(new, old, dtype=precision), np.float32)
    require_finite(change, where)
    return change.reshape(-1)


def _with_residual(change: Floats, residual: np.ndarray) -> Floats:
    blocks = Blocks([len(change)], rotate=True)
    allowed, found = _LARGEST_RESIDUAL * blocks.rms(change), blocks.rms(residual)
    share = np.divide(allowed, found, out=np.ones(len(found)), where=found > allowed)
    return np.asarray(change + residual * blocks.spread(share), np.float32)


def _describe(trained: np.ndarray, change: Floats, rotate: bool) -> FloatTensor:
    if not trained.size:
        return FloatTensor(trained.shape, 0.0, 0.0, b"")
    blocks = Blocks([len(change)], rotate)
    magnitudes = blocks.rms(change) if rotate else blocks.peak(change)
    low, high = float(trained.min()), float(trained.max())
    return FloatTensor(trained.shape, low, high, magnitudes.astype(SINGLE).tobytes())


def _spare_among(changes: dict[str, Floats]) -> dict[str, str | None]:
    """Ties are found by value, since copies and Flower's records do not keep them."""
    first_with: dict[bytes, str] = {}
    sources = {
        name: first_with.setdefault(hashlib.sha256(change.data).digest(), name)
        if change.any()
        else None
        for name, change in changes.items()
        if len(change)
    }
    return {name: source for name, source in sources.items() if source != name}
