"""The part of SoapySDR's 0.8 C API that aircomp uses, through ctypes.

The official binding only imports in the distribution's own Python, and does not check buffers.
"""

import copy
import ctypes
import os
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from ctypes import c_long as c_microseconds
from ctypes import c_longlong as c_nanoseconds
from functools import cache
from typing import Any

import numpy as np

from aircomp.errors import RadioError
from aircomp.radio.soapy.library import load_library
from aircomp.support.arrays import Complex

TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT, MORE_FRAGMENTS = 2, 4, 8, 32
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(
    -1, -8, -1
)

TIMEOUT_US = 50_000  # short, because Python handles signals only between calls


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Text(c_void_p):
    """A string that the caller must free."""


_Strings = POINTER(c_char_p)
_CHANNEL = (c_int, c_size_t)
_BUFFER = (c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int))

# The result, then the arguments that follow the device.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getDriverKey": (_Text,),
    "getNumChannels": (c_size_t, c_int),
    "setMasterClockRate": (c_int, c_double),
    "getMasterClockRate": (c_double,),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "listSampleRates": (POINTER(c_double), *_CHANNEL, POINTER(c_size_t)),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(_Range), *_CHANNEL, POINTER(c_size_t)),
    "listFrequencies": (_Strings, *_CHANNEL, POINTER(c_size_t)),
    "setFrequencyComponent": (c_int, *_CHANNEL, c_char_p, c_double, POINTER(_Kwargs)),
    "getFrequencyComponent": (c_double, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainMode": (c_bool, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getGainRange": (_Range, *_CHANNEL),
    "listAntennas": (_Strings, *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "listClockSources": (_Strings, POINTER(c_size_t)),
    "setClockSource": (c_int, c_char_p),
    "listSensors": (_Strings, POINTER(c_size_t)),
    "readSensor": (_Text, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_nanoseconds, c_char_p),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, POINTER(_Kwargs)),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_nanoseconds, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_nanoseconds),
    "readStream": (c_int, *_BUFFER, POINTER(c_nanoseconds), c_microseconds),
    "writeStream": (c_int, *_BUFFER, c_nanoseconds, c_microseconds),
    "readStreamStatus": (
        *(c_int, c_void_p, POINTER(c_size_t), POINTER(c_int)),
        *(POINTER(c_nanoseconds), c_microseconds),
    ),
}
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getLibVersion": (c_char_p,),
    "SoapySDR_listModules": (_Strings, POINTER(c_size_t)),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDRStrings_clear": (None, POINTER(_Strings), c_size_t),
    "SoapySDRDevice_makeStrArgs": (c_void_p, c_char_p),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
} | {
    f"SoapySDRDevice_{name}": (result, c_void_p, *arguments)
    for name, (result, *arguments) in _METHODS.items()
}


@cache
def library() -> ctypes.CDLL:
    loaded = load_library()
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


def library_description() -> str:
    """Its version and file: two installations on one host cause most FPGA image errors."""
    version = library().SoapySDR_getLibVersion().decode()
    try:
        with open("/proc/self/maps") as maps:
            files = {line.split(None, 5)[-1].strip() for line in maps}
    except OSError:
        files = set()
    loaded = sorted(f for f in files if os.path.basename(f).startswith(("libSoapySDR", "libuhd")))
    return f"SoapySDR {version} ({', '.join(loaded) or 'file unknown'})"


def module_paths() -> list[str]:
    count = c_size_t()
    return _take_strings(library().SoapySDR_listModules(byref(count)), count)


def parse_arguments(device: str) -> dict[str, str]:
    pairs = (part.partition("=") for part in device.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if value.strip()}


def _take_strings(strings: Any, count: c_size_t) -> list[str]:
    names = [os.fsdecode(strings[i]) for i in range(count.value)]
    library().SoapySDRStrings_clear(byref(strings), count)
    return names


def _last_error() -> str:
    return str(library().SoapySDRDevice_lastError().decode(errors="replace"))


def _convert(argument: object) -> object:
    if isinstance(argument, str):
        return argument.encode()
    if isinstance(argument, Mapping):
        array = c_char_p * len(argument)
        keys, values = (array(*map(str.encode, texts)) for texts in (argument, argument.values()))
        return byref(_Kwargs(len(argument), keys, values))
    if isinstance(argument, range):
        return (c_size_t * len(argument))(*argument)
    return argument


def _addresses_of(samples: Complex) -> Any:
    rows = [samples] if samples.ndim == 1 else list(samples)
    if samples.dtype != np.complex64 or rows[0].ndim != 1 or not rows[0].flags.c_contiguous:
        raise TypeError("a stream takes one contiguous row of complex64 for each channel")
    return (c_void_p * len(rows))(*[row.ctypes.data for row in rows])


class Driver:
    """One open device. An exception inside the driver becomes a RadioError with its text intact."""

    def __init__(self, arguments: str) -> None:
        self._library = library()
        self._handle = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._handle:
            raise RadioError(
                f"cannot open the radio {arguments}: {_last_error()}; check its power, cable and "
                "radio.device, stop any other program that has it open, and run `aircomp doctor`. "
                f"Loaded {library_description()}; modules: {', '.join(module_paths()) or 'none'}"
            )

    def call(self, method: str, *arguments: object) -> Any:
        function = getattr(self._library, f"SoapySDRDevice_{method}")
        result = function(self._handle, *map(_convert, arguments))
        if self._library.SoapySDRDevice_lastStatus():
            raise RadioError(f"the radio failed in {method}: {_last_error()}")
        if isinstance(result, _Text):
            text = ctypes.string_at(result).decode(errors="replace")
            self._library.SoapySDR_free(result)
            return text
        return result

    def array(self, method: str, *arguments: object) -> list[Any]:
        """Of numbers or ranges."""
        count = c_size_t()
        first = self.call(method, *arguments, byref(count))
        items = [copy.copy(first[i]) for i in range(count.value)]
        self._library.SoapySDR_free(first)
        return items

    def list(self, method: str, *arguments: object) -> list[str]:
        count = c_size_t()
        return _take_strings(self.call(method, *arguments, byref(count)), count)

    def read(self, stream: int, into: Complex, timeout_us: int) -> tuple[int, int, int]:
        """The count or error code, the flags, and the time in nanoseconds."""
        flags, time = c_int(0), c_nanoseconds(0)
        buffer = _addresses_of(into), into.shape[-1]
        result = self.call("readStream", stream, *buffer, byref(flags), byref(time), timeout_us)
        return result, flags.value, time.value

    def write(self, stream: int, samples: Complex, flags: int, time: int, timeout_us: int) -> int:
        buffer = _addresses_of(samples), samples.shape[-1]
        return int(self.call("writeStream", stream, *buffer, byref(c_int(flags)), time, timeout_us))

    def status(self, stream: int) -> tuple[int, int]:
        """The next transmit event's code and flags, without waiting."""
        mask, flags, time = c_size_t(0), c_int(0), c_nanoseconds(0)
        code = self.call("readStreamStatus", stream, byref(mask), byref(flags), byref(time), 0)
        return code, flags.value
