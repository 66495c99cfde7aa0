"""What a decoder takes of some looks: symbols and gains, scaled to one level of noise."""

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.aligned import aligned_empty
from aircomp.phy.ofdm import USED
from aircomp.receiver.estimate.channel_model import UNSCALED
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


def factors_of(looks: Looks) -> tuple[np.ndarray | float, ...]:
    """What `dsp.decode_cheaply` takes: the models, scales, data and noise of all the looks."""
    first, noise = looks[0], looks[0].model.noise
    if len(looks) == 1:
        return *first.model.factors(first.shape), *levelled(first, noise), noise
    grid, models = first.shape.grid, [look.model for look in looks]
    knots = max(model.response.shape[1] for model in models)
    shape, is_even = (
        (len(first.model.slots), knots, USED),
        all(m.interference is None for m in models),
    )
    data = np.empty(
        (len(first.spectra.data) // grid.codeword_bits, len(looks), grid.codeword_bits), "F"
    )
    responses, scales = [], []
    for number, (look, model) in enumerate(zip(looks, models, strict=True)):
        own_scales, own_data = levelled(look, noise)
        data[:, number] = own_data.reshape(len(data), -1)
        scales.append(own_scales if own_scales.size else np.ones((first.shape.symbols, USED), "f"))
        # An even scale is cheaper to fold into the response.
        responses.append(
            np.broadcast_to(model.response * (scales[-1][0, 0] if is_even else 1), shape)
        )
    return (
        np.concatenate([look.model.slots + look.shape.grid.first_cover_row for look in looks]),
        np.ascontiguousarray(np.concatenate(responses)),
        *(
            np.concatenate([getattr(m, name) for m in models])
            for name in ("carrier", "clock", "wander")
        ),
        *(grid.all_covers, grid.layer_gains, *grid.places),
        *(UNSCALED if is_even else np.stack(scales), data, noise),
    )
