"""Subtracts steady tones, such as spurs, which would blind the search and leak into every cell.

Each block of samples is screened for a likeness to itself some 200 samples later, which only a
tone gives. Where there is one, a spectrum finds it, a least-squares fit gives its frequency and
amplitude, and it is subtracted. A tone may begin or end inside a block.
"""

import numpy as np

from aircomp._ext import dsp
from aircomp.support.arrays import Complex


def without_tones(
    samples: Complex, block: int, simd: int, only_if_steady: bool = False
) -> tuple[Complex, float]:
    """The samples, which are copied only if they hold a tone, and the tones' mean power.

    What becomes of a block of up to `block` samples depends only on it and its two neighbours.
    `only_if_steady` gives that up for speed: it screens only some blocks unless those hold a
    tone, and takes each block's tones as the first guess for the next.
    """
    cleaned = np.empty_like(samples)
    power = dsp.remove_tones(simd, samples, block, only_if_steady, cleaned)
    return cleaned if power else samples, power
