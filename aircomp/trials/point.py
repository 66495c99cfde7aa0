"""One point of a trial: every setting it may have, and which of them go together."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from aircomp.errors import InputError, suggest
from aircomp.profile import Profile
from aircomp.profile.loading import parse_setting as parse_profile_setting
from aircomp.profile.loading import with_overrides
from aircomp.profile.schema import NO_FILE, CodeRate, Decibels
from aircomp.profile.values import is_path, parse_value
from aircomp.simulation.channel import (
    NO_PART,
    PRESETS,
    Channel,
    PresetName,
    check_impairments,
    make_channel,
)

SIMULATION, LIVE = "simulation", "live"

_FRAMES_A_BATCH, _CODEWORDS_A_BATCH = 8, 500
_PROFILE_NAMES = {"users": "frame.slots", "code": "frame.code", "decoder": "receiver.decoder"}
_SHORT_NAMES = {full: short for short, full in _PROFILE_NAMES.items()} | {
    "channel.snr_db": "snr_db",
    "channel.preset": "channel",
}
_WAVEFORM_ONLY = (
    "iq_gain_db",
    "iq_phase_deg",
    "dc_offset",
    "clip_level",
    "adc_bits",
    "tones",
    "wifi_us",
    "tx_iq_gain_db",
    "tx_iq_phase_deg",
    "tx_leakage_db",
    "amplifier_backoff_db",
    "weak_antenna_db",
)


class Method(Struct, frozen=True, kw_only=True):
    """The settings that belong to neither the profile nor the channel."""

    snr_db: Annotated[Decibels, Meta(ge=-50, le=200)] | Literal["as-received"] = "as-received"
    channel: PresetName = "indoor"
    level: Literal["waveform", "symbol"] = "waveform"
    knowledge: Literal["estimated", "genie"] = "estimated"
    phase_cover: bool = True
    relative_phase_deg: Annotated[float, Meta(ge=-360, le=360)] | Literal["random"] = "random"
    codeword_bits: Annotated[int, Meta(ge=648, le=1944, multiple_of=648)] | Literal["off"] = "off"
    codeword_rate: CodeRate = "1/2"
    max_frames: Annotated[int, Meta(ge=1, le=10_000_000)] = 1000
    max_frame_errors: Annotated[int, Meta(ge=1, le=10_000_000)] | Literal["off"] = 50


class Point(Struct, frozen=True, kw_only=True):
    chosen: dict[str, Any]
    """What the trial file set."""
    method: Method
    profile: Profile
    channel: Channel

    @property
    def batch_frames(self) -> int:
        return _FRAMES_A_BATCH if self.method.codeword_bits == "off" else _CODEWORDS_A_BATCH

    @property
    def batches(self) -> int:
        return -(-self.method.max_frames // self.batch_frames)

    def frames_of(self, batch: int) -> range:
        return range(self.method.max_frames)[batch * self.batch_frames :][: self.batch_frames]

    def value_of(self, name: str) -> Any:
        section, _, leaf = _PROFILE_NAMES.get(name, name).rpartition(".")
        if section == "channel":
            return getattr(self.channel, leaf)
        return getattr(getattr(self.profile, section) if section else self.method, leaf)


_TYPES = {field.name: field.type for field in msgspec.structs.fields(Method)} | {
    f"channel.{field.name}": field.type for field in msgspec.structs.fields(Channel)
}


def short_name(name: str) -> str:
    return _SHORT_NAMES.get(name, name)


def parse_setting(name: str, text: str, folder: Path) -> Any:
    if name in _TYPES:
        value = parse_value(name, text, _TYPES[name])
        if is_path(_TYPES[name]) and value != NO_FILE:
            return os.path.abspath(folder / os.path.expanduser(value))
        return value
    if name in _PROFILE_NAMES or name.partition(".")[0] in Profile.__struct_fields__:
        return parse_profile_setting(_PROFILE_NAMES.get(name, name), text, folder)
    hint = suggest(name[:80], [*_PROFILE_NAMES, *_TYPES])
    raise InputError(
        f"unknown setting {name[:80]!r} (a profile's go by their full names, as in "
        f"frame.symbols); {hint}"
    )


def make_point(chosen: Mapping[str, Any], base: Profile, source: str) -> Point:
    own = {name: value for name, value in chosen.items() if name in Method.__struct_fields__}
    of_channel = {
        name.removeprefix("channel."): value
        for name, value in chosen.items()
        if name.startswith("channel.")
    }
    of_profile = {
        _PROFILE_NAMES.get(name, name): value
        for name, value in chosen.items()
        if name not in _TYPES
    }
    method = Method(**own)
    if method.snr_db != "as-received":
        of_channel["snr_db"] = method.snr_db
    point = Point(
        chosen=dict(chosen),
        method=method,
        # Without best effort the decoder gives up on a lost frame, which inflates its SUM BER.
        profile=with_overrides(base, {"receiver.best_effort": True} | of_profile),
        channel=make_channel(method.channel, **of_channel),
    )
    check_impairments(point.channel, point.profile.radio.sample_rate, point.profile.radio.antennas)
    if problem := _conflict(point, source):
        raise InputError(problem)
    return point


def _conflict(point: Point, source: str) -> str | None:
    method = point.method
    if source == SIMULATION and method.snr_db == "as-received":
        return "a simulation needs an SNR; add a line such as 'snr_db: 0 to 10 step 2'"
    if source != SIMULATION and (method.level, method.knowledge) != ("waveform", "estimated"):
        return "only a simulation knows its channel; use level: waveform and knowledge: estimated"
    if source == LIVE and point.profile.mac.selection == "adaptive":
        return "a live trial measures one fixed kind of frame; add mac.selection: fixed"
    if point.channel.own != NO_PART and (method.level, method.knowledge) != (
        "waveform",
        "estimated",
    ):
        return (
            f"the channel {point.channel.own} acts on samples, and no genie knows it; use "
            "level: waveform and knowledge: estimated"
        )
    if method.level == "waveform":
        if not method.phase_cover or method.relative_phase_deg != "random":
            return (
                "a waveform always carries the phase cover; for phase_cover: off or a "
                "relative_phase_deg, use level: symbol"
            )
        if method.codeword_bits != "off":
            return "a waveform holds whole frames; for codeword_bits, use level: symbol"
    elif point.profile.frame.version != 1:
        return "symbols are laid out as in version 1; for frame.version 2, use level: waveform"
    elif point.profile.radio.antennas > 1:
        return "symbols reach one antenna; for more radio.antennas, use level: waveform"
    elif method.knowledge != "genie":
        return "symbols have no preamble to estimate a channel from; add knowledge: genie"
    elif used := [name for name in _WAVEFORM_ONLY if _is_set(point.channel, name)]:
        return f"channel.{used[0]} acts on samples; use level: waveform"
    if method.codeword_bits == "off" and method.codeword_rate != "1/2":
        return "codeword_rate is for lone codewords; set codeword_bits too, or use frame.rate"
    if method.codeword_bits != "off" and point.profile.frame.code != "ldpc":
        return "codeword_bits chooses an LDPC code; use code: ldpc"
    return None


def _is_set(channel: Channel, name: str) -> bool:
    return bool(getattr(channel, name) != getattr(PRESETS["awgn"], name))
