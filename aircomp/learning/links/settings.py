"""Every setting of a link, with its range and default. docs/learning.md says what each does."""

import os
import re
import statistics
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from aircomp.errors import InputError, require_path, suggest
from aircomp.learning.coding import BUILT_IN_QUANTIZER, Coding, checked_coding
from aircomp.learning.links.trace_table import error_rates_at
from aircomp.learning.messages import ValueBits
from aircomp.learning.privacy.groups import LARGEST_MINIMUM, Privacy
from aircomp.profile import Profile, load_profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.parts import names_a
from aircomp.profile.schema import Hertz
from aircomp.profile.values import parse_value
from aircomp.simulation.channel import Channel, make_channel

DEFAULT_PROFILE = "4user"
TWO_SNRS = "snr_db is a group's and device_snr_db each device's; give only one"


class LinkSettings(Struct, frozen=True, kw_only=True):
    """Files have been read, and whatever this link does not use is at its default."""

    link: Annotated[str, names_a("link")] = "digital"
    users: Annotated[int, Meta(ge=1, le=8)] = 4
    profile: Profile
    channel: Channel | None = None
    snr_db: Annotated[float, Meta(ge=-50, le=200, extra={"units": ("dB",)})] = 12.0
    retransmissions: Annotated[int, Meta(ge=0, le=100)] = 3
    sum_ber: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    trace_frame_error_rate: float | None = None
    """None unless `sum_ber` was looked up in a trace, at `snr_db`."""
    max_cfo_hz: Annotated[Hertz, Meta(ge=0, le=1e4)] = 350.0
    repeats: Annotated[int, Meta(ge=1, le=256)] = 16
    combine: Literal["genie", "mean"] = "genie"
    offsets: Literal["redrawn", "fixed"] = "redrawn"
    rotate: bool = False
    error_feedback: bool = False
    quantizer: Annotated[str, names_a("quantizer")] = BUILT_IN_QUANTIZER
    private: bool = False
    min_group: Annotated[int, Meta(ge=2, le=LARGEST_MINIMUM)] = Privacy().min_group
    device_snr_db: tuple[float, ...] = ()
    """At full power: one for all devices, or one for each. If given, `snr_db` is their mean."""

    @property
    def coding(self) -> Coding:
        bits = self.profile.frame.value_bits if applies_to(self.link, "value_bits") else None
        privacy = Privacy(self.min_group, self.users) if self.private else None
        return Coding(bits, self.rotate, self.error_feedback, privacy, self.quantizer)

    @property
    def has_snr(self) -> bool:
        is_traced = self.trace_frame_error_rate is not None
        return is_traced or self.link not in ("ideal", "trace")

    @property
    def group_snr_db(self) -> float | None:
        """None if the link has no SNR, or was given each device's."""
        return self.snr_db if self.has_snr and not self.device_snr_db else None


_FIELDS = {field.name: field.type for field in msgspec.structs.fields(LinkSettings)}
_BITS = ("value_bits", "rotate", "error_feedback", "quantizer", "private", "min_group")
_WAVEFORM = (*_BITS, "channel", "retransmissions", "best_effort", "device_snr_db")
_ANALOG = ("max_cfo_hz", "repeats", "combine", "offsets")
_SETTINGS_OF = {
    "ideal": _BITS,
    "digital": _WAVEFORM,
    "tdma": _WAVEFORM,
    "orthogonal": _WAVEFORM,
    "trace": (*_BITS, "sum_ber", "trace", "trace_rows"),
    "analog-aligned": _ANALOG,
    "analog-random": _ANALOG,
}
_COMMON = ("link", "users", "profile", "snr_db", "threads")
_NOT_VALUES = ("profile", "channel", "trace", "trace_rows")
_TYPES = _FIELDS | {
    "best_effort": bool,
    "threads": Annotated[int, Meta(ge=1, le=64)],
    "value_bits": ValueBits,
}

SETTING_NAMES = tuple(dict.fromkeys(sum(_SETTINGS_OF.values(), _COMMON)))


def parse_setting(name: str, value: object) -> Any:
    if name not in SETTING_NAMES:
        raise InputError(f"unknown setting {name[:80]!r}; {suggest(name[:80], SETTING_NAMES)}")
    if name == "device_snr_db":
        return _device_snrs(value)
    return value if name in _NOT_VALUES else parse_value(name, str(value), _TYPES[name])


def _device_snrs(value: object) -> tuple[float, ...]:
    """From a number, several in a list, or several in a text such as "6 8 10" or "6, 8, 10"."""
    if isinstance(value, Mapping):
        raise InputError("device_snr_db takes one number, or a list in the order of the devices")
    if isinstance(value, str):
        value = re.split(r"\s*;\s*|,\s+|\s+(?=[-+.\d])", value.strip("[]() \t"))
    numbers = list(value) if np.iterable(value) else [value]
    if not numbers:
        raise InputError("device_snr_db is empty; give one number, or one for each device")
    return tuple(parse_value("device_snr_db", str(one), _FIELDS["snr_db"]) for one in numbers)


def applies_to(link: str, name: str) -> bool:
    return name in _COMMON or name in _SETTINGS_OF.get(link, ())


def refuse_unused(names: Iterable[str], links: list[str]) -> None:
    for name in names:
        if not any(applies_to(link, name) for link in links):
            users = " or ".join(link for link in _SETTINGS_OF if applies_to(link, name))
            raise InputError(
                f"{name} has no effect on the link {' or '.join(links)}; drop it, or choose the "
                f"link {users}"
            )


def link_settings(given: Mapping[str, object]) -> LinkSettings:
    values = {name: parse_setting(name, value) for name, value in given.items()}
    link = values.setdefault("link", "digital")
    refuse_unused(values, [link])
    values["profile"] = _profile(values)
    if applies_to(link, "max_cfo_hz") and values["profile"].radio.antennas > 1:
        raise InputError(
            f"the link {link} models one antenna; use a profile with radio.antennas at 1"
        )
    if "device_snr_db" in values:
        if "snr_db" in values:
            raise InputError(TWO_SNRS)
        values["snr_db"] = statistics.fmean(values["device_snr_db"])
    if applies_to(link, "channel"):
        values["channel"] = _channel(values)
        values["snr_db"] = values["channel"].snr_db
    settings = LinkSettings(**{name: value for name, value in values.items() if name in _FIELDS})
    checked_coding(
        *settings.coding[:3],
        private=settings.private,
        min_group=values.get("min_group"),
        quantizer=settings.quantizer,
    )
    if link == "ideal":  # it stays exact, as the yardstick of a sweep
        settings = msgspec.structs.replace(
            settings, rotate=False, error_feedback=False, quantizer=BUILT_IN_QUANTIZER
        )
    if link == "trace":
        settings = _with_trace(settings, values)
    if settings.private and (settings.sum_ber or settings.profile.receiver.best_effort):
        raise InputError(
            "private cannot use a sum with bit errors, since its masks would not cancel; drop "
            "best_effort, or choose the link digital, which repeats a damaged frame"
        )
    return settings if settings.has_snr else msgspec.structs.replace(settings, snr_db=0.0)


def _profile(values: dict[str, Any]) -> Profile:
    source = values.get("profile", DEFAULT_PROFILE)
    profile = source if isinstance(source, Profile) else load_profile(source)
    users = values.setdefault("users", profile.frame.slots)
    overrides = {f"receiver.{n}": values[n] for n in ("best_effort", "threads") if n in values}
    if values["link"] == "tdma":
        overrides["mac.selection"] = "fixed"
    if "value_bits" in values:
        overrides["frame.value_bits"] = values["value_bits"]
    if values["link"] == "orthogonal":
        overrides |= _taking_turns(profile)
    slots = 1 if values["link"] in ("tdma", "orthogonal") else users
    return with_overrides(profile, overrides | {"frame.slots": slots})


def _taking_turns(profile: Profile) -> dict[str, object]:
    """It gets the frames of an adaptive round, and chooses its rate by the same policy."""
    own = profile if profile.mac.selection == "adaptive" else load_profile("adaptive")
    frame = {"version": 2, "code": "ldpc", "symbols": own.frame.symbols}
    mac = {"mac.selection": "adaptive", "mac.target_snr": own.mac.target_snr}
    return {f"frame.{name}": value for name, value in frame.items()} | mac


def _channel(values: dict[str, Any]) -> Channel:
    channel = values.get("channel", "indoor")
    if not isinstance(channel, Channel):
        channel = make_channel(str(channel).strip(), snr_db=12)
    return msgspec.structs.replace(channel, snr_db=values.get("snr_db", channel.snr_db))


def _with_trace(settings: LinkSettings, values: dict[str, Any]) -> LinkSettings:
    if ("sum_ber" in values) == ("trace" in values):
        raise InputError("the trace link takes either sum_ber or trace, a trial's results.csv")
    if "sum_ber" in values:
        return settings
    require_path(values["trace"])
    sum_ber, frame_error_rate = error_rates_at(
        os.path.expanduser(values["trace"]),
        settings.snr_db,
        settings.profile,
        str(values.get("trace_rows", "")),
    )
    return msgspec.structs.replace(
        settings, sum_ber=sum_ber, trace_frame_error_rate=frame_error_rate
    )
