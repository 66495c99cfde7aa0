"""The twelve quasi-cyclic LDPC codes of IEEE 802.11n."""

from functools import cache
from importlib.resources import files

import numpy as np

from aircomp.arrays import Bits, Ints
from aircomp.codes.interface import Code
from aircomp.errors import InputError
from aircomp.jit import kernel


class LdpcCode(Code):
    """A systematic 802.11n code of `n` coded bits, of which the first `k` are the message.

    `n` is 648, 1296 or 1944, and `rate` is "1/2", "2/3", "3/4" or "5/6".
    """

    def __init__(self, n: int = 1296, rate: str = "1/2") -> None:
        base = _base_matrices().get(f"{n} {rate}")
        if base is None:
            raise InputError(
                f"802.11n has no LDPC code of length {n!r} and rate {rate!r}; "
                "use length 648, 1296 or 1944 and rate '1/2', '2/3', '3/4' or '5/6'"
            )
        self._base = base
        self._z = int(n) // base.shape[1]
        self.n = int(n)
        self.k = self.n - len(base) * self._z
        self.rate = rate

    def __repr__(self) -> str:
        return f"LdpcCode({self.n}, {self.rate!r})"

    def _encode(self, messages: Bits) -> Bits:
        words = np.zeros((len(messages), self.n), np.uint8)
        words[:, : self.k] = messages
        _fill_parity(self._base, words.reshape(-1, self._base.shape[1], self._z))
        return words

    def parity_checks(self) -> list[Ints]:
        """For each of the n - k checks, the positions of the bits that it adds up."""
        z = self._z
        return [
            (np.flatnonzero(row >= 0) * z + (row[row >= 0] + check) % z).astype(np.int32)
            for row in self._base
            for check in range(z)
        ]


@cache
def _base_matrices() -> dict[str, Ints]:
    tables = files("aircomp.codes").joinpath("ldpc_80211n.txt").read_text("ascii")
    matrices = {}
    for table in tables.split("\n\n")[1:]:
        name, *rows = table.splitlines()
        matrices[name] = np.array([row.replace(".", "-1").split() for row in rows], np.int32)
    return matrices


@kernel
def _fill_parity(base: Ints, words: Bits) -> None:
    """Fill the zeroed parity blocks of `words` (codewords, 24, z).

    The parity part of every base matrix is one column whose blocks add up to the identity,
    then a double diagonal. So the sum of all layers gives the first parity block, and each
    layer in turn gives the next.
    """
    layers, z = base.shape[0], words.shape[2]
    first = base.shape[1] - layers
    for word in words:
        for layer in range(layers):
            for column in range(first):
                _add_shifted(word[first], word[column], base[layer, column], z)
        for layer in range(layers - 1):
            unknown = first + 1 + layer
            for column in range(unknown):
                _add_shifted(word[unknown], word[column], base[layer, column], z)


@kernel
def _add_shifted(total: Bits, block: Bits, shift: int, z: int) -> None:
    if shift >= 0:
        for i in range(z - shift):
            total[i] ^= block[i + shift]
        for i in range(shift):
            total[z - shift + i] ^= block[i]
