"""Stage 5: joint decoding, with further attempts that only failing frames pay for."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.codes.interface import Code
from aircomp.codes.ldpc import base_matrix, block_size
from aircomp.decoders import make_decoder
from aircomp.decoders.interface import Decoder, decode_checked
from aircomp.decoders.ldpc_native import CascadeDecoder
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.receiver.decode.reestimate import reestimate
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.estimate.channel_model import ChannelModel, wander_step_of
from aircomp.support.arrays import Bits

# One failed codeword loses the attempt. After this many the rest only serve the next estimate,
# for which a glance is enough, so a hopeless frame does not hold up those behind it.
_FAILURES_BEFORE_GLANCING = 2


class Decoding(Struct, frozen=True):
    model: ChannelModel
    """The best that is known of the channel."""
    sum_bits: Bits
    converged: bool
    iterations: float
    """Mean over the codewords, of all attempts together."""
    reestimations: int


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
        users=profile.frame.slots,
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
            decoding = _decode_thoroughly(spectra, model, decoder, profile, simd)
        yield DecodedFrame(spectra, decoding)


def _cheap_pass(
    decoder: Decoder, shape: FrameShape, simd: int
) -> Callable[[Spectra, ChannelModel], Decoding | None] | None:
    """Most frames need only the cascade's cheap pass, which takes gains straight from the model."""
    if not isinstance(decoder, CascadeDecoder):
        return None
    code = base_matrix(decoder.code), block_size(decoder.code), decoder.max_iterations
    source_bits, words = shape.source_bits, shape.source_bits // decoder.code.k

    def cheaply(spectra: Spectra, model: ChannelModel) -> Decoding | None:
        sum_bits, factors = np.empty(source_bits, np.uint8), model.gain_factors(shape)
        turns = dsp.decode_cheaply(simd, *factors, spectra.data, model.noise, *code, sum_bits)
        if turns and shape.layout.sum_check_holds(sum_bits):
            return Decoding(model, sum_bits, True, turns / words, 0)
        return None

    return cheaply


def _decode_thoroughly(
    spectra: Spectra, model: ChannelModel, decoder: Decoder, profile: Profile, simd: int
) -> Decoding:
    shape, settings, n = shape_of(profile), profile.receiver, decoder.code.n
    data, gains, from_pilots = spectra.data.reshape(-1, n), model.gains(shape, n, simd), model
    noise = np.full(len(data), model.noise)
    # Best effort wants the best that can be had of every codeword.
    failures = len(data) if settings.best_effort else _FAILURES_BEFORE_GLANCING

    first = decode_checked(decoder, data, gains, noise, settings.reestimations > 0, failures)
    sum_bits, converged, soft = first.sum_bits, first.converged, first.soft_symbols
    iterations, retries = first.iterations, 0
    while (
        soft is not None
        and retries < settings.reestimations
        and not shape.layout.sum_check_holds(sum_bits.reshape(-1))
    ):
        converged_before = converged.sum()
        # If all converged, one found a wrong codeword, and it could be any.
        (again,) = (converged if converged.all() else ~converged).nonzero()
        # Only the first few get a full try, so begin with those that have not failed one yet.
        again = again[np.argsort(iterations[again], kind="stable")]
        model = reestimate(model, data, gains, soft, wander_step_of(profile), simd)
        gains = model.gains(shape, n, simd)
        retry = decode_checked(decoder, data[again], gains[again], noise[again], True, failures)
        sum_bits[again], converged[again] = retry.sum_bits, retry.converged
        soft[again] = retry.soft_symbols
        iterations[again] += retry.iterations
        retries += 1
        if converged.sum() <= converged_before:
            break  # the next estimate would have nothing new to learn from
    all_converged = all(converged.tolist())
    # Wrong decisions explain part of the noise as signal, which would flatter a reported SNR.
    model = model if all_converged else from_pilots
    return Decoding(model, sum_bits.reshape(-1), all_converged, float(iterations.mean()), retries)
