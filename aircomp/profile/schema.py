"""Every setting, with its range and default. configs/1user.yaml says what each one does."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from aircomp.errors import require_instance

FORMAT_VERSION = 1

Hertz = Annotated[float, Meta(extra={"units": ("Hz",)})]
SampleRate = Annotated[
    float, Meta(ge=1e5, le=1e9, extra={"units": ("S/s", "Sps", "Sa/s", "samples/s", "Hz")})
]


class Radio(Struct, frozen=True, kw_only=True):
    center_frequency: Annotated[Hertz, Meta(ge=1e6, le=1e12)] = 5.85e9
    sample_rate: SampleRate = 10e6


class Frame(Struct, frozen=True, kw_only=True):
    slots: Annotated[int, Meta(ge=1, le=8)]
    symbols: Annotated[int, Meta(ge=27, le=4050, multiple_of=27)] = 513
    code: Literal["ldpc", "conv"] = "ldpc"
    value_bits: Annotated[int, Meta(ge=2, le=16)] = 8


class Receiver(Struct, frozen=True, kw_only=True):
    decoder: Literal["auto", "ldpc-jd", "fsjd", "rsjd", "bcjr", "psud"] = "auto"
    backend: Literal["auto", "native", "opencl", "reference"] = "auto"
    simd: Literal["auto", "avx512", "avx2", "baseline"] = "auto"
    opencl_device: Annotated[str, Meta(min_length=1)] = "auto"
    threads: Annotated[int, Meta(ge=1, le=64)] | Literal["auto"] = "auto"
    max_iterations: Annotated[int, Meta(ge=1, le=1000)] = 40
    survivors: Annotated[int, Meta(ge=1, le=2**18)] | Literal["auto", "all"] = "auto"
    threshold: Annotated[float, Meta(ge=1, le=1000)] | Literal["off"] = 16.0
    reestimations: Annotated[int, Meta(ge=0, le=10)] = 3
    oscillator_linewidth: Annotated[Hertz, Meta(ge=0.01, le=1e4)] = 4.0
    best_effort: bool = False


class Rounds(Struct, frozen=True, kw_only=True):
    devices: Annotated[int, Meta(ge=1, le=2048)] | Literal["unknown"] = "unknown"
    max_open: Annotated[int, Meta(ge=1, le=1024)] = 4
    max_values: Annotated[int, Meta(ge=1, le=2**32 - 1)] = 20_000_000


class Profile(Struct, frozen=True, kw_only=True):
    """Checked, immutable settings. Make one with `load_profile`; read `profile.frame.slots`."""

    radio: Radio
    frame: Frame
    receiver: Receiver
    rounds: Rounds


def require_profile(value: object) -> None:
    require_instance(value, Profile, "load_profile('4user')")
