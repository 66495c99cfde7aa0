"""The server's side of a round: scales from the devices' reports, and a model from the mean."""

import secrets
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from aircomp.aggregation.aggregate import Aggregate
from aircomp.errors import InputError, require_instance, require_integer
from aircomp.learning import messages
from aircomp.learning.baseline import grown, with_blanks, zeroed
from aircomp.learning.blocks import Blocks, block_sizes
from aircomp.learning.coding import BUILT_IN_QUANTIZER, USUAL_VALUE_BITS, checked_coding
from aircomp.learning.heard import Heard
from aircomp.learning.messages import LONG, SINGLE, Masking, OwnQuantizing, Rotation
from aircomp.learning.own_quantizer import OwnQuantizer
from aircomp.learning.privacy import unmasking
from aircomp.learning.privacy.packing import Packing
from aircomp.learning.privacy.tensors import is_described, with_words
from aircomp.learning.reports import common_layout, read_report
from aircomp.learning.rotation import RotatedQuantizer, clip_for
from aircomp.learning.tensors import (
    State,
    as_arrays,
    layout_of,
    shaped_like,
)
from aircomp.learning.update import START
from aircomp.payload.quantizer import mean_of_levels, sums_of_levels
from aircomp.support.arrays import Doubles, Flags, Floats


class RoundPlan:
    """Made from each device's `Update.report`, by device, and the model that they began with.

    `devices` are those with something to send. Give them `scales`; each then sends `length`
    values with a scale of 1, in a round with `value_bits`, and `apply` turns the aggregate into
    the next model. `seed` fixes the rotation or your own `quantizer`, and must then be new for
    each round.

    With `private`, the devices are split into `groups` of about `group_size` (4 unless given), and
    each group sends in a round of its own. There are none if the devices are too few.
    """

    def __init__(
        self,
        reports: Mapping[Any, bytes],
        start: State,
        *,
        value_bits: int | None = None,
        rotate: bool = False,
        seed: int | None = None,
        private: bool = False,
        group_size: int | None = None,
        quantizer: str = BUILT_IN_QUANTIZER,
    ) -> None:
        require_instance(reports, Mapping, "a dict of each device's Update.report")
        coding = checked_coding(
            value_bits, rotate, private=private, group_size=group_size, quantizer=quantizer
        )
        value_bits, rotate, privacy = coding.value_bits, coding.rotate, coding.privacy
        seed = secrets.randbits(63) if seed is None else seed
        seed = require_integer("the seed", seed, 0, 2**63 - 1)
        self._start, given = start, as_arrays(start, START, finite=False)
        checked = {d: read_report(raw, f"device {d}", given, coding) for d, raw in reports.items()}
        self._reports = {device: report for device, report in checked.items() if report.samples}
        self.groups: tuple[tuple[Any, ...], ...] = (tuple(self._reports),) if self._reports else ()
        """The devices of each round on the air."""
        members = {d: report.private for d, report in self._reports.items() if report.private}
        if privacy:
            self.groups = unmasking.groups_of(members, privacy)
            self._reports = self._reports if self.groups else {}
        self.devices = tuple(self._reports)
        layout = common_layout(self._reports) or layout_of(given)
        self._before = grown(given, layout)
        self._arrays = zeroed(self._before)

        most_samples = max((report.samples for report in self._reports.values()), default=1.0)
        self._weights = {d: report.samples / most_samples for d, report in self._reports.items()}
        scaled = [
            name
            for name, array in self._arrays.items()
            if array.dtype.kind == "f" and (is_described(array.size) or not privacy)
        ]
        self._sources = self._sent_for(scaled)
        sent = [name for name, source in self._sources.items() if source == name]
        self._scales = {name: self._covering_scales(name, rotate) for name in sent}
        self._blocks = Blocks((self._arrays[name].size for name in sent), rotate)
        leaves_out = len(sent) < len(self._sources)
        self.length = self._blocks.length or int(leaves_out)
        """A round cannot be empty, so this is at least 1 if no tensor has changed."""
        self.value_bits = self._level_bits = (
            value_bits or USUAL_VALUE_BITS if coding.is_seeded or privacy else value_bits
        )
        """On the air, with room for a private sum. None leaves it to the server's profile."""

        rotation, self._quantizer = None, None
        if rotate and self._level_bits:
            has_feedback = all(report.error_feedback for report in self._reports.values())
            digests = {device: messages.digest_of(reports[device]) for device in self.devices}
            order = list(dict.fromkeys(digests.values()))
            self._places = {device: order.index(digest) for device, digest in digests.items()}
            clip = clip_for(self._level_bits, has_feedback)
            rotation = Rotation(seed=seed, clip=clip, reports=order or [b""])
            self._quantizer = RotatedQuantizer(self._blocks, rotation, self._level_bits)
        own, self._own_quantizer = None, None
        if coding.has_own_quantizer and self._level_bits:
            own = OwnQuantizing(name=coding.quantizer, seed=seed)
            self._own_quantizer = OwnQuantizer(own, self._level_bits)
        masking, self._packing, self._exact = None, None, list[str]()
        if privacy and self._level_bits:
            unscaled = self._sent_for([name for name in self._arrays if name not in self._sources])
            self._exact = [name for name, source in unscaled.items() if source]
            keys = [[members[device].public_key for device in group] for group in self.groups]
            masking = Masking(groups=keys, exact=self._exact)
            largest = max(map(len, self.groups), default=1)
            self._packing = Packing(self._blocks.length, self._words(), self._level_bits, largest)
            self.length, self.value_bits = self._packing.length, self._packing.air_bits
        # A device that reads only version 1 would ignore a trigger for one bit.
        version = 2 if rotate or leaves_out or value_bits == 1 else 1
        scales = messages.Scales(
            version=3 if coding.needs_version_3 else version,
            most_samples=most_samples,
            scales={name: scales.tobytes() for name, scales in self._scales.items()},
            value_bits=self._level_bits,
            rotation=rotation,
            masking=masking,
            quantizer=own,
        )
        self.scales = messages.encode(scales)

    def apply(self, aggregate: Aggregate, *others: Aggregate) -> dict[str, Any]:
        """The next model. Where nothing arrived it keeps the starting model's value.

        Each value is the weighted mean of just the devices that were heard for it. A private plan
        takes one aggregate for each group that was heard, and uses only sums of a whole group.
        """
        return model_from_aggregates(self, [aggregate, *others])[0]

    def _require_own(self, aggregate: Aggregate) -> None:
        if not isinstance(aggregate, Aggregate) or len(aggregate.mean) != self.length:
            raise InputError(
                f"expected an Aggregate of {self.length} values; fetch the one of this plan's round"
            )
        has_levels = self._quantizer or self._own_quantizer or self._packing
        has_other_scale = has_levels and aggregate.scale != 1
        if has_other_scale or self.value_bits not in (None, aggregate.value_bits):
            raise InputError(
                f"the round had {aggregate.value_bits} bits a value and a scale of "
                f"{aggregate.scale:g}; start it with value_bits={self.value_bits} and scale=1"
            )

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
        words, weight = np.zeros((2, self._words()))
        if self._packing:
            groups = self._unmasked(groups, self._packing, words, weight)
        mean, arrived = self._weighted_mean(groups)
        mean *= self._blocks.spread(np.concatenate([np.zeros(0), *self._scales.values()]))
        np.divide(words, weight, out=words, where=(has_word := weight > 0))
        spans = self._spans(self._scales) | self._spans(self._exact)

        model, filled = {}, [report.filled for report in self._reports.values()]
        for name, old in self._arrays.items():
            is_known: Flags | bool = True
            if name in self._exact:
                is_known = has_word[spans[name]]
                new = with_words(old.reshape(-1), words[spans[name]])
            elif name not in self._sources:
                new = self._next_integers(name)
            elif (source := self._sources[name]) is None:
                new = old.copy()
            else:
                is_known = arrived[spans[source]]
                new = self._next_floats(name, mean[spans[source]], is_known)
            new = with_blanks(name, new, self._before[name], is_known, filled)
            model[name] = shaped_like(new.reshape(old.shape), self._start[name])
        return model, int(np.count_nonzero(~arrived) + np.count_nonzero(~has_word))

    def _words(self) -> int:
        return sum(self._arrays[name].size for name in self._exact)

    def _spans(self, names: Iterable[str]) -> dict[str, slice]:
        spans, first = {}, 0
        for name in names:
            spans[name] = slice(first, first := first + self._arrays[name].size)
        return spans

    def _unmasked(
        self, parts: Iterable[Heard], packing: Packing, words: Doubles, weight: Doubles
    ) -> Iterator[Heard]:
        """Each group as if it had sent its levels in the clear. Adds to `words` and `weight`."""
        for group, sums in unmasking.whole_sums(parts, self.groups, packing):
            words += sums.words
            weight += sums.has_word * sum(self._weights[device] for device in group)
            mean = mean_of_levels(sums.levels, len(group), 1.0, self._level_bits or 1)
            everyone = np.broadcast_to(sums.has_level[:, None], (len(mean), len(group)))
            yield Heard(group, mean, sums.has_level * len(group), everyone, 1)

    def _weighted_mean(self, groups: Iterable[Heard]) -> tuple[Doubles, Flags]:
        """Over the scales; and where it is known."""
        length, quantizer = self._blocks.length, self._quantizer
        total, weight = np.zeros(length), np.zeros(length)
        for heard in groups:
            mean = np.where(heard.count > 0, heard.mean, 0)
            by_frame = heard.contributed @ np.array([self._weights[d] for d in heard.devices])
            weight += np.repeat(by_frame, heard.values_per_frame)[:length]
            if quantizer and self._level_bits:
                sums = sums_of_levels(mean, heard.count, self._level_bits)
                for device, frames in zip(heard.devices, heard.contributed.T, strict=True):
                    share = np.repeat(frames, heard.values_per_frame)[:length]
                    sums -= share * quantizer.offset(self._places[device])
                total += quantizer.rotated_sum(sums, heard.count)
            elif self._own_quantizer and self._level_bits:
                sums = sums_of_levels(mean, heard.count, self._level_bits)
                total += self._own_quantizer.total(sums, heard.count)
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
    return plan._blocks.length + plan._words() > 0


def model_from_aggregates(
    plan: RoundPlan, aggregates: Sequence[Aggregate]
) -> tuple[dict[str, Any], int]:
    """`plan.apply`, and the number of values lost."""
    for aggregate in aggregates:
        plan._require_own(aggregate)
    if plan._packing:
        return plan._next_model(unmasking.heard_in(aggregates, plan.groups))
    if len(aggregates) > 1:
        raise InputError("only a private plan has several rounds; give apply the one aggregate")
    return plan._next_model(map(plan._heard_in, aggregates) if needs_air(plan) else [])


def model_from_groups(plan: RoundPlan, groups: Iterable[Heard]) -> tuple[dict[str, Any], int]:
    """`plan.apply` for means that come group by group. Also gives the number of values lost."""
    return plan._next_model(groups)
