import contextlib
import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aircomp import InputError, load_profile
from aircomp.mac.device.trigger_filter import TriggerFilter, clock_us, key_of
from aircomp.mac.trigger import MAX_OCTETS, MAX_RUNS, TriggerError, decode, encode, trigger_samples
from aircomp.wifi.frames import wifi_samples, with_fcs
from tests.mac.support import TRIGGER

KEY = b"0123456789abcdef"
# Written out from the table in docs/trigger.md. Version 1 must stay readable.
BODY = (
    "7f024143 01 00 0000 0000000000000005 00011170 0000abcd 02 04 00 08 0201 000f4240 3f000000"
    "00030d40 0000c350 0320 ee6c 04 02 0007 ffff 0009 000a 00000000 0003 00000008 0001"
)
SECOND = replace(TRIGGER, frame_version=2, modulation="qpsk", rate="3/4", length=2_000_000)


@pytest.fixture
def keyed(tmp_path):
    (tmp_path / "key").write_bytes(KEY + b"\n")
    return load_profile("4user", {"mac.key_file": tmp_path / "key"})


def fresh(key=KEY, age=0.0, **changes):
    return encode(replace(TRIGGER, counter=clock_us() + 1 - int(age * 1e6), **changes), key, 10e6)


def test_the_octets_are_the_documented_ones():
    frame = encode(TRIGGER, None, 10e6)
    assert frame[24:-4] == bytes.fromhex(BODY)
    assert frame[:2] + frame[4:16] == bytes.fromhex("d000 ffffffffffff 024143000000")
    assert with_fcs(frame[:-4]) == frame
    assert decode(frame) == TRIGGER


def test_the_duration_reserves_as_much_of_the_burst_as_it_can():
    def duration(trigger):
        return struct.unpack_from("<H", encode(trigger, None, 10e6), 2)[0]

    one = replace(TRIGGER, frames=(range(1),))
    assert duration(one) == (200_000 + 42_320 - wifi_samples(len(encode(one, None, 10e6)))) / 10
    assert (duration(TRIGGER), duration(replace(TRIGGER, frames=()))) == (32767, 0)


def test_the_largest_trigger_fits_a_devices_receiver():
    runs = tuple(range(2 * n, 2 * n + 1) for n in range(MAX_RUNS))
    frame = encode(
        replace(TRIGGER, devices=tuple(range(8)), frames=runs, frame_version=2), KEY, 10e6
    )
    assert len(frame) == MAX_OCTETS
    assert trigger_samples(8, MAX_RUNS, True, 2) == wifi_samples(MAX_OCTETS)


@given(
    st.lists(st.tuples(st.integers(0, 100), st.integers(0, 255)), max_size=4), st.integers(0, 101)
)
@pytest.mark.parametrize("sent", [TRIGGER, SECOND], ids=["1", "2"])
def test_damage_is_refused_or_harmless(sent, changes, keep):
    frame = bytearray(encode(sent, None, 10e6))
    for place, value in changes:
        frame[place % len(frame)] = value
    with contextlib.suppress(TriggerError):
        if trigger := TriggerFilter(load_profile("4user")).admit(
            bytes(frame[: keep if keep % 2 else None])
        ):
            assert trigger.burst_end <= 20_020_000


def test_forged_triggers_are_ignored(keyed):
    triggers, signed = TriggerFilter(keyed), fresh()
    altered = [
        signed[:n] + bytes([signed[n] ^ 1]) + signed[n + 1 :] for n in range(24, len(signed) - 4)
    ]
    for frame in [fresh(None), fresh(b"another key entirely"), *altered]:
        with contextlib.suppress(TriggerError):
            assert triggers.admit(frame) is None
    assert triggers.admit(signed).round_id == TRIGGER.round_id


def test_replayed_triggers_are_ignored(keyed):
    before_start = fresh(age=0.01)
    triggers = TriggerFilter(keyed)
    missed, obeyed = fresh(), fresh(age=-0.001)
    assert triggers.admit(obeyed)
    for frame in (obeyed, missed):
        with pytest.raises(TriggerError, match="replay"):
            triggers.admit(frame)
    with pytest.raises(TriggerError, match="replay"):
        TriggerFilter(keyed).admit(before_start)
    with pytest.raises(TriggerError, match="clocks"):
        triggers.admit(fresh(age=-60))


@pytest.mark.parametrize(
    "changes",
    [
        {"frames": (range(201),)},
        {"frames": (range(660, 661),)},
        {"start_delay": 11_000_000},
        {"spacing": 42_320},
        {"devices": (7, 7, None, None)},
        {"symbols": 28},
        {"scale": 0.0},
        {"length": 0},
    ],
)
def test_unreasonable_triggers_are_ignored(changes):
    with pytest.raises(TriggerError):
        TriggerFilter(load_profile("4user")).admit(fresh(**changes))


def test_other_traffic_networks_and_versions():
    triggers, frame = TriggerFilter(load_profile("4user")), fresh()
    assert triggers.admit(frame)
    assert triggers.admit(fresh(network=1)) is None
    assert triggers.admit(with_fcs(bytes(10))) is None
    with pytest.raises(TriggerError, match="trigger version 3, not version 1 or 2; upgrade"):
        triggers.admit(frame[:28] + b"\x03" + frame[29:])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_file_lies_beside_its_profile_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "My Key").write_bytes(f" {KEY.decode()}\r\n".encode(encoding))
    (tmp_path / "lab.yaml").write_text("extends: 4user\nmac:\n  key_file: My Key")
    assert key_of(load_profile(tmp_path / "lab.yaml")) == KEY


def test_a_bad_key_is_refused_without_being_shown(keyed, tmp_path):
    (tmp_path / "key").write_text("hunter2")
    with pytest.raises(InputError, match="16 to 1024") as refusal:
        key_of(keyed)
    assert "hunter2" not in str(refusal.value)


def test_version_2_adds_three_octets_before_the_devices():
    body = BODY.replace("43 01", "43 02").replace("000f4240", "001e8480")
    frame = encode(SECOND, None, 10e6)
    assert frame[24:-4] == bytes.fromhex(body.replace("02 0007", "02 02 01 02 0007"))
    assert decode(frame) == SECOND
    assert decode(frame).shape.source_bits == 48 * 513 * 2 * 3 // 4


@pytest.mark.parametrize(
    ("octet", "value", "message"),
    [
        (5, 16, "a flag that this aircomp does not know"),
        (5, 128, "a flag that this aircomp does not know"),
        (26, 1, "impossible frame: version 2 frames use only the LDPC code"),
        (52, 3, "air interface version 3"),
        (53, 2, "impossible frame: 4 devices with 16qam make 16 layers"),
        (53, 4, "unknown modulation or code rate"),
        (54, 4, "unknown modulation or code rate"),
    ],
)
def test_a_version_2_trigger_that_cannot_be_obeyed_says_why(octet, value, message):
    frame = bytearray(encode(SECOND, None, 10e6))
    frame[24 + octet] = value
    with pytest.raises(TriggerError, match=message):
        decode(bytes(frame))
