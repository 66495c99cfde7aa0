"""Stage 5: joint decoding, with further attempts that only failing frames pay for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.arrays import Bits
from aircomp.decoders.interface import Decoder
from aircomp.payload.layout import sum_check_holds
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.channel_model import ChannelModel
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.reestimate import reestimate


@dataclass(frozen=True)
class Decoding:
    model: ChannelModel
    """The channel that the last attempt used."""
    sum_bits: Bits
    converged: bool
    iterations: float
    """Mean over the codewords, of all attempts together."""
    reestimations: int


@dataclass(frozen=True)
class DecodedFrame:
    spectra: Spectra
    decoding: Decoding | None
    """None if no slot is in use."""


def decode(
    estimates: Iterable[Estimate],
    shape: FrameShape,
    decoder: Decoder,
    reestimations: int,
    wander_step: float,
) -> Iterator[DecodedFrame]:
    def attempt(spectra: Spectra, model: ChannelModel) -> Decoding:
        data = spectra.data.reshape(-1, decoder.code.n)
        gains = model.gains(shape, decoder.code.n)
        first = decoder.decode(data, gains, model.noise, soft=reestimations > 0)
        sum_bits, converged, soft = first.sum_bits, first.converged, first.soft_symbols
        iterations, retries = sum(first.iterations.tolist()), 0

        while retries < reestimations and soft is not None:
            if sum_check_holds(sum_bits.reshape(-1)):
                break
            # If all converged, one found a wrong codeword, and it could be any.
            (again,) = (converged if converged.all() else ~converged).nonzero()
            converged_before = converged.sum()
            model = reestimate(model, data, gains, soft, wander_step)
            gains = model.gains(shape, decoder.code.n)
            retry = decoder.decode(data[again], gains[again], model.noise, soft=True)
            sum_bits[again], converged[again] = retry.sum_bits, retry.converged
            soft[again] = retry.soft_symbols
            iterations, retries = iterations + sum(retry.iterations.tolist()), retries + 1
            if converged.sum() <= converged_before:
                break  # the next estimate would have nothing new to learn from
        return Decoding(
            model, sum_bits.reshape(-1), bool(np.all(converged)), iterations / len(data), retries
        )

    for frame in estimates:
        decoding = attempt(frame.spectra, frame.model) if frame.model else None
        yield DecodedFrame(frame.spectra, decoding)
