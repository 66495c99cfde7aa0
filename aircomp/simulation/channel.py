"""What a simulated channel does, and the reference channels."""

import os
from typing import Annotated

import msgspec
from msgspec import Meta

from aircomp.errors import InputError, located, suggest
from aircomp.profile.parts import how_to_add, names_a, own_name
from aircomp.profile.schema import NO_FILE, Decibels, Impairments
from aircomp.profile.values import parse_value
from aircomp.simulation.measured_responses import read_responses
from aircomp.simulation.published_models import MODELS, SCALED_MODELS

NO_PART = "none"


class Channel(Impairments, frozen=True, kw_only=True):
    """Checked, immutable impairments. Make one with `make_channel`; docs/simulation.md has each."""

    snr_db: Annotated[float, Meta(ge=-50, le=200)] = 15.0
    max_delay_samples: Annotated[float, Meta(ge=0, le=16)] = 0.0
    max_cfo_hz: Annotated[float, Meta(ge=0, le=1e6)] = 0.0
    max_clock_ppm: Annotated[float, Meta(ge=0, le=100)] = 0.0
    power_spread_db: Annotated[float, Meta(ge=0, le=30)] = 0.0
    power_imbalance_db: Annotated[float, Meta(ge=0, le=60)] = 0.0
    weak_device_db: Annotated[Decibels, Meta(ge=0, le=60)] = 0.0
    wifi_frames: Annotated[float, Meta(ge=0, le=100)] = 1.0
    iq_gain_db: Annotated[float, Meta(ge=-6, le=6)] = 0.0
    iq_phase_deg: Annotated[float, Meta(ge=-45, le=45)] = 0.0
    dc_offset: Annotated[float, Meta(ge=0, le=1e3)] = 0.0
    clip_level: Annotated[float, Meta(ge=0, le=1e3)] = 0.0
    adc_bits: Annotated[int, Meta(ge=0, le=24)] = 0
    own: Annotated[str, names_a("channel", [NO_PART])] = NO_PART


PresetName = Annotated[str, names_a("channel")]

_INDOOR = Channel(
    delay_spread_ns=50.0,
    max_delay_samples=2.0,
    max_cfo_hz=2e3,
    max_clock_ppm=5.0,
    linewidth_hz=1.0,
    power_spread_db=1.0,
)
_ROOM = msgspec.structs.replace(
    _INDOOR,
    doppler_hz=20.0,
    linewidth_hz=4.0,
    phase_jitter_deg=1.5,
    tx_iq_gain_db=0.2,
    tx_iq_phase_deg=1.0,
    tx_leakage_db=-30.0,
    amplifier_backoff_db=9.0,
    tones=1,
    tone_db=-10.0,
    wifi_us=100.0,
    wifi_frames=0.5,
)
PRESETS = {"awgn": Channel(), "indoor": _INDOOR, "room": _ROOM} | {
    name: msgspec.structs.replace(_INDOOR, multipath=name) for name in MODELS
}

_SETTINGS = {field.name: field.type for field in msgspec.structs.fields(Channel)}


def make_channel(preset: str = "indoor", /, **changes: float | str | os.PathLike[str]) -> Channel:
    """A reference channel, with any settings changed, such as `snr_db`.

    `preset` is "awgn", "indoor", "room", a published model such as "tgn-d", or a name that
    `register` gave.
    """
    reference = PRESETS.get(preset.lower().replace("_", "-"))
    if reference is None and (own := own_name("channel", preset)):
        reference = Channel(own=own)
    if reference is None:
        hint = suggest(preset, PRESETS)
        hint += "" if hint.endswith("?") else f"; {how_to_add('channel')}"
        raise InputError(f"unknown channel {preset!r}; {hint}")
    for name in changes:
        if name not in _SETTINGS:
            raise InputError(f"unknown channel setting {name!r}; {suggest(name, _SETTINGS)}")
    values = {
        name: parse_value(name, str(value), _SETTINGS[name]) for name, value in changes.items()
    }
    if values.get("responses_file", NO_FILE) != NO_FILE:
        values["responses_file"] = os.path.abspath(os.path.expanduser(values["responses_file"]))
    channel = msgspec.structs.replace(reference, **values)
    _check_multipath(channel)
    return channel


def check_impairments(channel: Impairments, sample_rate: float, antennas: int = 1) -> None:
    """Refuse settings that are each in range, but cannot be simulated together."""
    _check_multipath(channel)
    if channel.responses_file != NO_FILE:
        with located(channel.responses_file):
            read_responses(channel.responses_file).require_antennas(antennas)
    if channel.weak_antenna_db and channel.weak_antenna >= antennas:
        raise InputError(
            f"weak_antenna is {channel.weak_antenna}, counted from 0, but radio.antennas is "
            f"{antennas}; raise that, or name another antenna"
        )
    if channel.tone_hz != "random" and abs(channel.tone_hz) > sample_rate / 2:
        raise InputError(
            f"tone_hz is {channel.tone_hz:g}, outside the sampled band; give the tone's offset "
            f"from the centre frequency, from {-sample_rate / 2:g} to {sample_rate / 2:g}"
        )


def _check_multipath(channel: Impairments) -> None:
    if channel.multipath in SCALED_MODELS and not channel.delay_spread_ns:
        raise InputError(f"{channel.multipath} is scaled by delay_spread_ns; set that above 0")
    if channel.responses_file != NO_FILE:
        if channel.multipath in MODELS:
            raise InputError(
                f"responses_file and the model {channel.multipath} both give the echoes; drop one"
            )
        if channel.antenna_correlation:
            raise InputError(
                "responses_file and antenna_correlation both say how the antennas differ; drop one"
            )
        read_responses(channel.responses_file)
