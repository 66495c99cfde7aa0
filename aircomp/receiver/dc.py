"""Stage 1: remove the DC offset, and blank samples that are not numbers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.arrays import Complex, Doubles, Floats
from aircomp.jit import kernel

# Blocks lie on a fixed grid, so that the result does not depend on how samples were chunked.
BLOCK = 1024
_BLOCKS_AVERAGED = 8
# Larger values would overflow when later stages add a few of them.
_LARGEST_VALID = np.float32(1e36)


@dataclass(frozen=True)
class CleanSamples:
    """The next run of the stream: finite and free of DC."""

    samples: Complex
    blanked: int


def remove_dc(chunks: Iterable[Complex]) -> Iterator[CleanSamples]:
    history = np.zeros((_BLOCKS_AVERAGED, 3))

    def cleaned(samples: Complex) -> CleanSamples:
        blanked = _clean_in_place(samples.view(np.float32), history)
        return CleanSamples(samples, blanked)

    left_over = np.empty(0, np.complex64)
    for chunk in chunks:
        joined = np.concatenate([left_over, chunk])
        whole = len(joined) - len(joined) % BLOCK
        left_over = joined[whole:]
        if whole:
            yield cleaned(joined[:whole])
    if len(left_over):
        yield cleaned(left_over)


@kernel
def _clean_in_place(rails: Floats, history: Doubles) -> int:
    """Subtract from each block the mean of the latest few, weighted by their inverse variance.

    The weights keep a burst of interference from shifting the blocks after it. `history` holds
    (weight, weight * mean I, weight * mean Q) of those blocks, newest first.
    """
    blanked = 0
    for start in range(0, len(rails), 2 * BLOCK):
        block = rails[start : start + 2 * BLOCK]
        count = len(block) // 2
        sum_i, sum_q, energy = _moments(block)
        if not energy < np.float64(_LARGEST_VALID) ** 2:
            blanked += _blank_invalid(block)
            sum_i, sum_q, energy = _moments(block)
        dc_i, dc_q = sum_i / count, sum_q / count
        variance = energy / count - dc_i * dc_i - dc_q * dc_q
        # A constant block, such as digital silence, would take all the weight.
        if variance > 1e-12 * energy / count:
            for age in range(len(history) - 1, 0, -1):
                for column in range(3):
                    history[age, column] = history[age - 1, column]
            weight = count / variance
            history[0, 0], history[0, 1], history[0, 2] = weight, weight * dc_i, weight * dc_q
            weight = dc_i = dc_q = 0.0
            for past in history:
                weight, dc_i, dc_q = weight + past[0], dc_i + past[1], dc_q + past[2]
            dc_i, dc_q = dc_i / weight, dc_q / weight
        for n in range(count):
            block[2 * n] -= np.float32(dc_i)
            block[2 * n + 1] -= np.float32(dc_q)
    return blanked


@kernel
def _moments(block: Floats) -> tuple[float, float, float]:
    sum_i = sum_q = energy = 0.0
    for n in range(len(block) // 2):
        i, q = np.float64(block[2 * n]), np.float64(block[2 * n + 1])
        sum_i += i
        sum_q += q
        energy += i * i + q * q
    return sum_i, sum_q, energy


@kernel
def _blank_invalid(block: Floats) -> int:
    """Replace each invalid sample by the mean of the valid ones, which DC removal then cancels."""
    valid, sum_i, sum_q = 0, 0.0, 0.0
    for n in range(0, len(block), 2):
        if abs(block[n]) < _LARGEST_VALID and abs(block[n + 1]) < _LARGEST_VALID:
            valid, sum_i, sum_q = valid + 1, sum_i + block[n], sum_q + block[n + 1]
        else:
            block[n] = np.nan
    for n in range(0, len(block), 2):
        if np.isnan(block[n]):
            block[n], block[n + 1] = sum_i / max(valid, 1), sum_q / max(valid, 1)
    return len(block) // 2 - valid
