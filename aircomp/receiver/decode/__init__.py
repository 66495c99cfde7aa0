"""Stage 5: joint decoding, with further attempts that only failing frames pay for."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.codes.interface import Code
from aircomp.codes.ldpc import base_matrix, block_size
from aircomp.decoders import make_decoder
from aircomp.decoders.interface import Decoder
from aircomp.decoders.ldpc_native import CascadeDecoder
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.receiver.decode.inputs import factors_of
from aircomp.receiver.decode.repeats import Repeats, at_the_same_devices
from aircomp.receiver.decode.thorough import Decoding, decode_thoroughly, not_tried
from aircomp.receiver.demodulate import Antennas, Spectra
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.estimate.channel_model import wander_step_of
from aircomp.receiver.estimate.looks import (
    Looks,
    is_hopeless,
    strongest,
    with_care,
)


class DecodedFrame(Struct, frozen=True):
    antennas: Antennas
    decoding: Decoding | None
    """None if no slot is in use."""

    @property
    def spectra(self) -> Spectra:
        """Of the antenna that hears best."""
        return strongest(self.decoding.looks).spectra if self.decoding else self.antennas[0]


def decoder_for(profile: Profile, code: Code | None = None) -> Decoder:
    """The profile's decoder, for its own code unless another is given."""
    settings = profile.receiver
    return make_decoder(
        code or code_of(profile),
        settings.decoder,
        survivors=settings.survivors,
        threshold=None if settings.threshold == "off" else settings.threshold,
        backend=settings.backend,
        max_iterations=settings.max_iterations,
        simd=settings.simd,
        opencl_device=settings.opencl_device,
        users=profile.frame.slots * shape_of(profile).layers,
    )


def decode(
    estimates: Iterable[Estimate],
    decoder: Decoder,
    profile: Profile,
    simd: int = FASTEST,
    repeats: Repeats | None = None,
) -> Iterator[DecodedFrame]:
    """With `repeats`, what fails is kept there, and decoded together with its repeat."""
    cheaply, wander_step = _cheap_pass(decoder, shape_of(profile), simd), wander_step_of(profile)

    def decoding_of(looks: Looks) -> Decoding:
        key, earlier = repeats.take(looks) if repeats else (None, ())
        earlier = earlier and at_the_same_devices(earlier, looks)
        if earlier and (decoding := cheaply(looks, earlier)):
            return decoding
        # Where a repeat will come, a frame that cannot decode alone need not be tried alone.
        may_do = key is None or not is_hopeless(looks)
        if may_do and (decoding := cheaply(looks, ())):
            return decoding
        if any(look.model.is_rough for look in looks):
            looks = tuple(with_care(looks, wander_step, simd))
            if decoding := cheaply(looks, earlier):
                return decoding
            may_do = may_do or not is_hopeless(looks)
        decoding, unsolved = not_tried(looks), (*earlier, *looks)
        if earlier:
            decoding, unsolved = decode_thoroughly(looks, earlier, decoder, profile, simd)
        # An earlier look may be of something else, such as another testbed's frame.
        if may_do and not decoding.slots:
            decoding, own = decode_thoroughly(looks, (), decoder, profile, simd)
            unsolved = own if decoding.slots else (*earlier, *own)
        if repeats and key is not None:
            repeats.keep(key, unsolved)
        return decoding

    for frame in estimates:
        yield DecodedFrame(frame.antennas, decoding_of(frame.looks) if frame.looks else None)


def _cheap_pass(
    decoder: Decoder, shape: FrameShape, simd: int
) -> Callable[[Looks, Looks], Decoding | None]:
    """Most frames need only the cascade's cheap pass, with gains straight from the model."""
    if not isinstance(decoder, CascadeDecoder):
        return lambda *_: None
    code = base_matrix(decoder.code), block_size(decoder.code), decoder.max_iterations
    word_bits, all_check_out = shape.layers * decoder.code.k, shape.layout.add_up_if_sound
    words = shape.source_bits // word_bits

    def cheaply(looks: Looks, earlier: Looks) -> Decoding | None:
        model = looks[0].model
        out = np.empty((len(model.slots), words, word_bits), np.uint8)
        turns = dsp.decode_cheaply(simd, *factors_of(looks + earlier), *code, out)
        bits = out.reshape(len(out), -1)
        if turns and all_check_out(bits, sum_bits := np.empty(shape.source_bits, np.uint8)):
            slots = tuple(model.slots.tolist())
            return Decoding(looks, slots, sum_bits, sum_bits, True, turns / words, 0, len(earlier))
        return None

    return cheaply
