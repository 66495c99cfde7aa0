"""From bytes to complex64 samples."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.errors import InputError
from aircomp.support.arrays import Complex

CHUNK_SAMPLES = 65536

_DATATYPE = re.compile(r"([cr])(f64|f32|f16|[iu]32|i24|[iu]16|[iu]8)(?:_(le|be))?")
# What UHD, SoapySDR, GNU Radio, NumPy, bladeRF, URH and PortaPack call the same things.
_OTHER_NAMES = {
    "cf32": "fc32 float cfile complex64 complex gr_complex",
    "cf64": "fc64 double complex128",
    "ci32": "sc32 cs32",
    "ci16": "sc16 short cs16 sc16q11 sc16_q11 bin complex32s c16",
    "cu16": "complex32u",
    "ci8": "sc8 cs8 sc8q7 sc8_q7 complex16s c8",
    "cu8": "complex16u",
}
_ALIASES = {alias: name for name, aliases in _OTHER_NAMES.items() for alias in aliases.split()}
_SAFE_EXPONENT = 80  # amplitudes within 2^+-80 leave float32 room to work


@dataclass(frozen=True)
class SampleFormat:
    component: np.dtype
    antennas: int = 1
    """Their samples take turns."""
    is_packed: bool = False
    """Whether only the upper three of a component's four bytes are stored."""

    @property
    def sample_bytes(self) -> int:
        return 2 * (self.component.itemsize - self.is_packed) * self.antennas

    def decode(self, raw: bytes) -> np.ndarray:
        """Whole samples. Integers are scaled so that full scale is one."""
        values = self._values(raw)
        return values if self.antennas == 1 else values.reshape(-1, self.antennas).T.copy()

    def _values(self, raw: bytes) -> np.ndarray:
        if self.is_packed:
            low_byte = (0, 1) if self.component.str[0] == ">" else (1, 0)
            raw = np.pad(np.frombuffer(raw, np.uint8).reshape(-1, 3), [(0, 0), low_byte]).tobytes()
        rails = np.frombuffer(raw, self.component)
        if self.component.kind == "f":
            double = self.component.itemsize == 8
            native = rails.astype(np.float64 if double else np.float32, copy=False)
            return native.view(np.complex128 if double else np.complex64)
        full_scale = 2.0 ** (8 * self.component.itemsize - 1)
        if self.component.kind == "u":
            rails = rails - (full_scale - 0.5)
        scaled: np.ndarray = np.multiply(rails, 1 / full_scale, dtype=np.float32)
        return scaled.view(np.complex64)


def is_extension(name: str) -> bool:
    """To bladeRF, "bin" is a format. As an extension it says nothing."""
    return bool(_match(name)) and name != "bin"


def usual_name(name: str) -> str:
    """Of a format that parses."""
    name = name.strip().lower()
    return _ALIASES.get(name, name).removesuffix("_le")


def parse_format(name: str, antennas: int = 1) -> SampleFormat:
    """A SigMF datatype; without a byte order it is little-endian."""
    if re.match(r"\s*r[fiu]\d", name.lower()):
        raise InputError(
            f"the datatype {name!r} is real-valued, as audio is; record complex I/Q samples, "
            "such as ci16_le"
        )
    if not (match := _match(name)):
        raise InputError(
            f"unknown sample format {name[:40]!r}; use cf64, cf32, cf16, ci32, ci24, ci16, ci8, "
            "cu32, cu16 or cu8, with _be for big-endian"
        )
    order = ">" if match[3] == "be" else "<"
    size = int(match[2][1:]) // 8
    return SampleFormat(np.dtype(f"{order}{match[2][0]}{size + (size == 3)}"), antennas, size == 3)


def _match(name: str) -> re.Match[str] | None:
    name = name.strip().lower()
    return _DATATYPE.fullmatch(_ALIASES.get(name, name))


def to_single_precision(chunks: Iterable[np.ndarray]) -> Iterator[Complex]:
    """Complex chunks as complex64, in pieces that fit the cache.

    A stream too faint or too strong for float32 is scaled by one power of two, which is exact.
    """
    shift = None
    for chunk in chunks:
        if shift == 0 and chunk.dtype == np.complex64 and chunk.shape[-1] <= CHUNK_SAMPLES:
            yield chunk
            continue
        for start in range(0, max(chunk.shape[-1], 1), CHUNK_SAMPLES):
            piece = chunk[..., start : start + CHUNK_SAMPLES]
            with np.errstate(over="ignore", invalid="ignore"):
                if shift is None:
                    shift = _rescuing_shift(piece)
                if shift:
                    piece = piece.astype(np.complex128) * 2.0**shift
                single = piece.astype(np.complex64, copy=False)
            yield single


def _rescuing_shift(samples: np.ndarray) -> int | None:
    """None while there is only silence to judge by."""
    sizes = np.maximum(np.abs(samples.real), np.abs(samples.imag))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes):
        return None
    _, exponent = math.frexp(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    return min(max(exponent, -_SAFE_EXPONENT), _SAFE_EXPONENT) - exponent
