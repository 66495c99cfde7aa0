"""What each cell of a frame holds: one used subcarrier of one data symbol.

Symbols form blocks, each of which holds whole codewords. In version 1 a block is 27 symbols in a
row, filled in order. In version 2 its symbols are spread evenly over the frame, and its bits are
shuffled among their cells. docs/air-interface.md defines both.
"""

import threading
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from aircomp._ext.aligned import aligned_copy, aligned_empty
from aircomp.payload.hashing import fmix32
from aircomp.phy import ofdm
from aircomp.support.arrays import Bits, Complex, Longs

COVERS = 4
"""Version 2 has this many phase covers, so that a repeat can have another."""

_WIDE = 56  # the used subcarriers, padded to whole vectors
_SHORT_ROWS, _LONG_ROWS = 27, 81  # symbols that hold one 1296-bit codeword, or two of 1944 bits
# By codeword length. Others can put the bits of a check on neighbouring subcarriers, which fade
# together: 499 would cost the shorter code 0.2 dB.
_SHUFFLES = {1296: 481, 1944: 499}
# The powers of two modulo 13. Even steps would let a delay pass for a carrier offset.
_HOPS = np.array([0, 1, 2, 4, 8, 3, 6, 12, 11, 9, 5, 10, 7])
_LAYER_GAINS = np.array([1, 1j, 2, 2j, 4, 4j])
_TURNS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


class Grid:
    """Reach it as `shape.grid`. A column counts the used subcarriers from the lowest."""

    def __init__(self, version: int, slots: int, symbols: int, layers: int, repeat: int) -> None:
        self._slots, self._symbols, self._layers = slots, symbols, layers
        self.is_spread = version > 1
        self._cover_number = 1 + repeat if self.is_spread else 0
        self.first_cover_row = repeat * slots
        is_long = self.is_spread and symbols % _LONG_ROWS == 0
        self.codeword_bits = 1944 if is_long else 1296
        self._rows = _LONG_ROWS if is_long else _SHORT_ROWS

    @cached_property
    def pilot_owner(self) -> Longs:
        """(symbol, position): the slot that sends each pilot."""
        return np.add.outer(np.arange(self._symbols), np.arange(ofdm.PILOTS)) % self._slots

    @cached_property
    def pilot_columns(self) -> Bits:
        """(symbol, position)"""
        hops = _HOPS[np.arange(self._symbols) // self._slots % len(_HOPS)]
        moving = np.add.outer(hops, len(_HOPS) * np.arange(ofdm.PILOTS))
        return np.where(self.is_spread, moving, ofdm.PILOT_COLUMNS).astype(np.uint8)

    @cached_property
    def pilot_cells(self) -> Longs:
        """(symbol, position): each pilot's place in a flattened (symbol, column) array."""
        return np.asarray(ofdm.USED * np.arange(self._symbols)[:, None] + self.pilot_columns)

    @cached_property
    def data_cells(self) -> Longs:
        """The same for each coded bit of a layer, in the order in which they are encoded."""
        cells = np.delete(np.arange(self._symbols * ofdm.USED), self.pilot_cells.reshape(-1))
        if not self.is_spread:
            return cells
        size = self._rows * ofdm.DATA
        blocks = cells.reshape(self._rows, -1, ofdm.DATA).swapaxes(0, 1).reshape(-1, size)
        return blocks[:, _SHUFFLES[self.codeword_bits] * np.arange(size) % size].reshape(-1)

    @cached_property
    def layer_gains(self) -> Complex:
        """(layer, bit of a codeword). Layers take turns at being the strong ones."""
        gains = _LAYER_GAINS[: self._layers] / np.linalg.norm(_LAYER_GAINS[: self._layers])
        turn = np.add.outer(np.arange(self._layers), 2 * np.arange(self.codeword_bits))
        return aligned_copy(gains[turn % self._layers], np.complex64)

    @cached_property
    def cover(self) -> Complex:
        """(slot, symbol, column), with zeros after the last column."""
        first = self._cover_number * 2**28 + (np.arange(self._slots)[:, None, None] + 1) * 2**24
        numbers = first + 64 * np.arange(self._symbols)[:, None] + ofdm.USED_CARRIERS + 32
        own = self.all_covers[self.first_cover_row :][: self._slots]
        own[..., : ofdm.USED], own[..., ofdm.USED :] = _TURNS[fmix32(numbers) >> 24], 0
        return own

    @cached_property
    def all_covers(self) -> Complex:
        """The `cover` of every repeat, one after the other. Each is filled in when first used."""
        return _room_for_covers(self._slots, self._symbols, COVERS if self.is_spread else 1)

    @cached_property
    def pilot_cover(self) -> Complex:
        """(symbol, position): the cover of each pilot's owner."""
        return self.cover[self.pilot_owner, np.arange(self._symbols)[:, None], self.pilot_columns]

    @cached_property
    def places(self) -> tuple[NDArray[np.uint16], int]:
        """As the kernels take them: each cell's place in its block, where the pilots come last;
        and the symbols in a block, negative if they are spread."""
        size, places = self._rows * ofdm.DATA, np.empty((self._symbols, ofdm.USED), np.uint16)
        places.flat[self.data_cells] = np.arange(len(self.data_cells)) % size
        places.put(self.pilot_cells, size + np.arange(ofdm.PILOTS))
        return places, -self._rows if self.is_spread else self._rows

    def data_cover(self) -> Complex:
        """(slot, coded bit)"""
        return np.asarray(self.cover[..., : ofdm.USED].reshape(self._slots, -1)[:, self.data_cells])


_ROOMS: WeakValueDictionary[tuple[int, int, int], Complex] = WeakValueDictionary()
_MAKING_ROOM = threading.Lock()


def _room_for_covers(slots: int, symbols: int, covers: int) -> Complex:
    """One array for all grids of that size, for as long as any of them lives."""
    with _MAKING_ROOM:
        room = aligned_empty((covers * slots, symbols, _WIDE), np.complex64)
        return _ROOMS.setdefault((slots, symbols, covers), room)
