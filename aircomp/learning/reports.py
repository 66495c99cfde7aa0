"""The server's checks of the devices' reports."""

import math
from collections.abc import Hashable

import numpy as np

from aircomp.errors import InputError
from aircomp.learning import messages
from aircomp.learning.baseline import grown
from aircomp.learning.blocks import block_sizes
from aircomp.learning.coding import Coding
from aircomp.learning.messages import LONG, SINGLE, FloatTensor, IntegerTensor, Report
from aircomp.learning.privacy.tensors import is_described
from aircomp.learning.tensors import Arrays, Layout, layout_of, require_same_layout
from aircomp.learning.update import START


def _layout_in(report: Report) -> Layout:
    return {name: (t.shape, isinstance(t, FloatTensor)) for name, t in report.tensors.items()}


def common_layout(reports: dict[Hashable, Report]) -> Layout:
    """Each fits the starting model, yet they may have grown its placeholders differently."""
    layouts = [(_layout_in(report), f"device {device}") for device, report in reports.items()]
    for layout in layouts[1:]:
        require_same_layout(*layout, *layouts[0])
    return layouts[0][0] if layouts else {}


def read_report(raw: bytes, owner: str, start: Arrays, coding: Coding) -> Report:
    report = messages.decode(raw, Report, f"the report of {owner}")
    for name, own, wanted in (
        ("private", bool(report.private), bool(coding.privacy)),
        ("rotate", report.rotate, coding.rotate),
        ("quantizer", report.quantizer, coding.quantizer),
    ):
        if own != wanted:
            raise InputError(
                f"{owner} reported with {name}={own!s:.64}, but the server has {name}={wanted}; "
                "give Update and RoundPlan the same, and upgrade a device whose aircomp lacks it"
            )
    layout = _layout_in(report)
    require_same_layout(layout, owner, layout_of(grown(start, layout)), START)
    sizes = {name: math.prod(shape) for name, (shape, is_float) in layout.items() if is_float}
    unscaled = {name for name in layout if report.private and not is_described(sizes.get(name, 0))}
    ties_fit = all(
        source is None and is_described(math.prod(layout[name][0]))
        if name in unscaled
        else sizes.get(name) and (source is None or sizes.get(source) == sizes[name])
        for name, source in report.spare.items()
    )
    if not (ties_fit and all(_is_whole(tensor, report) for tensor in report.tensors.values())):
        raise messages.damaged(f"the report of {owner}")
    return report


def _is_whole(tensor: FloatTensor | IntegerTensor, report: Report) -> bool:
    size = math.prod(tensor.shape)
    if isinstance(tensor, IntegerTensor):
        return len(tensor.changes) in (0, 0 if report.private else size * LONG.itemsize)
    magnitudes = is_described(size) if report.private else len(block_sizes(size, report.rotate))
    return (
        len(tensor.magnitudes) == magnitudes * SINGLE.itemsize
        and bool(np.isfinite(np.frombuffer(tensor.magnitudes, SINGLE)).all())
        and -math.inf < tensor.low <= tensor.high < math.inf
    )
