"""Checks what a round is asked to do, before anything is sent or allocated."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from aircomp.errors import InputError, require_instance, require_integer
from aircomp.mac.trigger import MAX_DEVICE_ID, Trigger, TriggerError, require_obeyable
from aircomp.payload.layout import UNIT_VALUES
from aircomp.payload.levels import MAX_VALUE_BITS
from aircomp.payload.quantizer import wire_scale
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import MIN_GAP_SAMPLES
from aircomp.profile import Profile

_MOST_DEVICE_FRAMES = 50_000_000  # a round holds a byte for each
_MOST_REGROUPED_VALUES = 4 * _MOST_DEVICE_FRAMES * UNIT_VALUES


@dataclass(frozen=True)
class RoundRequest:
    devices: tuple[int, ...]
    length: int
    scale: float | None
    value_bits: int | None = None
    """None for the profile's."""


def checked_request(
    profile: Profile,
    devices: Iterable[int],
    length: int,
    scale: float | None,
    value_bits: int | None = None,
) -> RoundRequest:
    require_instance(devices, Iterable, "a list of device numbers, such as [0, 1, 2, 3]")
    most = shape_of(profile).layout.groups * profile.frame.slots
    numbers = tuple(
        require_integer("a device number", device, 0, MAX_DEVICE_ID)
        for device in islice(devices, most + 1)
    )
    if not 1 <= len(numbers) <= most:
        raise InputError(f"a round takes from 1 to {most} devices; name some, or split the round")
    ((device, times),) = Counter(numbers).most_common(1)
    if times > 1:
        raise InputError(f"device {device} is named {times} times; name each device once")
    length = require_integer(
        "the length (limited by rounds.max_values)", length, 1, profile.rounds.max_values
    )
    if value_bits is not None:
        value_bits = require_integer("value_bits", value_bits, 1, MAX_VALUE_BITS)
    frames = shape_of(profile).layout.frame_count(length, value_bits or profile.frame.value_bits)
    if profile.mac.selection == "adaptive" and length * len(numbers) > _MOST_REGROUPED_VALUES:
        raise InputError(
            f"an adaptive round takes at most {_MOST_REGROUPED_VALUES} values of all its devices "
            "together; send the vector in parts"
        )
    if frames * len(numbers) > _MOST_DEVICE_FRAMES:
        raise InputError(f"{frames} frames a device are too many; raise frame.symbols")
    scale = None if scale is None else wire_scale(scale)
    draft = draft_trigger(
        profile, length, scale or wire_scale(profile.mac.initial_scale), value_bits
    )
    refuse_if_ignored(draft, profile)
    return RoundRequest(numbers, length, scale, value_bits)


def draft_trigger(
    profile: Profile, length: int, scale: float, value_bits: int | None = None
) -> Trigger:
    """What the triggers of a round have in common, but for its number and tag."""
    return Trigger(
        network=profile.mac.network,
        round_id=0,
        round_tag=0,
        devices=(None,) * profile.frame.slots,
        frame_version=profile.frame.version,
        modulation=profile.frame.modulation,
        rate=profile.frame.rate,
        code=profile.frame.code,
        symbols=profile.frame.symbols,
        value_bits=value_bits or profile.frame.value_bits,
        length=length,
        scale=scale,
        spacing=shape_of(profile).samples + MIN_GAP_SAMPLES,
    )


def refuse_if_ignored(trigger: Trigger, profile: Profile) -> None:
    try:
        require_obeyable(trigger, profile.radio.sample_rate)
    except TriggerError as error:
        raise InputError(f"devices would ignore this round's trigger, as {error}") from None
