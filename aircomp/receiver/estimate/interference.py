"""The noise, and the interference of each symbol and subcarrier, from what a model leaves over.

A cell whose content is known, such as a pilot, shows both directly. Any other shows them only as
power beyond that of the devices. Each cell is weighted by its inverse variance, and only what
stands out from chance counts as interference, so a clean frame has none.
"""

import numpy as np

from aircomp.phy.grid import Grid
from aircomp.support.arrays import Floats

_DEVIATIONS = 5.0
_BURST_WIDTHS = 3, 11  # symbols: for short and strong bursts, and for long and weak ones
# How far the devices' power may be misjudged, in a symbol and on a subcarrier.
_SYMBOL_SLACK, _SUBCARRIER_SLACK = 0.1, 0.4
_MEDIAN_OF_FOUR = 0.918  # of the mean of four exponential variables
_LOUD = 1.45  # times the usual power, in three symbols running


def loud_symbols(powers: Floats) -> tuple[float, Floats]:
    """Before there is a model: the symbols' usual power, and what each has beyond that."""
    usual = 1.07 * float(np.partition(powers, len(powers) // 3)[len(powers) // 3]) + 1e-30
    is_loud = _summed(_summed(powers, 3) > 3 * _LOUD * usual, 3) > 0
    return usual, np.maximum(powers - np.float32(usual), 0) * is_loud


def measure_noise(
    left: Floats, unknown: Floats, before: Floats, grid: Grid, least: float
) -> tuple[float, Floats | None]:
    """The noise variance, and each cell's interference if there is any.

    All are (symbol, used subcarrier). `left` is the power that the model does not explain, and
    `unknown` the part of that which the devices' undecoded data should have. `before` is the
    earlier estimate of noise and interference together.
    """
    at_pilots = left.take(grid.pilot_cells)
    trust = np.square(before.min(axis=1, keepdims=True) / before.take(grid.pilot_cells))
    by_symbol = np.vecdot(at_pilots, trust) / trust.sum(axis=1)
    noise = max(float(np.median(by_symbol)) / _MEDIAN_OF_FOUR, least)

    # In units of the noise, so that no weight overflows.
    left, unknown = left * np.float32(1 / noise), unknown * np.float32(1 / noise)
    steady = unknown + 1
    of_symbols = _excess_of_rows(left, unknown, steady, _BURST_WIDTHS, _SYMBOL_SLACK)
    expected = steady + of_symbols[:, None]
    of_columns = _excess_of_rows(left.T, unknown.T, expected.T, (1,), _SUBCARRIER_SLACK)
    if of_columns.any():
        of_symbols = _excess_of_rows(
            left, unknown, steady + of_columns, _BURST_WIDTHS, _SYMBOL_SLACK
        )
    elif not of_symbols.any():
        return noise, None
    return noise, np.add.outer(of_symbols * np.float32(noise), of_columns * np.float32(noise))


def _excess_of_rows(
    left: Floats, unknown: Floats, expected: Floats, widths: tuple[int, ...], slack: float
) -> Floats:
    """Each row's power beyond what is `expected`, where that is significant, and else zero."""
    excess, weights = left - expected, 1 / np.square(expected)
    pull, weight = np.vecdot(excess, weights), weights.sum(axis=1)
    sure = pull - slack * np.vecdot(unknown, weights)
    is_hit = np.zeros(len(left), np.bool_)
    for width in widths:
        stands_out = _summed(sure, width) > _DEVIATIONS * np.sqrt(_summed(weight, width))
        is_hit |= _summed(stands_out, width) > 0
    found = np.maximum(pull / weight, 0) * is_hit
    # The first weights trust the few known cells too much where the interference is strong.
    weights = 1 / np.square(expected[is_hit] + found[is_hit, None])
    found[is_hit] = np.maximum(np.vecdot(excess[is_hit], weights) / weights.sum(axis=1), 0)
    return np.asarray(found)


def _summed(values: np.ndarray, width: int) -> Floats:
    return np.convolve(values, np.ones(width, np.float32), "same")
