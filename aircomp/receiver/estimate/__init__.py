"""Stage 4: which slots are in use, each device's channel, and the noise and interference."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from aircomp._ext.simd import FASTEST
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import ChannelModel, wander_step_of
from aircomp.receiver.estimate.disturbed import estimate_disturbed
from aircomp.receiver.estimate.still import estimate_still


class Estimate(Struct, frozen=True):
    spectra: Spectra
    model: ChannelModel | None
    """None if no slot is in use."""


def estimate(
    frames: Iterable[Spectra], profile: Profile, simd: int = FASTEST
) -> Iterator[Estimate]:
    shape, wander_step = shape_of(profile), wander_step_of(profile)
    for spectra in frames:
        model, is_disturbed = estimate_still(spectra, shape, wander_step, simd)
        if is_disturbed:
            model = estimate_disturbed(spectra, shape, wander_step, simd)
        yield Estimate(spectra, model)
