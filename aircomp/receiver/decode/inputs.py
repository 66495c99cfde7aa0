"""What a decoder takes of some looks: symbols and gains, scaled to one level of noise."""

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.aligned import aligned_empty
from aircomp.receiver.estimate.looks import Look, Looks
from aircomp.support.arrays import Complex, Doubles, Floats

Inputs = tuple[Complex, Complex, Doubles]
"""As `decode_checked` takes them."""


def levelled(look: Look, noise: float) -> tuple[Floats, Complex]:
    """The model's `scales`, and the data times those."""
    scales, data = look.model.scales(noise), look.spectra.data
    if not scales.size:
        return scales, data
    is_even = look.model.interference is None
    return scales, data * (scales[0, 0] if is_even else scales.take(look.shape.grid.data_cells))


def inputs_of(looks: Looks, coded_bits: int, simd: int) -> Inputs:
    first = looks[0]
    words, noise = len(first.spectra.data) // coded_bits, first.model.noise
    users = len(first.model.slots) * first.shape.layers
    symbols = np.empty((words, len(looks), coded_bits), np.complex64)
    gains = aligned_empty((words, users, len(looks) * coded_bits), np.complex64)
    for number, look in enumerate(looks):
        scales, data = levelled(look, noise)
        symbols[:, number] = data.reshape(words, -1)
        dsp.expand_gains(simd, *look.model.factors(look.shape), scales, number, gains)
    return symbols.reshape(words, -1), gains, np.full(words, noise)
