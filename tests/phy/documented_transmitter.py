"""A transmitter that follows docs/air-interface.md line by line, with that page's letters.

It takes nothing from aircomp but the 802.11n encoder, so it shows that the page is enough.
"""

import struct
import zlib
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aircomp.codes.ldpc import LdpcCode

USED = [k for k in range(-26, 27) if k]
SHORT_SIGNS = [1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1]
ROOTS = [1, 52, 18, 35, 24, 29, 9, 44]
HOPS = [0, 1, 2, 4, 8, 3, 6, 12, 11, 9, 5, 10, 7]
LAYERS = {"bpsk": (1, 1), "qpsk": (2, 2), "16qam": (4, 10), "64qam": (6, 42)}  # L and E
LAYER_GAINS = [1, 1j, 2, 2j, 4, 4j]
PRIME, GENERATOR = 2**32 - 5, 0x9E3779B9


def fmix32(x):
    x ^= x >> 16
    x = x * 0x85EBCA6B % 2**32
    x ^= x >> 13
    x = x * 0xC2B2AE35 % 2**32
    return x ^ x >> 16


def field(number, bits):
    return [int(digit) for digit in f"{number:0{bits}b}"]


def symbol(values):
    """64 samples, from the value of each subcarrier k in `values`."""
    turns = np.outer(np.arange(64), list(values)) / 64
    return np.exp(2j * np.pi * turns) @ list(values.values()) / np.sqrt(52)


@dataclass(frozen=True)
class Device:
    version: int
    slots: int
    symbols: int
    modulation: str
    rate: str
    slot: int
    repeat: int = 0

    @property
    def layers(self):
        return LAYERS[self.modulation][0]

    @property
    def code(self):
        return LdpcCode(1944 if self.version == 2 and self.symbols % 81 == 0 else 1296, self.rate)

    def source_bits(self, vector, value_bits, scale, round_id, group, network, round_tag):
        """For each frame. Values must lie on levels, so that no rounding is left to chance."""
        total = int(48 * self.symbols * self.layers * Fraction(self.rate))
        room = total - (184 if self.version == 1 else 256 + 32 * self.slots)
        per_frame, half = room // value_bits, 2 ** (value_bits - 1) - 1
        mark = zlib.crc32(struct.pack(f"<{len(vector)}f", *(x + 0.0 for x in vector)))
        for index, first in enumerate(range(0, len(vector), per_frame)):
            values = vector[first : first + per_frame]
            bits = field(self.version, 4) + field(value_bits - 1, 4) + field(0x80 >> self.slot, 8)
            bits += field(round_id % 65536, 16) + field(group, 8) + field(index, 24)
            bits += field(len(vector), 32) + field(int.from_bytes(struct.pack(">f", scale)), 32)
            bits += field(sum(abs(x) > scale for x in values), 16)
            if self.version == 2:
                bits += field(network, 16) + field(round_tag, 32)
                for slot in range(self.slots):
                    bits += field(mark if slot == self.slot else 0, 32)
            for x in values:
                bits += field(round(half + min(max(x, -scale), scale) * half / scale), value_bits)
            bits += [0] * (room - len(values) * value_bits)
            yield bits + self.sum_check(bits)

    def sum_check(self, bits):
        ones = [i for i, bit in enumerate(bits) if bit]
        if self.version == 1:
            return field(sum(fmix32(i + 1) for i in ones) % PRIME, 32) + [0] * 8
        weights = [pow(GENERATOR, i + 1, PRIME) for i in ones]
        return field(sum(weights) % PRIME, 32) + field(sum(w * w for w in weights) % PRIME, 32)

    def codewords(self, source_bits):
        return self.code.encode(np.reshape(source_bits, (-1, self.code.k))).tolist()

    def data_values(self, codewords):
        layers, energy = LAYERS[self.modulation]
        return [
            sum(
                (2 * codewords[first + layer][m] - 1) * LAYER_GAINS[(layer + 2 * m) % layers]
                for layer in range(layers)
            )
            / energy**0.5
            for first in range(0, len(codewords), layers)
            for m in range(len(codewords[0]))
        ]

    def pilot_subcarriers(self, i):
        if self.version == 1:
            return [-21, -7, 7, 21]
        return [USED[13 * p + HOPS[i // self.slots % 13]] for p in range(4)]

    def data_cells(self):
        """The symbol and subcarrier of each data value."""
        pilots = map(self.pilot_subcarriers, range(self.symbols))
        free = [[k for k in USED if k not in taken] for taken in pilots]
        rows = 81 if self.symbols % 81 == 0 else 27
        for t in range(48 * self.symbols):
            if self.version == 1:
                i, place = divmod(t, 48)
            else:
                row, place = divmod((481 if rows == 27 else 499) * t % (48 * rows), 48)
                i = t // (48 * rows) + row * self.symbols // rows
            yield i, free[i][place]

    def cover(self, i, k):
        """In 256ths of a circle."""
        c = 0 if self.version == 1 else 1 + self.repeat
        return fmix32(c * 2**28 + (self.slot + 1) * 2**24 + 64 * i + k + 32) >> 24

    def preamble(self):
        short = [np.sqrt(13 / 6) * (1 + 1j) * sign for sign in SHORT_SIGNS]
        short = symbol(dict(zip((k for k in USED if k % 4 == 0), short, strict=True)))
        root = ROOTS[self.slot]
        long = symbol({k: np.exp(-1j * np.pi * root * (k + 26) * (k + 27) / 53) for k in USED})
        own = np.concatenate([np.tile(short[:16], 10), long[32:], long, long])
        return np.pad(own, (320 * self.slot, 320 * (self.slots - self.slot - 1)))

    def waveform(self, source_bits):
        cells = [{} for _ in range(self.symbols)]
        values = self.data_values(self.codewords(source_bits))
        for (i, k), value in zip(self.data_cells(), values, strict=True):
            cells[i][k] = value
        pieces = [self.preamble()]
        for i, own in enumerate(cells):
            for p, k in enumerate(self.pilot_subcarriers(i)):
                own[k] = self.slots**0.5 if (i + p) % self.slots == self.slot else 0
            turns = np.exp(2j * np.pi * np.array([self.cover(i, k) for k in own]) / 256)
            samples = symbol(dict(zip(own, turns * list(own.values()), strict=True)))
            pieces += [samples[-16:], samples]
        return np.concatenate(pieces)
