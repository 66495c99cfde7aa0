"""Reads a user's file of measured impulse responses."""

import os
import stat
import zipfile
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp.errors import InputError, located
from aircomp.support.arrays import Complex128, Doubles, Flags

MAX_BYTES = 64 * 2**20
MAX_TAPS = 1024
# At 10 MS/s these fit the margins that the simulator keeps around a frame.
EARLIEST_NS, LATEST_NS = -1000, 4000

_CLOSEST_TAPS_NS = 1e-3
_HOW_TO_SAVE = "write it with numpy.savez(path, h=responses, delay_ns=delays)"


@dataclass(frozen=True)
class Responses:
    delays_ns: Doubles
    """Rising."""
    amplitudes: Complex128
    """(response, antenna, tap)."""
    filled: Flags
    """(response, antenna). Zeros in the file stand for an antenna that was not there."""

    def require_antennas(self, antennas: int) -> None:
        if antennas > (most := int(self.filled.sum(axis=1).max())):
            raise InputError(
                f"radio.antennas is {antennas}, but no response in h has more than {most}; "
                "lower it, or save h with the axes (response, antenna, tap)"
            )

    def draw(self, antennas: int, rng: np.random.Generator) -> Complex128:
        """(antenna, tap): that many antennas of one measurement."""
        if antennas == 1:
            rows = np.flatnonzero(self.filled)
            drawn = self.amplitudes.reshape(self.filled.size, -1)[rows[rng.integers(len(rows))]]
            return np.asarray(drawn[None] / _largest_part(drawn))
        self.require_antennas(antennas)
        response = rng.choice(np.flatnonzero(self.filled.sum(axis=1) >= antennas))
        chosen = rng.choice(np.flatnonzero(self.filled[response]), antennas, replace=False)
        drawn = self.amplitudes[response, np.sort(chosen)]
        return np.asarray(drawn / _largest_part(drawn).max())


def read_responses(path: str) -> Responses:
    """The file is read again only if it has changed."""
    try:
        status = os.stat(path)
        with located(path):
            if not stat.S_ISREG(status.st_mode):
                raise InputError("this is not a file; name an .npz file of responses")
            return _read(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


@lru_cache(maxsize=4)
def _read(path: str, _modified_ns: int, _size: int) -> Responses:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                h, delays_ns = _array(archive, "h"), _array(archive, "delay_ns")
        except InputError:
            raise
        except Exception:  # damage surfaces as many kinds of parsing error
            raise InputError(f"this is not a whole .npz file of numbers; {_HOW_TO_SAVE}") from None
    delays_ns = _checked_delays(delays_ns)
    if h.shape[-1:] != delays_ns.shape:
        raise InputError(
            f"h has shape {h.shape} but delay_ns has {len(delays_ns)} delays; "
            "put the taps on the last axis of h"
        )
    order = np.argsort(delays_ns)
    antennas = h.shape[-2] if h.ndim > 2 and h.size else 1
    amplitudes = h.reshape(-1, antennas, len(order))[..., order].astype(np.complex128, order="C")
    filled = _largest_part(amplitudes) > np.finfo(float).tiny
    if not filled.any():
        raise InputError("h holds no response that is not all zeros; save at least one")
    return Responses(delays_ns[order], amplitudes, filled)


def _largest_part(taps: Complex128) -> Doubles:
    return np.asarray(np.maximum(np.abs(taps.real), np.abs(taps.imag)).max(axis=-1))


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"there is no array named {name}; {_HOW_TO_SAVE}")
    if archive.getinfo(f"{name}.npy").file_size > MAX_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_BYTES >> 20} MiB; keep fewer responses")
    with archive.open(f"{name}.npy") as member:
        array: np.ndarray = np.lib.format.read_array(member, allow_pickle=False)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError(f"{name} holds something other than finite numbers; remove or replace it")
    return array


def _checked_delays(given: np.ndarray) -> Doubles:
    delays = np.atleast_1d(given.squeeze())  # MATLAB's vectors come as rows or columns
    if delays.ndim != 1 or delays.dtype.kind == "c":
        raise InputError("delay_ns must be one list of real numbers; give all responses one grid")
    if not 1 <= len(delays) <= MAX_TAPS:
        raise InputError(f"there are {len(delays)} taps; keep from 1 to {MAX_TAPS}")
    delays = delays.astype(float)
    if delays.min() < EARLIEST_NS or delays.max() > LATEST_NS:
        raise InputError(
            f"delay_ns runs from {delays.min():g} to {delays.max():g}, outside {EARLIEST_NS} to "
            f"{LATEST_NS}; subtract the time of flight, or drop the last taps"
        )
    if (np.diff(np.sort(delays)) < _CLOSEST_TAPS_NS).any():
        raise InputError(
            "two taps are under a picosecond apart; give each its own delay, in nanoseconds"
        )
    return delays
