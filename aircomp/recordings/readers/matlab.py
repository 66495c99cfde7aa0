"""A MATLAB file's largest array, with its rate and frequency if they are saved beside it."""

import functools
import math
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from aircomp.errors import InputError, located
from aircomp.recordings.blobs import Blob, damaged_header
from aircomp.recordings.readers import matlab_child
from aircomp.recordings.readers.arrays import array_source, sliced
from aircomp.recordings.signatures import MATLAB
from aircomp.recordings.source import Fact, Source
from aircomp.support.extras import needs_extra, require_extra

MAX_LOADED_VALUES = 2**25
"""Before version 7.3, a variable can only be read whole."""

Variables = Mapping[str, Any]
"""Numeric arrays, in memory or on disk."""

_RATE = re.compile(r"fs|sr|rate|samp(le|ling)?_?(rate|freq(uency)?)", re.IGNORECASE)
_FREQUENCY = re.compile(r"fc|(cent(er|re)|carrier)_?freq(uency)?", re.IGNORECASE)
_RAILS = re.compile(r"(i|re|real)(_?data)?", re.I), re.compile(r"(q|im|imag)(_?data)?", re.I)


def read(blob: Blob) -> Source:
    if blob.size is None or blob.is_member:
        raise InputError(f"{blob.name} holds {MATLAB}, which is not read packed; unpack it first")
    opened = _on_disk if blob.head(10) == b"MATLAB 7.3" else _in_memory
    with located(f"{blob.name} is {MATLAB}"), needs_extra("matlab"):
        open_variables = opened(blob)
    with _errors_named(blob), open_variables() as variables:
        names = _holding_samples(blob, variables)
        shape, dtype = variables[names[0]].shape, variables[names[0]].dtype
        rate, frequency = (_number(variables, pattern) for pattern in (_RATE, _FREQUENCY))

    def pieces() -> Iterator[np.ndarray]:
        with open_variables() as variables:
            for rails in zip(*(sliced(variables[name]) for name in names), strict=True):
                yield np.stack(rails, axis=-1) if len(rails) > 1 else rails[0]

    source = array_source(blob.name, MATLAB, shape + (2,) * (len(names) - 1), dtype, pieces)
    notes = (f"reading the variable {' and '.join(ascii(name) for name in names)}", *source.notes)
    return replace(source, rate=rate, frequency=frequency, notes=notes)


def _on_disk(blob: Blob) -> Callable[[], AbstractContextManager[Variables]]:
    import h5py

    @contextmanager
    def open_variables() -> Iterator[Variables]:
        with h5py.File(blob.name, "r") as file:
            # A link could lead to any other file.
            own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
            yield {
                name: item
                for name in own
                if isinstance(item := file[name], h5py.Dataset)
                and item.dtype.kind in "iufcV"
                and item.attrs.get("MATLAB_class") not in (b"char", b"logical")
                and not (item.external or item.is_virtual)
            }

    return open_variables


def _in_memory(blob: Blob) -> Callable[[], AbstractContextManager[Variables]]:
    require_extra("matlab", "scipy")

    @functools.cache
    def load() -> Variables:
        command = [sys.executable, "-P", matlab_child.__file__, blob.name, str(MAX_LOADED_VALUES)]
        with tempfile.TemporaryFile() as file:
            child = subprocess.run(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE
            )
            if child.returncode == matlab_child.TOO_LARGE:
                raise InputError(
                    f"{blob.name} is {MATLAB} of over the limit of {MAX_LOADED_VALUES} values; "
                    "save it with -v7.3, which has none"
                )
            if child.returncode:
                last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise damaged_header(blob, MATLAB, last_line.partition(": ")[2] or "a bad tag")
            file.seek(0)
            return {name[1:]: array for name, array in np.load(file).items()}

    return lambda: nullcontext(load())


@contextmanager
def _errors_named(blob: Blob) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # damage surfaces as many kinds of error
        raise damaged_header(blob, MATLAB, error) from None


def _holding_samples(blob: Blob, variables: Variables) -> list[str]:
    """One name, or those of I and Q."""
    long = {name: array for name, array in variables.items() if math.prod(array.shape) > 1}
    names = [name for name, array in long.items() if array.dtype.kind in "cV"]
    if not names:
        names = [name for rail in _RAILS for name in long if rail.fullmatch(name)]
        if len(names) == 2 and len({(long[n].shape, long[n].dtype) for n in names}) == 1:
            return names
        names = list(long)
    lengths = {name: max(long[name].shape) for name in names}
    longest = [name for name in names if lengths[name] == max(lengths.values())]
    if len(longest) != 1:
        found = f"several alike ({', '.join(map(ascii, longest[:4]))})" if longest else "none"
        raise InputError(
            f"{blob.name} is {MATLAB} that must hold one array of samples, outside any struct or "
            f"cell, and has {found}; save just that variable"
        )
    return longest


def _number(variables: Variables, pattern: re.Pattern[str]) -> Fact[float] | None:
    for name, array in variables.items():
        if pattern.fullmatch(name) and math.prod(array.shape) == 1 and array.dtype.kind in "iuf":
            return Fact(float(np.ravel(array)[0]), f"its variable {name}")
    return None
