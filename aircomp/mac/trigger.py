"""The trigger, and the 802.11 action frame that carries it. docs/trigger.md defines the octets."""

import hmac
import math
import struct
from dataclasses import dataclass
from itertools import chain

from aircomp.aggregation.accumulator import RoundKey
from aircomp.payload.framing import MAX_FRAMES
from aircomp.phy.grid import COVERS
from aircomp.phy.uplink import MIN_GAP_SAMPLES, FrameShape, frame_shape
from aircomp.profile.schema import frame_conflict
from aircomp.wifi.frames import wifi_samples, with_fcs

MAX_DEVICE_ID = 0xFFFE
MAX_RUNS = 48
MAX_BURST_SECONDS = MAX_DELAY_SECONDS = 1.0
SCALE_FLOOR = 1e-37  # a scale must lie above it

_ACTION_FRAME = 0x00D0
_BROADCAST = b"\xff" * 6
# We own no OUI. The locally administered bit keeps this one from matching any vendor's.
_ORGANIZATION = b"\x02AC"
_VENDOR_SPECIFIC = b"\x7f" + _ORGANIZATION
_LONGEST_DURATION_US = 32767
_EMPTY_SLOT = 0xFFFF
_CODES = ("ldpc", "conv")
_MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam")
_RATES = ("1/2", "2/3", "3/4", "5/6")
_AUTHENTICATED, _CANCELLED = 1, 2
_REPEAT_SHIFT = 2  # version 2 has the phase cover's number in the flags' next two bits
_TAG_OCTETS, _FCS_OCTETS = 16, 4
_UPGRADE = "upgrade aircomp on every node"
_OUT_OF_RANGE = "one of its fields is out of range"

_MAC_HEADER = struct.Struct("<HH6s6s6sH")
_FIXED = struct.Struct(">4sBBHQIIBBBBHIfIIhhBB")
# By trigger version: the octets after those, which hold frame version, modulation and rate.
_FURTHER_OCTETS = {1: 0, 2: 3}
_RUN = struct.Struct(">IH")

_LONGEST_BODY = _FIXED.size + _FURTHER_OCTETS[2] + 2 * 8 + _RUN.size * MAX_RUNS + _TAG_OCTETS
MAX_OCTETS = _MAC_HEADER.size + _LONGEST_BODY + _FCS_OCTETS


class TriggerError(Exception):
    """The frame claims to be a trigger, but cannot be obeyed. The text says why."""


@dataclass(frozen=True, kw_only=True)
class Trigger:
    network: int
    counter: int = 0
    """The server's clock in microseconds since 1970. It never repeats."""
    round_id: int
    round_tag: int
    """Random, so that two rounds with one number differ."""
    group: int = 0
    devices: tuple[int | None, ...] = ()
    """Who sends in each slot."""
    under_way: int = 0
    """Bit u is set if the server already holds frames of this round from slot u."""
    cancelled: bool = False
    frame_version: int = 1
    """Of the air interface. The trigger is sent in the version with that number."""
    modulation: str = "bpsk"
    rate: str = "1/2"
    repeat: int = 0
    """Which phase cover the frames get."""
    code: str
    symbols: int
    value_bits: int
    length: int
    scale: float
    frames: tuple[range, ...] = ()
    """None at all tells the named devices that their round is over."""
    start_delay: int = 0
    """Samples from the trigger's first to the first frame's."""
    spacing: int
    transmit_power_db: float = 0.0
    target_power_db: float = 0.0

    @property
    def shape(self) -> FrameShape:
        return frame_shape(
            len(self.devices), self.symbols, self.frame_version, self.modulation, self.rate
        )

    @property
    def round_key(self) -> RoundKey:
        """As the headers of its answers carry it."""
        identity = (self.network, self.round_tag) if self.shape.layout.has_identity else ()
        key = RoundKey(self.round_id, self.length, self.scale, self.value_bits, *identity)
        return key.on_the_air

    @property
    def indices(self) -> list[int]:
        return list(chain.from_iterable(self.frames))

    @property
    def burst_end(self) -> int:
        """Samples from the trigger's first to the end of the last frame; zero with no frames."""
        count = sum(map(len, self.frames))
        return count and self.start_delay + (count - 1) * self.spacing + self.shape.samples


def trigger_samples(slots: int, runs: int, authenticated: bool, version: int) -> int:
    body = _FIXED.size + _FURTHER_OCTETS[version] + 2 * slots + _RUN.size * runs
    return wifi_samples(_MAC_HEADER.size + body + _TAG_OCTETS * authenticated + _FCS_OCTETS)


def encode(trigger: Trigger, key: bytes | None, sample_rate: float) -> bytes:
    """The whole frame, with its FCS."""
    version = trigger.frame_version
    flags = _AUTHENTICATED * bool(key) | _CANCELLED * trigger.cancelled
    flags |= trigger.repeat << _REPEAT_SHIFT
    body = _FIXED.pack(
        *(_VENDOR_SPECIFIC, version, flags, trigger.network),
        *(trigger.counter, trigger.round_id, trigger.round_tag, trigger.group),
        *(len(trigger.devices), _CODES.index(trigger.code), trigger.value_bits, trigger.symbols),
        *(trigger.length, trigger.scale, trigger.start_delay, trigger.spacing),
        *(round(100 * trigger.transmit_power_db), round(100 * trigger.target_power_db)),
        *(trigger.under_way, len(trigger.frames)),
    )
    if version > 1:
        body += bytes([version, _MODULATIONS.index(trigger.modulation), _RATES.index(trigger.rate)])
    body += b"".join((_EMPTY_SLOT if d is None else d).to_bytes(2) for d in trigger.devices)
    body += b"".join(_RUN.pack(run.start, len(run)) for run in trigger.frames)
    own_samples = trigger_samples(len(trigger.devices), len(trigger.frames), bool(key), version)
    remaining_us = math.ceil(max(trigger.burst_end - own_samples, 0) / sample_rate * 1e6)
    server = _ORGANIZATION + trigger.network.to_bytes(3)
    header = _MAC_HEADER.pack(
        *(_ACTION_FRAME, min(remaining_us, _LONGEST_DURATION_US), _BROADCAST, server, server),
        trigger.counter % 4096 << 4,
    )
    return with_fcs(header + body + (_tag(body, key) if key else b""))


def decode(psdu: bytes) -> Trigger | None:
    """The trigger in a frame whose FCS holds, or None if it is other traffic."""
    body = _body(psdu)
    if psdu[:1] != _ACTION_FRAME.to_bytes(1) or not body.startswith(_VENDOR_SPECIFIC):
        return None
    version = int.from_bytes(body[len(_VENDOR_SPECIFIC) :][:1])
    if version not in _FURTHER_OCTETS:
        raise TriggerError(f"it is trigger version {version}, not version 1 or 2; {_UPGRADE}")
    if len(body) < (devices_start := _FIXED.size + _FURTHER_OCTETS[version]):
        raise TriggerError("it is cut short")
    _, _, flags, network, counter, round_id, round_tag, group, *rest = _FIXED.unpack_from(body)
    slots, code, value_bits, symbols, length, scale, start_delay, spacing, *rest = rest
    transmit_power, target_power, under_way, runs = rest
    frame_version, modulation, rate = _frame_settings(body[_FIXED.size : devices_start], flags)
    runs_start = devices_start + 2 * slots
    runs_end = runs_start + _RUN.size * runs
    if len(body) != runs_end + _TAG_OCTETS * (flags & _AUTHENTICATED):
        raise TriggerError("its length does not match its content")
    named = struct.unpack_from(f">{slots}H", body, devices_start)
    if code >= len(_CODES):
        raise TriggerError(_OUT_OF_RANGE)
    trigger = Trigger(
        network=network,
        counter=counter,
        round_id=round_id,
        round_tag=round_tag,
        group=group,
        devices=tuple(None if device == _EMPTY_SLOT else device for device in named),
        under_way=under_way,
        cancelled=bool(flags & _CANCELLED),
        frame_version=frame_version,
        modulation=modulation,
        rate=rate,
        repeat=flags >> _REPEAT_SHIFT if frame_version > 1 else 0,
        code=_CODES[code],
        symbols=symbols,
        value_bits=value_bits,
        length=length,
        scale=scale,
        frames=tuple(range(a, a + n) for a, n in _RUN.iter_unpack(body[runs_start:runs_end])),
        start_delay=start_delay,
        spacing=spacing,
        transmit_power_db=transmit_power / 100,
        target_power_db=target_power / 100,
    )
    _require_in_range(trigger)
    return trigger


def _frame_settings(octets: bytes, flags: int) -> tuple[int, str, str]:
    if not octets:
        return 1, _MODULATIONS[0], _RATES[0]
    version, modulation, rate = octets
    if flags >> _REPEAT_SHIFT >= COVERS:
        raise TriggerError(f"it sets a flag that this aircomp does not know; {_UPGRADE}")
    if version != 2:
        raise TriggerError(f"it asks for air interface version {version}, not 2; {_UPGRADE}")
    if modulation >= len(_MODULATIONS) or rate >= len(_RATES):
        raise TriggerError(f"it asks for an unknown modulation or code rate; {_UPGRADE}")
    return version, _MODULATIONS[modulation], _RATES[rate]


def require_obeyable(trigger: Trigger, sample_rate: float) -> None:
    """Raises TriggerError unless devices obey this. They and the server both ask here."""
    _require_in_range(trigger)
    if not (capacity := trigger.shape.layout.values_per_frame(trigger.value_bits, trigger.group)):
        raise TriggerError("its frames are too short to hold any values; raise frame.symbols")
    frames = -(-trigger.length // capacity)
    if frames > MAX_FRAMES:
        raise TriggerError(f"its vector needs over {MAX_FRAMES} frames; raise frame.symbols")
    if any(run.stop > frames for run in trigger.frames):
        raise TriggerError("it asks for frames past the end of its vector")
    longest = max(MAX_BURST_SECONDS * sample_rate, trigger.shape.samples)
    own_samples = trigger_samples(8, MAX_RUNS, True, trigger.frame_version)
    latest = math.ceil(MAX_DELAY_SECONDS * sample_rate) + own_samples
    if trigger.burst_end - trigger.start_delay > longest or trigger.start_delay > latest:
        raise TriggerError("its burst or its delay is over one second; compare the rates")


def _require_in_range(trigger: Trigger) -> None:
    present = [device for device in trigger.devices if device is not None]
    is_sound = (
        1 <= len(trigger.devices) <= 8
        and len(set(present)) == len(present)
        and 1 <= trigger.value_bits <= 16
        and trigger.symbols in range(27, 4051, 27)
        and trigger.length > 0
        and len(trigger.frames) <= MAX_RUNS
        and trigger.spacing >= trigger.shape.samples + MIN_GAP_SAMPLES
    )
    if not is_sound:
        raise TriggerError(_OUT_OF_RANGE)
    settings = trigger.code, trigger.modulation, trigger.rate
    if conflict := frame_conflict(trigger.frame_version, len(trigger.devices), *settings):
        raise TriggerError(f"its server asks for an impossible frame: {conflict}")
    if not SCALE_FLOOR < trigger.scale < math.inf:
        raise TriggerError(f"its scale is out of range; use a finite one above {SCALE_FLOOR:g}")


def is_signed_with(psdu: bytes, key: bytes) -> bool:
    body = _body(psdu)
    return hmac.compare_digest(body[-_TAG_OCTETS:], _tag(body[:-_TAG_OCTETS], key))


def _body(psdu: bytes) -> bytes:
    return psdu[_MAC_HEADER.size : -_FCS_OCTETS]


def _tag(body: bytes, key: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:_TAG_OCTETS]
