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
from aircomp.receiver.decode.thorough import Decoding, decode_thoroughly
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.estimate.channel_model import ChannelModel


class DecodedFrame(Struct, frozen=True):
    spectra: Spectra
    decoding: Decoding | None
    """None if no slot is in use."""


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
    estimates: Iterable[Estimate], decoder: Decoder, profile: Profile, simd: int = FASTEST
) -> Iterator[DecodedFrame]:
    cheaply = _cheap_pass(decoder, shape_of(profile), simd)
    for frame in estimates:
        spectra, model, decoding = frame.spectra, frame.model, None
        if model and cheaply:
            decoding = cheaply(spectra, model)
        if model and not decoding:
            decoding = decode_thoroughly(spectra, model, decoder, profile, simd)
        yield DecodedFrame(spectra, decoding)


def _cheap_pass(
    decoder: Decoder, shape: FrameShape, simd: int
) -> Callable[[Spectra, ChannelModel], Decoding | None] | None:
    """Most frames need only the cascade's cheap pass, which takes gains straight from the model."""
    if not isinstance(decoder, CascadeDecoder):
        return None
    code = base_matrix(decoder.code), block_size(decoder.code), decoder.max_iterations
    word_bits, check_holds = shape.layers * decoder.code.k, shape.layout.sum_check_holds
    words = shape.source_bits // word_bits

    def cheaply(spectra: Spectra, model: ChannelModel) -> Decoding | None:
        out = np.empty((len(model.slots), words, word_bits), np.uint8)
        levelled = model.levelled(spectra.data, shape)
        turns = dsp.decode_cheaply(simd, *model.factors(shape), *levelled, model.noise, *code, out)
        bits = out.reshape(len(out), -1)
        if turns and all(map(check_holds, bits)):
            sum_bits, slots = sum(bits[1:], bits[0]), tuple(model.slots.tolist())
            return Decoding(model, slots, sum_bits, sum_bits, True, turns / words, 0)
        return None

    return cheaply
