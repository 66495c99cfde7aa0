"""Stage 4: which slots are in use, and each antenna's channels, noise and interference."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from aircomp._ext.simd import FASTEST
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.receiver.demodulate import Antennas
from aircomp.receiver.estimate.channel_model import wander_step_of
from aircomp.receiver.estimate.disturbed import estimate_roughly
from aircomp.receiver.estimate.looks import (
    Look,
    Looks,
    is_easy,
    of_audible_slots,
    snr_by_chance,
    snr_of,
    with_care,
)
from aircomp.receiver.estimate.still import WEAKEST_DEVICE, estimate_still


class Estimate(Struct, frozen=True):
    antennas: Antennas
    looks: Looks
    """One for each antenna that hears a device."""


def estimate(
    frames: Iterable[Antennas],
    profile: Profile,
    simd: int = FASTEST,
    weakest: float = WEAKEST_DEVICE,
) -> Iterator[Estimate]:
    first, wander_step = shape_of(profile), wander_step_of(profile)
    shapes = [first.repeated(repeat) for repeat in range(first.covers)]
    for antennas in frames:
        # Only the right phase cover shows the pilots, and it is likely to be the last frame's.
        looks: Looks = ()
        for shape in shapes:
            found = _quick_looks(antennas, shape, wander_step, simd, weakest)
            if len(shapes) == 1 or snr_of(found) > snr_by_chance(shape):
                looks = found
                break
            looks = max(looks, found, key=snr_of)
        if looks and looks[0].shape is not shapes[0]:
            shapes.insert(0, shapes.pop(shapes.index(looks[0].shape)))
        is_rough = True in [look.model.is_rough for look in looks]
        if is_rough and not is_easy(looks):
            looks = tuple(with_care(looks, wander_step, simd))
        if is_rough or len(antennas) > 1:
            looks = of_audible_slots(looks, weakest)
        yield Estimate(antennas, looks)


def _quick_looks(
    antennas: Antennas, shape: FrameShape, wander_step: float, simd: int, weakest: float
) -> Looks:
    """Their slots may still differ: with several antennas, a device is judged on them all."""
    looks, weakest = [], weakest if len(antennas) == 1 else 0
    for antenna, spectra in enumerate(antennas):
        model, is_disturbed = estimate_still(spectra, shape, wander_step, simd, weakest)
        if is_disturbed:
            model = estimate_roughly(spectra, shape, wander_step, simd, model)
        if model:
            looks.append(Look(antenna, shape, spectra, model))
    return tuple(looks)
