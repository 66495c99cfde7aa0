"""When a listener takes a round to be over."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from aircomp import load_profile, transmit
from aircomp.daemon.round_ends import RoundEnds
from aircomp.mac.trigger import encode
from aircomp.radio.interface import READ_SAMPLES, Block
from aircomp.wifi.frames import wifi_waveform
from aircomp.wifi.receiver import WifiReceiver
from tests.daemon.support import until
from tests.helpers import complex_noise
from tests.mac.support import BRISK, TRIGGER
from tests.soapy import device_string, install_plugin

KEY = TRIGGER.round_key


def heard(*groups, is_full=False):
    """A round whose last frame came at time zero."""
    return SimpleNamespace(added_at=0.0, groups=set(groups), is_full=is_full)


def on_the_air(trigger):
    return wifi_waveform(encode(trigger, None, 10e6))


def play(ends, *pieces, snr_db=10):
    """Each piece is samples, or a number of silent ones."""
    air = np.concatenate([np.zeros(p, "c8") if isinstance(p, int) else p for p in pieces])
    air += 0.5 + 10 ** (-snr_db / 20) * complex_noise(np.random.default_rng(0), len(air))
    for start in range(0, len(air), READ_SAMPLES):
        ends.hear(Block(start, air[start : start + READ_SAMPLES]))


@pytest.mark.parametrize("patience", [0, 2, 3600])
def test_without_triggers_a_round_outlasts_every_group_that_may_be_silent(patience):
    settings = {"mac.device_timeout": patience, "daemon.round_timeout": "2 s"}
    unknown = RoundEnds(load_profile("4user", settings))
    assert unknown.deadline(KEY, heard(0)) == pytest.approx(2 + patience + 0.22, abs=0.01)
    known = RoundEnds(load_profile("4user", settings | {"rounds.devices": 18}))
    for group, waits in [(0, 5), (3, 2), (4, 1)]:
        expected = 2 + waits * (patience + 0.224)
        assert known.deadline(KEY, heard(0, group)) == pytest.approx(expected, abs=0.01)
    assert known.deadline(KEY, heard(4, is_full=True)) == 2


@pytest.mark.parametrize("start", [20_000, 3 * READ_SAMPLES - 60])
def test_each_call_keeps_its_own_round_open_and_no_longer_than_needed(start):
    ends = RoundEnds(load_profile("4user", {"mac.device_timeout": 3600, "mac.key_file": "absent"}))
    before = time.monotonic()
    play(ends, start, on_the_air(TRIGGER), 40_000)
    assert before + 2.2 < ends.deadline(KEY, heard(0)) < time.monotonic() + 2.3
    assert ends.deadline(KEY._replace(round_id=1), heard(0)) == pytest.approx(3602.22, abs=0.01)


@pytest.mark.parametrize("before_the_edge", [130, 160, len(on_the_air(TRIGGER)) - 40])
def test_a_weak_trigger_is_heard_across_the_edge_of_a_block(before_the_edge):
    ends = RoundEnds(load_profile("4user"))
    play(ends, 3 * READ_SAMPLES - before_the_edge, on_the_air(TRIGGER), 40_000, snr_db=3)
    assert ends.deadline(KEY, heard(0)) > time.monotonic() - 60


def test_an_opening_trigger_with_a_new_tag_begins_another_round():
    ends, opening = RoundEnds(load_profile("4user")), replace(TRIGGER, group=0, under_way=0)
    play(ends, 20_000, on_the_air(opening), 20_000)
    assert ends.deadline(KEY, heard(0)) == 2  # an earlier round's, which the calls do not prolong
    assert [ends.is_first_of_a_round(KEY, tick) for tick in (9, 30_000, 40_000)] == [0, 1, 0]
    for later in (opening, replace(TRIGGER, round_tag=1), replace(opening, network=1)):
        play(ends, 20_000, on_the_air(later), 20_000)
        assert not ends.is_first_of_a_round(KEY, 30_000)


def test_under_version_2_triggers_prolong_their_own_tag_and_never_split_it():
    ends = RoundEnds(load_profile("4user", {"frame.version": 2, "mac.device_timeout": 3600}))
    opening = replace(TRIGGER, frame_version=2, group=0, under_way=0)
    key, before = opening.round_key, time.monotonic()
    play(ends, 20_000, on_the_air(opening), 20_000)
    assert not ends.is_first_of_a_round(key, 30_000)
    for own in (key, key._replace(variant=1)):
        assert before + 2.2 < ends.deadline(own, heard(0)) < time.monotonic() + 2.3
    assert ends.deadline(key._replace(round_tag=1), heard(0)) == pytest.approx(3602.22, abs=0.01)


def test_a_listener_names_a_server_of_another_version(caplog):
    ends, second = RoundEnds(load_profile("4user")), replace(TRIGGER, frame_version=2)
    play(ends, 20_000, on_the_air(TRIGGER), 20_000)
    assert not caplog.text
    play(ends, 20_000, on_the_air(second), 20_000, on_the_air(second), 20_000)
    assert caplog.text.count("frame.version 2, frame.slots 4") == 1


@pytest.mark.parametrize("gains", [(0, 1), (1, 0), (1, 1j)])
def test_a_trigger_is_overheard_at_whichever_antenna_works(gains):
    ends = RoundEnds(load_profile("4user", {"radio.antennas": 2}))
    air = np.outer(gains, np.pad(on_the_air(replace(TRIGGER, group=0, under_way=0)), 5000))
    air = (air + 0.1 * complex_noise(np.random.default_rng(0), air.size).reshape(2, -1)).astype(
        "c8"
    )
    ends.hear(Block(0, air))
    assert [ends.is_first_of_a_round(KEY, 10**6) for _ in range(2)] == [True, False]


def test_triggers_are_not_looked_for_in_noise_or_among_frames(monkeypatch):
    ends, searched = RoundEnds(load_profile("4user")), []
    monkeypatch.setattr(WifiReceiver, "push", lambda _, samples: searched.append(samples) or [])
    play(ends, 30 * READ_SAMPLES)
    ends.note_frame()
    play(ends, 20_000, on_the_air(TRIGGER), 20_000)
    assert not searched


def test_a_daemon_stores_one_file_for_each_round_however_long_its_groups_are_called(
    start, tmp_path
):
    """The recording loops, so the same number comes again and again, with the same values."""
    settings = BRISK | {"frame.slots": 1, "mac.device_timeout": 0, "daemon.round_timeout": 1}
    settings |= {"radio.sample_rate": 1e6, "receiver.threads": 1}
    profile = load_profile("4user", settings)
    call = replace(TRIGGER, round_id=0, devices=(0,), length=9, scale=1.0, under_way=0)
    call = replace(call, frames=(range(1),), start_delay=10_000)
    pieces = []
    for group in range(32):  # all but the first and the last are silent
        pieces += [np.zeros(50_000), on_the_air(replace(call, group=group))]
        if group in (0, 31):
            pieces += [np.zeros(5000), *transmit(np.ones(9), profile, slot=0, scale=1, group=group)]
    again = [np.zeros(50_000), on_the_air(replace(call, group=0, round_tag=1))]
    air = 0.1 * np.concatenate([*pieces, *again]).astype("c8")
    (air + 1e-3 * complex_noise(np.random.default_rng(0), len(air))).astype("c8").tofile(
        tmp_path / "air.cf32"
    )
    install_plugin()
    device = device_string("player", play=tmp_path / "air.cf32")
    daemon = start(settings=settings | {"radio.device": device})
    until(
        lambda: any(daemon.client.aggregate(r["id"]).count[0] == 2 for r in daemon.client.rounds())
    )
    assert daemon.stop() == 0
