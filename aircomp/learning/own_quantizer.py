"""A user's own quantizer, held to what a round expects of any."""

import numpy as np

from aircomp.errors import InputError
from aircomp.learning.messages import OwnQuantizing
from aircomp.profile.parts import own_part
from aircomp.support.arrays import Doubles, Ints
from aircomp.support.returned import returned_array


class OwnQuantizer:
    """The server and every device make the same one, anew for each round."""

    def __init__(self, settings: OwnQuantizing, value_bits: int) -> None:
        self._who, self._top = f"the quantizer {settings.name}", 2**value_bits - 1
        self._own = own_part("quantizer", settings.name)(value_bits, settings.seed)
        for method in ("levels", "total"):
            if not callable(getattr(self._own, method, None)):
                raise InputError(f"{self._who} has no method {method}; give it levels and total")

    def levels(self, values: np.ndarray, rng: np.random.Generator) -> Ints:
        levels = returned_array(self._own.levels(values.copy(), rng), values.shape, self._who)
        if (wrong := levels[(levels < 0) | (levels > self._top) | (levels % 1 != 0)]).size:
            raise InputError(
                f"{self._who} returned the level {wrong[0]:g}; return whole numbers from 0 to "
                f"{self._top}"
            )
        return levels.astype(np.int32)

    def total(self, level_sums: np.ndarray, count: np.ndarray) -> Doubles:
        """The sum of the values, and 0 where nothing arrived."""
        total = self._own.total(level_sums.astype(np.int64), count.astype(np.int64))
        return np.where(count > 0, returned_array(total, count.shape, self._who), 0.0)
