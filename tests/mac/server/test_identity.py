"""Version 2 rounds on the in-process air: whose frames they take, and whom they name."""

import numpy as np
import pytest
from msgspec.structs import replace

from aircomp import Device, Server
from aircomp.mac.device import burst
from aircomp.mac.server.request import RoundRequest
from aircomp.mac.testbed.known_vectors import wrong_values
from aircomp.mac.testbed.simulated import simulated_devices
from aircomp.phy.transmitter import frame_waveform, shape_of
from aircomp.profile.loading import with_overrides
from tests.mac.support import own_air, sending


def second_version(**settings):
    return own_air("2user", frame__version=2, mac__network=300, **settings)


def run_round(profile, asked, present, frames, device_profile=None):
    length = frames * shape_of(profile).layout.values_per_frame(8)
    request = RoundRequest(tuple(present), length, None)
    with Server(profile) as server, simulated_devices(device_profile or profile, request):
        return server.run_round(asked, length)


def test_devices_follow_the_triggers_frame_whatever_their_own(caplog):
    first = own_air("2user", mac__network=300, mac__target_snr=20)
    faster = {"frame.version": 2, "frame.modulation": "qpsk", "frame.rate": "2/3"}
    profile = with_overrides(first, faster)
    for server, devices in [(profile, first), (first, profile)]:
        result = run_round(server, [4, 5, 6], [4, 5, 6], 3, devices)
        assert (result.complete_devices, result.problem) == ([4, 5, 6], None)
        assert wrong_values(result) == 0
    assert "Never heard" not in caplog.text


@pytest.mark.parametrize("changes", [{"network": 301}, {"round_tag": 0}], ids=str)
def test_another_testbeds_frame_is_no_answer_though_all_else_matches(changes, monkeypatch, caplog):
    monkeypatch.setattr(
        burst, "frame_waveform", lambda h, *rest: frame_waveform(replace(h, **changes), *rest)
    )
    result = run_round(second_version(mac__device_timeout="30 ms"), [0], [0], 2)
    assert (result.missing_devices, result.statistics.frames_failed) == ([0], 0)
    assert caplog.text.count("did not ask for") == 1
    assert result.problem.startswith("no device answered")
    assert "only trigger version 1 cannot answer" in result.problem


def test_a_silent_device_is_logged_once_as_perhaps_too_old(caplog):
    profile = second_version(mac__device_timeout="30 ms")
    with Server(profile) as server:
        for _ in range(2):
            with simulated_devices(profile, RoundRequest((0,), 1, None)):
                assert server.run_round([0, 8], 1).problem is None
    assert caplog.text.count("Never heard from device 8.") == 1


def test_a_twin_is_named_and_costs_the_other_device_nothing(monkeypatch, caplog):
    """Device 7's twin wins frames 2 and 3."""

    def with_a_twin(header, levels, *rest):
        if header.slots == (1,) and header.index in (2, 3):
            header, levels = replace(header, marks=(header.marks[0] ^ 1,)), 0 * levels
        return frame_waveform(header, levels, *rest)

    monkeypatch.setattr(burst, "frame_waveform", with_a_twin)
    result = run_round(second_version(mac__max_attempts=1), [3, 7], [3, 7], 6)
    assert (result.complete_devices, result.partial_devices) == ([3], [7])
    assert (wrong_values(result), result.contributed[2:4, 1].any()) == (0, False)
    assert result.problem.startswith("device 7 has a twin")
    assert result.problem in caplog.text


def test_twins_of_equal_strength_are_suspected_and_isolated(monkeypatch):
    def with_a_twin(header, levels, *rest):
        own = frame_waveform(header, levels, *rest)
        if header.slots == (1,):
            return own
        return (own + frame_waveform(replace(header, marks=(1,)), 254 - levels, *rest)) / 2

    monkeypatch.setattr(burst, "frame_waveform", with_a_twin)
    profile = second_version()
    vectors = np.random.default_rng(0).integers(-127, 128, (2, 300))
    with Server(profile) as server, sending([Device(profile, 7), Device(profile, 3)], vectors):
        result = server.run_round([7, 3], 300, scale=127)
    np.testing.assert_array_equal(result.aggregate.mean, vectors[1])
    assert result.problem.startswith("device 7 was heard")
    assert ("may have a twin" in result.problem, "device 3" in result.problem) == (True, False)
