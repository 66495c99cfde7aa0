"""Settings as a reader says them: "45° apart", not "relative_phase_deg 45"."""

import os
from collections.abc import Iterable
from typing import Any

from aircomp.trials.measure import decoder_of
from aircomp.trials.point import Point
from aircomp.trials.results import shown

_MOST_CHARACTERS = 60
_UNIT_ENDINGS = {"db": "dB", "hz": "Hz", "ns": "ns", "us": "µs", "deg": "°", "ppm": "ppm"}
_UNITS = {
    "dB": "rx_gain tx_gain power_offset target_snr busy_threshold weakest_snr path_loss_spread",
    "Hz": "center_frequency lo_offset oscillator_linewidth",
    "s": "settling burst_padding send_lead stall_timeout trigger_max_age start_delay frame_spacing "
    "max_burst device_timeout busy_timeout round_timeout",
    "S/s": "sample_rate",
    "bytes": "repeat_memory keep_failed_iq",
    "nats": "threshold",
    "samples": "max_delay_samples timing_offset",
}
_UNIT_OF = {leaf: unit for unit, leaves in _UNITS.items() for leaf in leaves.split()}
_WORDS = {word.lower(): word for word in ("SNR", "IQ", "DC", "ADC", "LO", "SIMD", "OpenCL")} | {
    "max": "largest",
    "cfo": "carrier offset",
    "tx": "transmit",
    "rx": "receive",
    "wifi": "Wi-Fi",
}
_NOUNS = {
    "knowledge": "channel knowledge",
    "codeword_bits": "codeword length",
    "frame.version": "air interface version",
    "frame.symbols": "symbols in a frame",
    "frame.rate": "code rate",
    "frame.value_bits": "bits in a value",
    "receiver.max_iterations": "iteration limit",
    "receiver.survivors": "states kept",
    "receiver.reestimations": "re-estimations",
    "channel.own": "own channel",
    "channel.max_clock_ppm": "largest clock error",
    "channel.max_delay_samples": "largest delay",
}
_NOUNS_OF_IMPAIRMENTS = {
    "doppler_hz": "Doppler spread",
    "tone_db": "tone level",
    "tone_hz": "tone frequency",
    "wifi_us": "Wi-Fi frame length",
    "wifi_db": "Wi-Fi level",
    "weak_antenna_db": "loss of the weak antenna",
    "weak_device_db": "loss of the weak device",
    "responses_file": "responses from",
}
_COUNTED = {
    "users": "user",
    "radio.antennas": "antenna",
    "frame.symbols": "symbol",
    "receiver.survivors": "state",
}
_PATTERNS = {
    "channel": "{} channel",
    "relative_phase_deg": "{} apart",
    "codeword_bits": "{}-bit codewords",
    "frame.version": "version {}",
    "frame.rate": "rate {}",
}
_PHRASES: dict[str, dict[Any, str]] = {
    "code": {"ldpc": "LDPC code", "conv": "convolutional code"},
    "channel": {"awgn": "white noise"},
    "level": {"waveform": "whole waveform", "symbol": "symbol level"},
    "knowledge": {"genie": "known channel", "estimated": "estimated channel"},
    "phase_cover": {True: "phase cover", False: "no phase cover"},
    "relative_phase_deg": {"random": "random phase"},
    "snr_db": {"as-received": "SNR as received"},
    "codeword_bits": {"off": "whole frames"},
    "frame.modulation": {"bpsk": "BPSK", "qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"},
    "receiver.survivors": {"auto": "usual states"},
}
_DECODERS = {name: name.upper() for name in ("ldpc-jd", "fsjd", "rsjd", "bcjr")} | {
    "ldpc-cascade": "LDPC cascade"
}


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading(name: str) -> str:
    """Of an axis or a column, with its unit."""
    unit = _unit(name).replace("°", "degrees")
    return capitalized(noun(name)) + (f" ({unit})" if unit else "")


def noun(name: str) -> str:
    leaf = name.rpartition(".")[2]
    if known := _NOUNS.get(name) or _NOUNS_OF_IMPAIRMENTS.get(leaf):
        return known
    words = leaf.split("_")
    words = words[:-1] if words[-1] in _UNIT_ENDINGS else words
    return " ".join(_WORDS.get(word, word) for word in words)


def described(point: Point, names: Iterable[str]) -> str:
    return ", ".join(_phrase(point, name)[:_MOST_CHARACTERS] for name in names)


def decoder_label(point: Point) -> str:
    name = decoder_of(point).name
    if name == "psud":
        return "LDPC-PSUD" if point.profile.frame.code == "ldpc" else "Conv-PSUD"
    return _DECODERS.get(name, name)


def frame_noun(points: Iterable[Point]) -> str:
    """What these points count."""
    return "codeword" if all(point.method.codeword_bits != "off" for point in points) else "frame"


def rate_headings(points: list[Point]) -> dict[str, str]:
    """By column. One user's bits add up to nothing else."""
    is_a_sum = any(point.profile.frame.slots > 1 for point in points)
    return {
        "sum_ber": "SUM BER" if is_a_sum else "Bit error rate",
        "frame_error_rate": f"{capitalized(frame_noun(points))} error rate",
    }


def _unit(name: str) -> str:
    leaf = name.rpartition(".")[2]
    return _UNIT_OF.get(leaf) or _UNIT_ENDINGS.get(leaf.rpartition("_")[2], "")


def _phrase(point: Point, name: str) -> str:
    if name == "decoder":
        return decoder_label(point)
    value = point.value_of(name)
    if phrase := _PHRASES.get(name, {}).get(value):
        return phrase
    text, unit = shown(value), _unit(name)
    if name in _COUNTED:
        return f"{text} {_COUNTED[name]}{'' if value == 1 else 's'}"
    if name.endswith("_file"):
        text = os.path.basename(text)
    elif unit and not isinstance(value, str):
        text += unit if unit == "°" else f" {unit}"
    return _PATTERNS[name].format(text) if name in _PATTERNS else f"{noun(name)} {text}"
