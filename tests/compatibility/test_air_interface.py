"""Devices and servers of the first release still work with today's."""

import numpy as np
import pytest

from aircomp import load_profile, transmit
from aircomp.mac import trigger
from aircomp.mac.server.request import draft_trigger
from tests.compatibility.release import RELEASE, expected
from tests.helpers import profile_for, receive

with np.load(RELEASE / "waveforms.npz") as stored:
    WAVEFORMS = dict(stored)
VECTOR = WAVEFORMS.pop("vector")


@pytest.mark.parametrize("case", WAVEFORMS)
def test_a_frame_is_received_and_sent_alike(case):
    slots, slot, code = case.split()
    profile = profile_for(int(slots), 27, code)
    (aggregate,), (report,) = receive(WAVEFORMS[case], profile)
    np.testing.assert_array_equal(aggregate.mean, VECTOR)
    assert (report.round_id, report.group, report.devices[0].slot) == (513, 1, int(slot))
    (frame,) = transmit(VECTOR, profile, slot=int(slot), scale=127, round_id=513, group=1)
    np.testing.assert_allclose(frame, WAVEFORMS[case], atol=1e-4)


@pytest.mark.parametrize("name", ["trigger.bin", "trigger-signed.bin"])
def test_a_trigger_is_read_and_written_alike(name):
    octets, noted = (RELEASE / name).read_bytes(), expected("trigger")
    fields = noted["fields"] | {"devices": tuple(noted["fields"]["devices"])}
    sent = trigger.Trigger(**fields, frames=tuple(range(*run) for run in noted["frames"]))
    key, is_signed = noted["key"].encode(), "signed" in name
    assert trigger.decode(octets) == sent
    assert trigger.is_signed_with(octets, key) == is_signed
    assert trigger.encode(sent, key if is_signed else None, 10e6) == octets


@pytest.mark.parametrize("name", ["1user", "2user", "3user", "4user"])
def test_a_server_with_one_of_its_profiles_sends_its_trigger_version(name):
    draft = draft_trigger(load_profile(RELEASE / "configs" / f"{name}.yaml"), 1, 1.0)
    assert trigger.encode(draft, None, 10e6)[24:29] == (RELEASE / "trigger.bin").read_bytes()[24:29]
