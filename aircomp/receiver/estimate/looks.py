"""A look is one view of a frame's bits: from one antenna, of one transmission."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from aircomp.phy.uplink import FrameShape
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import ChannelModel
from aircomp.receiver.estimate.disturbed import estimate_disturbed
from aircomp.support.arrays import Doubles

# How far from Shannon's limit a frame is, in dB: no decoder here gets nearer than the first, or
# the second for four devices and more; and the cheap pass alone manages from the third on.
_NEAREST, _NEAREST_CROWDED, _EASY = 1.0, 2.2, 4.5


class Look(Struct, frozen=True):
    antenna: int
    shape: FrameShape
    spectra: Spectra
    model: ChannelModel


Looks = tuple[Look, ...]
"""Their models all have the same slots."""


def of_audible_slots(looks: Sequence[Look], weakest: float) -> Looks:
    """Of the slots that are strong enough on all these antennas together."""
    if not looks:
        return ()
    snrs = np.zeros(looks[0].shape.slots)
    for look in looks:
        snrs[look.model.slots] += look.model.powers / look.model.noise
    slots = np.flatnonzero(snrs > weakest)
    return tuple(replace(k, model=k.model.for_slots(slots)) for k in looks) if len(slots) else ()


def with_care(looks: Iterable[Look], wander_step: float, simd: int) -> list[Look]:
    """With each rough model replaced by the careful estimate."""

    def improved(look: Look) -> Look:
        model = estimate_disturbed(look.spectra, look.shape, wander_step, simd, look.model)
        return replace(look, model=model or look.model)

    return [improved(look) if look.model.is_rough else look for look in looks]


def strongest(looks: Looks) -> Look:
    if len(looks) == 1:
        return looks[0]
    return max(looks, key=lambda look: look.model.powers.sum() / look.model.noise)


def snr_of(looks: Looks) -> float:
    """Of all devices together, at the antenna that hears best."""
    return max((sum(k.model.powers.tolist()) / k.model.noise for k in looks), default=0.0)


def snr_by_chance(shape: FrameShape) -> float:
    """More than a quick estimate shows under the wrong phase cover, from the training alone."""
    return 0.3 + 50 * shape.slots / shape.symbols


def is_easy(looks: Sequence[Look]) -> bool:
    """Whether every device should decode with room to spare."""
    if len({tuple(look.model.slots.tolist()) for look in looks}) != 1:
        return False
    snrs, needed = _snrs(looks), _bits_a_cell(looks[0].shape)
    weakest = int(snrs.sum(axis=(0, 2)).argmin())
    groups = snrs, snrs[:, weakest : weakest + 1]
    return all(_capacity(group, _EASY) > group.shape[1] * needed for group in groups)


def is_hopeless(looks: Looks) -> bool:
    """Whether not even the strongest few devices could decode, with the others as noise."""
    snrs, shape = _snrs(looks), looks[0].shape
    snrs = snrs[:, np.argsort(-snrs.sum(axis=(0, 2)))]
    for count in range(snrs.shape[1], 0, -1):
        # With several antennas the others need not be as bad as noise.
        rest = snrs[:, count:].sum(axis=1, keepdims=True) * (len(looks) == 1)
        gap_db = _NEAREST_CROWDED if count >= 4 * len(looks) else _NEAREST
        if _capacity(snrs[:, :count] / (1 + rest), gap_db) > count * _bits_a_cell(shape):
            return False
    return True


def _snrs(looks: Sequence[Look]) -> Doubles:
    """(look, device, subcarrier)"""
    return np.array([np.square(np.abs(k.model.response)).mean(1) / k.model.noise for k in looks])


def _capacity(snrs: Doubles, gap_db: float) -> float:
    """An upper bound, in bits a cell."""
    lowered = snrs * 10 ** (-gap_db / 10)
    by_look, by_device = (np.log2(1 + lowered.sum(axis=axis)).sum() for axis in (1, 0))
    return float(min(by_look, by_device) / snrs.shape[2])


def _bits_a_cell(shape: FrameShape) -> float:
    """Of one device."""
    return shape.source_bits / len(shape.grid.data_cells)
