"""A device's side of a round."""

import hashlib
import logging
import numbers
from collections.abc import Mapping, MutableSet
from typing import Any

import numpy as np

from aircomp.errors import InputError, require_instance
from aircomp.learning import messages
from aircomp.learning.baseline import filled_in, grown, zeroed
from aircomp.learning.blocks import Blocks, block_sizes
from aircomp.learning.coding import BUILT_IN_QUANTIZER, Coding, checked_coding
from aircomp.learning.messages import (
    LONG,
    SINGLE,
    FloatTensor,
    IntegerTensor,
    Membership,
    Rotation,
    Scales,
)
from aircomp.learning.own_quantizer import OwnQuantizer
from aircomp.learning.privacy.sender import Sender
from aircomp.learning.privacy.tensors import as_words, blurred, is_described, require_wordable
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
from aircomp.payload.quantizer import quantize
from aircomp.support.arrays import Floats

_LOG = logging.getLogger("aircomp")

START = "the starting model"

_SCALES = "the server's scales"
_OF_THIS_ROUND = "use those of the round that this update was reported to"
# Of a block's new change. Old errors must not swell the scale that all devices share.
_LARGEST_RESIDUAL = 2.0


class Update:
    """What a device changed by training the model `start` on `samples` examples.

    Send `report` to the server. It answers with its plan's `scales`; put `vector(scales)` on the
    air. `device` names the device in errors. `rotate` and `quantizer` must be the plan's, as must
    `value_bits` if it is given. For error feedback, pass the last update's `residual`, or at
    first {}.

    With `private`, the vector is masked, for a group of at least `min_group` devices (3 unless
    given). Pass the same set as `sent` in every round: an update that it holds sits the round out.
    """

    _secret: bytes | None = None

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
        private: bool = False,
        min_group: int | None = None,
        sent: MutableSet[bytes] | None = None,
        quantizer: str = BUILT_IN_QUANTIZER,
    ) -> None:
        self._owner = owner = "this device" if device is None else f"device {device}"
        if not isinstance(samples, numbers.Real) or not 0 <= float(samples) <= 1e18:
            raise InputError(f"{owner} has {samples!r} samples; give a number from 0 to 1e18")
        coding = checked_coding(
            value_bits,
            rotate,
            residual is not None,
            private=private,
            min_group=min_group,
            quantizer=quantizer,
        )
        if sent is not None:
            require_instance(sent, MutableSet, "the same set as in the last round, or set()")
            if not private:
                raise InputError("sent has no effect without private; set private too, or drop it")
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
        self._exact: dict[str, np.ndarray] = {}
        """Under `private`, the changes that have no scale."""
        tensors: dict[str, FloatTensor | IntegerTensor] = {}
        fingerprint = hashlib.sha256()
        for name, array in arrays.items():
            old, where = before.get(name, np.zeros((), array.dtype)), f"{owner}, tensor {name!r}"
            change = _change(array, old, where)
            if private:
                fingerprint.update(change.data)
            if array.dtype.kind != "f":
                steps = change.tobytes() if change.any() and not private else b""
                tensors[name] = IntegerTensor(array.shape, steps)
            else:
                if name in self.residual:
                    change = _with_residual(change, self.residual[name])
                described = _describe(array, change, coding.rotate)
                tensors[name] = blurred(described) if private else described
            if private and not (array.dtype.kind == "f" and is_described(array.size)):
                require_wordable(change, where)
                self._exact[name] = change
            elif array.dtype.kind == "f":
                self._changes[name] = change
        self._spare: dict[str, str | None] = _spare_among(self._changes) | {
            name: None
            for name, change in self._exact.items()
            if is_described(len(change)) and not change.any()
        }

        self._fingerprint: bytes = fingerprint.digest()[:16]
        self._sender: Sender | None = None
        membership = None
        if coding.privacy:
            sent, fewest = set() if sent is None else sent, coding.privacy.min_group
            if self._samples and self._fingerprint in sent:
                warn_of_repeat(owner)
                self._samples = 0.0
            self._sender = Sender(owner, fewest, self._fingerprint, sent, self._secret)
            membership = Membership(public_key=self._sender.public_key, min_group=fewest)
        report = messages.Report(
            version=3 if coding.needs_version_3 else 2 if coding.rotate else 1,
            samples=self._samples,
            tensors=tensors,
            spare=self._spare,
            rotate=coding.rotate,
            error_feedback=coding.error_feedback,
            device=ascii(owner) if coding.rotate else "",
            filled=filled,
            private=membership,
            quantizer=coding.quantizer,
        )
        self.report: bytes = messages.encode(report)

    def vector(self, scales: bytes) -> Floats | Levels:
        """The weighted changes, each over its block's scale. Send them with a scale of 1.

        Under `rotate`, `private` or `quantizer` they come as levels, which frames carry as they
        are. A private update answers the `scales` of one plan only.
        """
        return self._vector(scales, np.random.default_rng())

    def _vector(self, scales: bytes, rounding: np.random.Generator) -> Floats | Levels:
        plan = messages.decode(scales, Scales, _SCALES)
        self._require_own(plan)
        weight, bits = self._samples / plan.most_samples, plan.value_bits
        are_levels = self._coding.is_seeded
        if self._sender and plan.masking and bits:
            if (earlier := self._sender.earlier_answer(scales)) is not None:
                return earlier
            self._sender.group_in(plan.masking)  # before the residual is renewed
            values = self._scaled(plan, weight, rounding)
            levels = values if are_levels else quantize(values, 1.0, bits, rounding)[0]
            words = [as_words(self._exact[name], weight) for name in plan.masking.exact]
            joined = np.concatenate([np.zeros(0, np.int64), *words])
            return self._sender.masked(levels, joined, bits, plan.masking, scales)
        if not len(values := self._scaled(plan, weight, rounding)):
            return np.zeros(int(bool(self._spare)), np.float32)  # see RoundPlan.length
        return as_levels(values, bits) if are_levels and bits else values

    def _scaled(self, plan: Scales, weight: float, rounding: np.random.Generator) -> np.ndarray:
        """Values within +-1; or under `rotate` or `quantizer`, levels."""
        changes = [self._changes[name] for name in plan.scales]
        blocks = Blocks(map(len, changes), self._coding.rotate)
        vector = np.zeros(blocks.length, np.float32)
        if not blocks.length:
            self.residual = {}
            return vector
        divisors = blocks.spread(np.frombuffer(b"".join(plan.scales.values()), SINGLE))
        np.divide(np.concatenate(changes) * weight, divisors, out=vector, where=divisors > 0)
        has_feedback = self._coding.error_feedback and weight > 0
        if plan.rotation and plan.value_bits:
            quantizer = RotatedQuantizer(blocks, plan.rotation, plan.value_bits)
            place = self._place_in(plan.rotation)
            # Feedback makes up for clipping in the next round, with less error than a gain does.
            levels = quantizer.levels(vector, place, unbiased=not self._coding.error_feedback)
            if has_feedback:
                rotated = quantizer.rotated_sum(levels - quantizer.offset(place), 1)
                sent, _ = quantizer.restore(rotated, np.ones(blocks.length, np.bool_))
        else:
            np.clip(vector, -1, 1, out=vector)  # rounding can overshoot
            if not (plan.quantizer and plan.value_bits):
                return vector
            own = OwnQuantizer(plan.quantizer, plan.value_bits)
            levels = own.levels(vector, rounding)
            if has_feedback:
                sent = own.total(levels, np.ones(blocks.length))
        if has_feedback:
            self._keep_residual((vector - sent) * divisors / weight, list(plan.scales))
        return levels

    def _require_own(self, plan: Scales) -> None:
        bits, rotate, _, privacy, quantizer = self._coding
        if bool(privacy) != bool(plan.masking):
            raise InputError(
                f"{self._owner} has private={bool(privacy)}, but the server has "
                f"{bool(plan.masking)}; nothing is sent, so give Update and RoundPlan the same"
            )
        if rotate != bool(plan.rotation) or bits not in (None, plan.value_bits):
            raise InputError(
                f"{self._owner} has value_bits={bits} and rotate={rotate}, but the server has "
                f"{plan.value_bits} and {bool(plan.rotation)}; give Update and RoundPlan the same"
            )
        if quantizer != (named := plan.quantizer.name if plan.quantizer else BUILT_IN_QUANTIZER):
            raise InputError(
                f"{self._owner} has quantizer={quantizer}, but the server has {named!r}; give "
                "Update and RoundPlan the same"
            )
        if (self._coding.is_seeded or privacy) and plan.value_bits is None:
            raise messages.damaged(_SCALES)
        exact = plan.masking.exact if plan.masking else []
        fits = set(exact) <= set(self._exact) and all(
            name in self._changes
            and len(raw) == len(block_sizes(len(self._changes[name]), rotate)) * SINGLE.itemsize
            for name, raw in plan.scales.items()
        )
        own, asked = [*self._changes, *self._exact], [*plan.scales, *exact]
        left_out = set(map(self._source, own)) - set(map(self._source, asked))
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


class KeyedUpdate(Update):
    """For a device whose process ends between `report` and `vector`. `secret` serves one round."""

    def __init__(self, secret: bytes | None, *args: Any, **kwargs: Any) -> None:
        self._secret = secret
        super().__init__(*args, **kwargs)


def seeded_vector(update: Update, scales: bytes, rng: np.random.Generator) -> Floats | Levels:
    """`rng` fixes the rounding, and nothing of the masks."""
    return update._vector(scales, rng)


def fingerprint_of(update: Update) -> bytes:
    """Of a private update."""
    return update._fingerprint


def warn_of_repeat(owner: str) -> None:
    _LOG.warning("Leaving out %s, which has sent the same update in another group.", owner)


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


def _change(new: np.ndarray, old: np.ndarray, where: str) -> np.ndarray:
    if new.dtype.kind != "f":
        return np.asarray(new.astype(LONG) - old.astype(LONG), LONG).ravel()
    with np.errstate(over="ignore"):
        precision = np.result_type(new, old, np.float32)
        change = np.asarray(np.subtract(new, old, dtype=precision), np.float32)
    require_finite(change, f"{where}, as a float32 change,")
    return change.ravel()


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
