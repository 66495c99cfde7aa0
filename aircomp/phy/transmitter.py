"""From a device's vector to the waveforms it sends."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from numpy.typing import ArrayLike

from aircomp.codes.convolutional import ConvolutionalCode
from aircomp.codes.interface import Code
from aircomp.codes.ldpc import LdpcCode
from aircomp.errors import require_integer
from aircomp.payload.framing import split_vector
from aircomp.payload.layout import Header
from aircomp.payload.quantizer import sendable_vector
from aircomp.phy.uplink import FrameShape, frame_shape, modulate
from aircomp.profile import Profile, require_profile
from aircomp.profile.loading import with_overrides
from aircomp.support.arrays import Complex, Ints


def shape_of(profile: Profile) -> FrameShape:
    frame = profile.frame
    return frame_shape(frame.slots, frame.symbols, frame.version, frame.modulation, frame.rate)


def with_shape(profile: Profile, shape: FrameShape, changes: Mapping[str, object]) -> Profile:
    names = "slots", "symbols", "version", "modulation", "rate"
    return with_overrides(profile, {f"frame.{n}": getattr(shape, n) for n in names} | dict(changes))


@lru_cache(maxsize=16)
def code_of(profile: Profile) -> Code:
    shape = shape_of(profile)
    if profile.frame.code == "conv":
        return ConvolutionalCode(shape.source_bits, interleaved=True)
    return LdpcCode(shape.grid.codeword_bits, shape.rate)


def frame_waveform(
    header: Header, levels: Ints, profile: Profile, delay: float = 0.0, repeat: int = 0
) -> Complex:
    """One device's frame."""
    shape, code = shape_of(profile).repeated(repeat), code_of(profile)
    source = shape.layout.pack(header, levels)
    return modulate(code.encode(source.reshape(-1, code.k)), header.slots[0], shape, delay)


def transmit(
    vector: ArrayLike,
    profile: Profile,
    *,
    slot: int,
    scale: float,
    round_id: int = 0,
    group: int = 0,
    seed: int | None = None,
    round_tag: int = 0,
) -> Iterator[Complex]:
    """The frames that the device in `slot` sends for `vector`, one waveform at a time.

    Values are clipped to +-`scale`, which every device of the round must share. Leave at least
    160 samples between frames. `seed` fixes the stochastic rounding; devices with the same seed
    still round independently. Version 2 frames also carry `mac.network` and `round_tag`, 32 bits
    that the round's devices share and that tell it from another round with its number.
    """
    require_profile(profile)
    frames = split_vector(
        sendable_vector(vector, "the vector"),
        layout=shape_of(profile).layout,
        value_bits=profile.frame.value_bits,
        scale=scale,
        slot=require_integer("the slot", slot, 0, profile.frame.slots - 1),
        round_id=round_id,
        group=group,
        seed=seed,
        network=profile.mac.network,
        round_tag=round_tag,
    )
    return (frame_waveform(header, levels, profile) for header, levels in frames)
