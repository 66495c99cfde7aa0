"""The server's side of a round: scales from the devices' reports, and a model from the mean."""

import math
import secrets
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp.aggregation.aggregate import Aggregate
from aircomp.errors import InputError, require_instance, require_integer
from aircomp.learning import messages
from aircomp.learning.baseline import grown, with_blanks, zeroed
from aircomp.learning.blocks import Blocks, block_sizes
from aircomp.learning.coding import ROTATED_VALUE_BITS, checked_coding
from aircomp.learning.messages import LONG, SINGLE, FloatTensor, IntegerTensor, Report, Rotation
from aircomp.learning.rotation import RotatedQuantizer, clip_for
from aircomp.learning.tensors import (
    Arrays,
    Layout,
    State,
    as_arrays,
    layout_of,
    require_same_layout,
    shaped_like,
)
from aircomp.learning.update import START
from aircomp.payload.quantizer import sums_of_levels
from aircomp.support.arrays import Doubles, Flags, Floats


@dataclass(frozen=True)
class Heard:
    """The mean of some devices' vectors, and who is in it."""

    devices: tuple[Hashable, ...]
    mean: Floats
    count: np.ndarray
    contributed: np.ndarray
    """(frame, device): 1 or 0. Where only the count is known, every device has an equal share."""
    values_per_frame: int


class RoundPlan:
    """Made from each device's `Update.report`, by device, and the model that they began with.

    `devices` are those with something to send. Give them `scales`; each then sends `length`
    values with a scale of 1, in a round with `value_bits`, and `apply` turns the aggregate into
    the next model. `seed` fixes the rotation, and must then be new for each round.
    """

    def __init__(
        self,
        reports: Mapping[Any, bytes],
        start: State,
        *,
        value_bits: int | None = None,
        rotate: bool = False,
        seed: int | None = None,
    ) -> None:
        require_instance(reports, Mapping, "a dict of each device's Update.report")
        value_bits, rotate, _ = checked_coding(value_bits, rotate)
        seed = secrets.randbits(63) if seed is None else seed
        seed = require_integer("the seed", seed, 0, 2**63 - 1)
        self._start, given = start, as_arrays(start, START, finite=False)
        checked = {d: _read(raw, f"device {d}", given, rotate) for d, raw in reports.items()}
        self._reports = {device: report for device, report in checked.items() if report.samples}
        self.devices = tuple(self._reports)
        layout = _common_layout(self._reports) or layout_of(given)
        self._before = grown(given, layout)
        self._arrays = zeroed(self._before)
        layout = layout_of(self._arrays)  # in the order of `start`

        most_samples = max((report.samples for report in self._reports.values()), default=1.0)
        self._weights = {d: report.samples / most_samples for d, report in self._reports.items()}
        self._sources = self._sent_for([name for name, (_, is_float) in layout.items() if is_float])
        sent = [name for name, source in self._sources.items() if source == name]
        self._scales = {name: self._covering_scales(name, rotate) for name in sent}
        self._blocks = Blocks((self._arrays[name].size for name in sent), rotate)
        leaves_out = len(sent) < len(self._sources)
        self.length = self._blocks.length or int(leaves_out)
        """A round cannot be empty, so this is 1 if no tensor has changed."""
        self.value_bits = value_bits
        """None leaves it to the server's profile."""

        rotation, self._quantizer = None, None
        if rotate:
            self.value_bits = value_bits or ROTATED_VALUE_BITS
            has_feedback = all(report.error_feedback for report in self._reports.values())
            digests = {device: messages.digest_of(reports[device]) for device in self.devices}
            order = list(dict.fromkeys(digests.values()))
            self._places = {device: order.index(digest) for device, digest in digests.items()}
            clip = clip_for(self.value_bits, has_feedback)
            rotation = Rotation(seed=seed, clip=clip, reports=order or [b""])
            self._quantizer = RotatedQuantizer(self._blocks, rotation, self.value_bits)
        scales = messages.Scales(
            # A device that reads only version 1 would ignore a trigger for one bit.
            version=2 if rotate or leaves_out or value_bits == 1 else 1,
            most_samples=most_samples,
            scales={name: scales.tobytes() for name, scales in self._scales.items()},
            value_bits=self.value_bits,
            rotation=rotation,
        )
        self.scales = messages.encode(scales)

    def apply(self, aggregate: Aggregate) -> dict[str, Any]:
        """The next model. Where nothing arrived it keeps the starting model's value.

        Each value is the weighted mean of just the devices that were heard for it.
        """
        if not isinstance(aggregate, Aggregate) or len(aggregate.mean) != self.length:
            raise InputError(
                f"expected an Aggregate of {self.length} values; fetch the one of this plan's round"
            )
        has_other_scale = self._quantizer is not None and aggregate.scale != 1
        if has_other_scale or self.value_bits not in (None, aggregate.value_bits):
            raise InputError(
                f"the round had {aggregate.value_bits} bits a value and a scale of "
                f"{aggregate.scale:g}; start it with value_bits={self.value_bits} and scale=1"
            )
        return self._next_model([self._heard_in(aggregate)] if self._blocks.length else [])[0]

    def _heard_in(self, aggregate: Aggregate) -> Heard:
        devices, mean, count = aggregate.devices, aggregate.mean, aggregate.count
        if devices and aggregate.contributed is not None and aggregate.values_per_frame:
            if unknown := [device for device in devices if device not in self._weights]:
                raise InputError(
                    f"the round asked device {unknown[0]}, which is not in this plan; key the "
                    "reports by device number, and start the round with plan.devices"
                )
            return Heard(devices, mean, count, aggregate.contributed, aggregate.values_per_frame)
        has_everyone = np.isin(count, (0, len(self.devices))).all()
        if not has_everyone and len(set(self._weights.values())) > 1:
            raise InputError(
                "some devices are missing from this aggregate, and it does not say which; with "
                "unequal sample counts, use a triggered round"
            )
        share = count[:, None] / max(len(self.devices), 1)
        shares = np.broadcast_to(share, (len(count), len(self.devices)))
        return Heard(self.devices, mean, count, shares, 1)

    def _next_model(self, groups: Iterable[Heard]) -> tuple[dict[str, Any], int]:
        """And how many of the values that were sent are lost."""
        mean, arrived = self._weighted_mean(groups)
        mean *= self._blocks.spread(np.concatenate([np.zeros(0), *self._scales.values()]))
        spans, first = {}, 0
        for name in self._scales:
            spans[name] = slice(first, first := first + self._arrays[name].size)

        model, filled = {}, [report.filled for report in self._reports.values()]
        for name, old in self._arrays.items():
            is_known: Flags | bool = True
            if name not in self._sources:
                new = self._next_integers(name)
            elif (source := self._sources[name]) is None:
                new = old.copy()
            else:
                is_known = arrived[spans[source]]
                new = self._next_floats(name, mean[spans[source]], is_known)
            new = with_blanks(name, new, self._before[name], is_known, filled)
            model[name] = shaped_like(new.reshape(old.shape), self._start[name])
        return model, int(np.count_nonzero(~arrived))

    def _weighted_mean(self, groups: Iterable[Heard]) -> tuple[Doubles, Flags]:
        """Over the scales; and where it is known."""
        length, quantizer = self._blocks.length, self._quantizer
        total, weight = np.zeros(length), np.zeros(length)
        for heard in groups:
            mean = np.where(heard.count > 0, heard.mean, 0)
            by_frame = heard.contributed @ np.array([self._weights[d] for d in heard.devices])
            weight += np.repeat(by_frame, heard.values_per_frame)[:length]
            if quantizer and self.value_bits:
                sums = sums_of_levels(mean, heard.count, self.value_bits)
                for device, frames in zip(heard.devices, heard.contributed.T, strict=True):
                    share = np.repeat(frames, heard.values_per_frame)[:length]
                    sums -= share * quantizer.offset(self._places[device])
                total += quantizer.rotated_sum(sums, heard.count)
            else:
                total += mean * heard.count
        arrived = weight > 0
        np.divide(total, weight, out=total, where=arrived)
        return quantizer.restore(total, arrived) if quantizer else (total, arrived)

    def _sent_for(self, names: list[str]) -> dict[str, str | None]:
        """The tensor whose change stands for each one's; None if no device changed it."""
        if not self._reports:
            return {name: name for name in names}
        first_with: dict[tuple[str | None, ...], str | None] = {(None,) * len(self._reports): None}
        return {
            name: first_with.setdefault(
                tuple(report.spare.get(name, name) for report in self._reports.values()), name
            )
            for name in names
        }

    def _covering_scales(self, name: str, rotate: bool) -> Floats:
        scales = np.zeros(len(block_sizes(self._arrays[name].size, rotate)), SINGLE)
        for device, tensor in self._reported(name).items():
            magnitudes = np.frombuffer(tensor.magnitudes, SINGLE)
            np.maximum(scales, magnitudes * self._weights[device], out=scales)
        return scales

    def _next_floats(self, name: str, change: Doubles, arrived: Flags) -> Doubles:
        new = self._arrays[name].reshape(-1) + change
        if tensors := self._reported(name).values():
            # A mean lies between the extremes. Errors must not make a variance negative.
            low, high = min(t.low for t in tensors), max(t.high for t in tensors)
            np.clip(new, low, high, out=new, where=arrived)
        return np.asarray(new)

    def _next_integers(self, name: str) -> np.ndarray:
        old = self._arrays[name].reshape(-1).astype(LONG)
        change, total_weight = np.zeros(len(old)), sum(self._weights.values())
        for device, tensor in self._reported(name).items():
            if tensor.changes:
                change += np.frombuffer(tensor.changes, LONG) * (
                    self._weights[device] / total_weight
                )
        return np.asarray(old + np.rint(change).astype(LONG))

    def _reported(self, name: str) -> dict[Hashable, Any]:
        return {device: report.tensors[name] for device, report in self._reports.items()}


def needs_air(plan: RoundPlan) -> bool:
    return plan._blocks.length > 0


def model_from_groups(plan: RoundPlan, groups: Iterable[Heard]) -> tuple[dict[str, Any], int]:
    """`plan.apply` for means that come group by group. Also gives the number of values lost."""
    return plan._next_model(groups)


def _layout_in(report: Report) -> Layout:
    return {name: (t.shape, isinstance(t, FloatTensor)) for name, t in report.tensors.items()}


def _common_layout(reports: dict[Hashable, Report]) -> Layout:
    """Each fits the starting model, yet they may have grown its placeholders differently."""
    layouts = [(_layout_in(report), f"device {device}") for device, report in reports.items()]
    for layout in layouts[1:]:
        require_same_layout(*layout, *layouts[0])
    return layouts[0][0] if layouts else {}


def _read(raw: bytes, owner: str, start: Arrays, rotate: bool) -> Report:
    report = messages.decode(raw, Report, f"the report of {owner}")
    if report.rotate != rotate:
        raise InputError(
            f"{owner} reported with rotate={report.rotate}, but the server has rotate={rotate}; "
            "give Update and RoundPlan the same, and upgrade a device whose aircomp lacks it"
        )
    layout = _layout_in(report)
    require_same_layout(layout, owner, layout_of(grown(start, layout)), START)
    sizes = {name: math.prod(shape) for name, (shape, is_float) in layout.items() if is_float}
    ties_fit = all(
        sizes.get(name) and (source is None or sizes.get(source) == sizes[name])
        for name, source in report.spare.items()
    )
    if not (ties_fit and all(_is_whole(tensor, rotate) for tensor in report.tensors.values())):
        raise messages.damaged(f"the report of {owner}")
    return report


def _is_whole(tensor: FloatTensor | IntegerTensor, rotate: bool) -> bool:
    size = math.prod(tensor.shape)
    if isinstance(tensor, IntegerTensor):
        return len(tensor.changes) in (0, size * LONG.itemsize)
    return (
        len(tensor.magnitudes) == len(block_sizes(size, rotate)) * SINGLE.itemsize
        and bool(np.isfinite(np.frombuffer(tensor.magnitudes, SINGLE)).all())
        and -math.inf < tensor.low <= tensor.high < math.inf
    )
