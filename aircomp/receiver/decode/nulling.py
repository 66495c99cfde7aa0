"""Uses several antennas against an interferer, instead of only weighting it down.

One interferer reaches the antennas in fixed proportions on each subcarrier. In the cells that it
hit, the looks are mixed so that one of them holds all of it, and the others are clean.
"""

import numpy as np

from aircomp.phy.ofdm import USED
from aircomp.receiver.decode.inputs import Inputs
from aircomp.receiver.estimate.looks import Looks

_FEWEST_CELLS = 16  # of a subcarrier, to tell the proportions
_STRONG = 2.0  # times the noise


def null_interferer(inputs: Inputs, looks: Looks) -> None:
    """Changes `inputs`, whose first looks are these: those of one transmission."""
    maps = [look.model.interference for look in looks]
    if len(looks) < 2 or any(own is None for own in maps):
        return
    symbols, gains, noises = inputs
    cells, count = looks[0].shape.grid.data_cells, len(looks)
    ratios = np.array([own / look.model.noise for own, look in zip(maps, looks, strict=True)])  # type: ignore[operator]
    ratios = ratios.reshape(count, -1)[:, cells]
    strength, bits = ratios.sum(axis=0), len(cells) // len(symbols)
    is_hit = strength > _STRONG
    for column in range(USED):
        if len(hit := np.flatnonzero(is_hit & (cells % USED == column))) < _FEWEST_CELLS:
            continue
        words, places = (hit // bits)[:, None], (hit % bits)[:, None] + bits * np.arange(count)
        # Back from each cell's own scale to one unit of noise at every antenna.
        back = np.sqrt((1 + ratios[:, hit].T) / noises[0])
        heard, own_gains = symbols[words, places] * back, gains[words, :, places] * back[..., None]
        expected = np.einsum("cau,cbu->ab", own_gains, own_gains.conj()) + len(hit) * np.eye(count)
        powers, directions = np.linalg.eigh(np.einsum("ca,cb->ab", heard, heard.conj()) - expected)
        shares = np.maximum(powers, 0) / max(powers.clip(0).sum(), 1e-30)
        scales = np.sqrt(noises[0] / (1 + strength[hit, None] * shares))
        symbols[words, places] = np.einsum("ca,ab->cb", heard, directions.conj()) * scales
        mixed = np.einsum("cau,ab->cbu", own_gains, directions.conj())
        gains[words, :, places] = mixed * scales[..., None]
