"""The server asks only what devices obey, and takes only what it asked for."""

import itertools

import numpy as np
import pytest
from msgspec.structs import replace

from aircomp import InputError, Server, load_profile
from aircomp.mac.device import burst
from aircomp.mac.device.trigger_filter import TriggerFilter
from aircomp.mac.pacing import Pacer
from aircomp.mac.server.request import RoundRequest, checked_request, draft_trigger
from aircomp.mac.testbed.simulated import simulated_devices
from aircomp.mac.trigger import TriggerError, encode
from tests.mac.support import VALUES_A_FRAME, own_air


@pytest.mark.parametrize(
    "changes", [{"index": 1}, {"group": 1}, {"slots": (1,)}, {"round_id": 5}], ids=str
)
def test_a_frame_at_the_right_time_is_not_enough(changes, monkeypatch, caplog):
    """Device 0 stands in for another testbed's, whose frames fall on this server's times."""
    modulate = burst.frame_waveform
    monkeypatch.setattr(
        burst, "frame_waveform", lambda header, *rest: modulate(replace(header, **changes), *rest)
    )
    profile = own_air("2user", mac__device_timeout="30 ms")
    asked = [0] if "slots" in changes else [0, 1, 2]
    with Server(profile) as server, simulated_devices(profile, RoundRequest((0,), 1, None)):
        result = server.run_round(asked, 2 * VALUES_A_FRAME)
    assert (result.missing_devices, result.statistics.frames_failed) == (asked, 0)
    assert caplog.text.count("did not ask for") == 1


def test_the_server_refuses_exactly_what_a_device_ignores():
    edge = np.float32(1e-37)
    scales = [2e-38, np.nextafter(edge, -edge), edge, np.nextafter(edge, 1 + edge), 3e38]
    limits = {"frame.symbols": 27, "frame.value_bits": 16, "rounds.max_values": 2**32 - 1}
    profile, obeyed = load_profile("1user", limits), []
    for scale, length in itertools.product(map(float, scales), [29 * 2**24, 29 * 2**24 + 1]):
        try:
            TriggerFilter(profile).admit(encode(draft_trigger(profile, length, scale), None, 1e7))
        except TriggerError:
            with pytest.raises(InputError, match=r"devices would ignore.*(above 1e-37|symbols)"):
                checked_request(profile, [0], length, scale)
        else:
            obeyed.append(checked_request(profile, [0], length, scale))
    assert len(obeyed) == 2


def test_a_burst_that_devices_would_ignore_ends_the_round_with_the_reason(monkeypatch):
    monkeypatch.setattr(Pacer, "frames_in_burst", lambda *_: 1000)
    profile = own_air("1user", mac__frame_spacing="10 ms")
    with Server(profile) as server, simulated_devices(profile, RoundRequest((0,), 1, None)):
        result = server.run_round([0], 200 * VALUES_A_FRAME)
    assert "over one second" in result.problem
