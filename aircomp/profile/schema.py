"""Every setting, with its range and default. configs/1user.yaml says what each one does."""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from aircomp.errors import require_instance
from aircomp.profile.parts import PublishedModel, names_a

FORMAT_VERSION = 1

Hertz = Annotated[float, Meta(extra={"units": ("Hz",)})]
RATE_UNITS = {"units": ("S/s", "Sps", "Sa/s", "samples/s", "Hz")}
SLOWEST_RATE = 1e5
SampleRate = Annotated[float, Meta(ge=SLOWEST_RATE, le=1e9, extra=RATE_UNITS)]
Decibels = Annotated[float, Meta(extra={"units": ("dB",)})]
Seconds = Annotated[
    float,
    Meta(extra={"multiples": {"s": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "min": 60}}),
]
_BYTE_MULTIPLES = {"B": 1} | {
    f"{prefix}{binary}B": base ** (power + 1)
    for power, prefix in enumerate("kMGT")
    for binary, base in (("", 1000), ("i", 1024))
}
Bytes = Annotated[float, Meta(extra={"multiples": _BYTE_MULTIPLES})]
Gain = Annotated[Decibels, Meta(ge=-30, le=120)]
Name = Annotated[str, Meta(min_length=1, max_length=64)]
# In a file, a relative path starts from that file's folder.
FilePath = Annotated[str, Meta(min_length=1, max_length=4096, extra={"is_path": True})]

SIMULATED = "simulated"
NO_FILE = "none"

LAYERS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
"""Coded bits that one device puts on a subcarrier."""
MAX_LAYERS = 8  # of all devices together
MAX_ANTENNAS = 4


class Radio(Struct, frozen=True, kw_only=True):
    center_frequency: Annotated[Hertz, Meta(ge=1e6, le=1e12)] = 5.85e9
    sample_rate: SampleRate = 10e6
    device: Annotated[str, Meta(min_length=1, max_length=512)] = SIMULATED
    rx_gain: Gain | Literal["auto"] = "auto"
    tx_gain: Gain | Literal["off"] = "off"
    rx_antenna: Name = "auto"
    tx_antenna: Name = "auto"
    clock_source: Name = "auto"
    lo_offset: Annotated[Hertz, Meta(ge=-1e8, le=1e8)] = 0.0
    clear_adc_offset: bool = False
    settling: Annotated[Seconds, Meta(ge=0, le=10)] = 0.02
    burst_padding: Annotated[Seconds, Meta(ge=0, le=0.001)] = 50e-6
    send_lead: Annotated[Seconds, Meta(ge=0.0001, le=0.5)] = 0.003
    stall_timeout: Annotated[Seconds, Meta(ge=0.05, le=60)] = 1.0
    power_offset: Annotated[Decibels, Meta(ge=-60, le=60)] = 0.0
    timing_offset: Annotated[int, Meta(ge=-500, le=500)] = 0
    antennas: Annotated[int, Meta(ge=1, le=MAX_ANTENNAS)] = 1


CodeRate = Literal["1/2", "2/3", "3/4", "5/6"]
CODE_RATES: tuple[str, ...] = get_args(CodeRate)
MAX_SLOTS, SYMBOL_STEP, MAX_SYMBOLS = 8, 27, 4050


class Frame(Struct, frozen=True, kw_only=True):
    slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
    symbols: Annotated[int, Meta(ge=SYMBOL_STEP, le=MAX_SYMBOLS, multiple_of=SYMBOL_STEP)] = 513
    code: Literal["ldpc", "conv"] = "ldpc"
    value_bits: Annotated[int, Meta(ge=1, le=16)] = 8
    version: Annotated[int, Meta(ge=1, le=2)] = 1
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam"] = "bpsk"
    rate: CodeRate = "1/2"


def frame_conflict(version: int, slots: int, code: str, modulation: str, rate: str) -> str | None:
    """Why no frame has these settings together, if none does."""
    if version == 1 and (modulation, rate) != ("bpsk", "1/2"):
        return (
            f"version 1 frames are always bpsk at rate 1/2, not {modulation} at {rate}; "
            "set frame.version to 2"
        )
    if version == 2 and code != "ldpc":
        return (
            "version 2 frames use only the LDPC code; set frame.code to ldpc, or the version to 1"
        )
    if slots * LAYERS[modulation] > MAX_LAYERS:
        return (
            f"{slots} devices with {modulation} make {slots * LAYERS[modulation]} layers, and the "
            f"limit is {MAX_LAYERS}; set frame.slots to {MAX_LAYERS // LAYERS[modulation]} or "
            "fewer, or use a smaller frame.modulation"
        )
    return None


class Receiver(Struct, frozen=True, kw_only=True):
    decoder: Annotated[str, names_a("decoder")] = "auto"
    backend: Literal["auto", "native", "opencl", "reference"] = "auto"
    simd: Literal["auto", "avx512", "avx2", "baseline"] = "auto"
    opencl_device: Name = "auto"
    threads: Annotated[int, Meta(ge=1, le=64)] | Literal["auto"] = "auto"
    max_iterations: Annotated[int, Meta(ge=1, le=1000)] = 40
    survivors: Annotated[int, Meta(ge=1, le=2**18)] | Literal["auto", "all"] = "auto"
    threshold: Annotated[float, Meta(ge=1, le=1000)] | Literal["off"] = 16.0
    reestimations: Annotated[int, Meta(ge=0, le=10)] = 3
    oscillator_linewidth: Annotated[Hertz, Meta(ge=0.01, le=1e4)] = 4.0
    best_effort: bool = False
    repeat_memory: Annotated[Bytes, Meta(ge=1e5, le=1e12)] | Literal["off"] = 100e6
    queue_frames: Annotated[int, Meta(ge=1, le=4096)] = 64


class Rounds(Struct, frozen=True, kw_only=True):
    devices: Annotated[int, Meta(ge=1, le=2048)] | Literal["unknown"] = "unknown"
    max_open: Annotated[int, Meta(ge=1, le=1024)] = 4
    max_values: Annotated[int, Meta(ge=1, le=2**32 - 1)] = 20_000_000


class Mac(Struct, frozen=True, kw_only=True):
    network: Annotated[int, Meta(ge=0, le=65535)] = 0
    key_file: FilePath = NO_FILE
    trigger_max_age: Annotated[Seconds, Meta(ge=0.1, le=86400)] | Literal["off"] = 5.0
    selection: Literal["fixed", "adaptive"] = "fixed"
    minimize: Literal["auto", "wall-time", "air-time"] = "auto"
    start_delay: Annotated[Seconds, Meta(ge=0.001, le=1)] = 0.02
    frame_spacing: Annotated[Seconds, Meta(ge=0, le=1)] | Literal["auto"] = "auto"
    max_burst: Annotated[Seconds, Meta(ge=0.001, le=1)] = 1.0
    max_attempts: Annotated[int, Meta(ge=1, le=100)] = 6
    device_timeout: Annotated[Seconds, Meta(ge=0, le=3600)] = 2.0
    target_snr: Annotated[Decibels, Meta(ge=-10, le=50)] = 15.0
    busy_threshold: Annotated[Decibels, Meta(ge=3, le=100)] = 6.0
    busy_timeout: Annotated[Seconds, Meta(ge=0.01, le=60)] = 3.0
    initial_scale: Annotated[float, Meta(ge=1e-30, le=1e30)] = 1.0
    clip_target: Annotated[float, Meta(ge=1e-9, le=0.1)] = 1e-4


_DelaySpread = Annotated[float, Meta(ge=0, le=500)]
_Linewidth = Annotated[Hertz, Meta(ge=0, le=1e4)]
_InterfererLevel = Annotated[Decibels, Meta(ge=-60, le=60)]


class Impairments(Struct, frozen=True, kw_only=True):
    """What the live air and a simulation's `Channel` share. docs/simulation.md has each."""

    multipath: Literal["exponential", PublishedModel] = "exponential"
    delay_spread_ns: _DelaySpread = 0.0
    responses_file: FilePath = NO_FILE
    doppler_hz: Annotated[Hertz, Meta(ge=0, le=5000)] = 0.0
    linewidth_hz: _Linewidth = 0.0
    phase_jitter_deg: Annotated[float, Meta(ge=0, le=45)] = 0.0
    tx_iq_gain_db: Annotated[Decibels, Meta(ge=-6, le=6)] = 0.0
    tx_iq_phase_deg: Annotated[float, Meta(ge=-45, le=45)] = 0.0
    tx_leakage_db: Annotated[Decibels, Meta(ge=-100, le=0)] | Literal["off"] = "off"
    amplifier_backoff_db: Annotated[Decibels, Meta(ge=-10, le=40)] | Literal["off"] = "off"
    tones: Annotated[int, Meta(ge=0, le=16)] = 0
    tone_db: _InterfererLevel = 0.0
    tone_hz: Annotated[Hertz, Meta(ge=-5e8, le=5e8)] | Literal["random"] = "random"
    wifi_us: Annotated[float, Meta(ge=0, le=5484)] = 0.0  # 802.11a's longest frame
    wifi_db: _InterfererLevel = 0.0
    wifi_standard: Literal["802.11a", "802.11p"] = "802.11a"
    antenna_correlation: Annotated[float, Meta(ge=0, le=1)] = 0.0
    weak_antenna: Annotated[int, Meta(ge=0, le=MAX_ANTENNAS - 1)] = 1
    weak_antenna_db: Annotated[Decibels, Meta(ge=0, le=100)] | Literal["dead"] = 0.0


class Air(Impairments, frozen=True, kw_only=True):
    seed: Annotated[int, Meta(ge=0, le=2**32 - 1)] = 0
    oscillator_ppm: Annotated[float, Meta(ge=0, le=20)] = 2.5
    weakest_snr: Annotated[Decibels, Meta(ge=-20, le=60)] = 22.0
    path_loss_spread: Annotated[Decibels, Meta(ge=0, le=40)] = 15.0
    delay_spread_ns: _DelaySpread = 50.0
    linewidth_hz: _Linewidth = 1.0
    wifi_per_second: Annotated[float, Meta(ge=0, le=5000)] = 100.0


class Daemon(Struct, frozen=True, kw_only=True):
    mode: Literal["auto", "passive", "rounds"] = "auto"
    round_timeout: Annotated[Seconds, Meta(ge=0.05, le=3600)] = 2.0
    max_pending: Annotated[int, Meta(ge=1, le=1024)] = 16
    keep_rounds: Annotated[int, Meta(ge=1, le=1_000_000)] | Literal["all"] = "all"
    keep_failed_iq: Annotated[Bytes, Meta(ge=1e5, le=1e12)] | Literal["off"] = "off"


class Profile(Struct, frozen=True, kw_only=True):
    """Checked, immutable settings. Make one with `load_profile`; read `profile.frame.slots`."""

    radio: Radio
    frame: Frame
    receiver: Receiver
    rounds: Rounds
    mac: Mac
    air: Air
    daemon: Daemon


def require_profile(value: object) -> None:
    require_instance(value, Profile, "load_profile('4user')")
