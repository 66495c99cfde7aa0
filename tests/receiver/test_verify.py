"""Frames that decode and pass the sum check, but whose header is not of the slots on the air."""

import numpy as np
import pytest

from aircomp import load_profile
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.phy.uplink import modulate
from tests.helpers import complex_noise, header_for, profile_for, receive, samples_of, simulate


def collision(profile, claims):
    """`claims` gives, for each slot on the air, the slot that its header names."""
    shape, code, signal = shape_of(profile), code_of(profile), 0
    for slot, claimed in claims.items():
        source = shape.layout.pack(header_for(claimed), np.full(40, 254, np.int32))
        signal += modulate(code.encode(source.reshape(-1, code.k)), slot, shape)
    signal = np.pad(signal, 300)
    return signal + complex_noise(np.random.default_rng(0), len(signal), 0.01)


def test_a_header_that_names_the_slots_heard_is_accepted():
    profile = profile_for(4, 27)
    (aggregate,), _ = receive(collision(profile, {0: 0, 2: 2}), profile)
    assert (set(aggregate.count), set(aggregate.mean)) == ({2}, {0.5})


@pytest.mark.parametrize("best_effort", [False, True])
@pytest.mark.parametrize("claims", [{0: 1}, {0: 0, 2: 3}, {1: 7}], ids=str)
def test_a_header_that_names_other_slots_is_refused(claims, best_effort):
    profile = profile_for(4, 27, best_effort=best_effort)
    aggregates, (report,) = receive(collision(profile, claims), profile)
    assert not aggregates
    assert report.stage == "decoded"
    assert "slot mask" in report.problem


def frames_of_network(network, version):
    settings = {"frame.version": version, "frame.symbols": 27, "mac.network": network}
    profile = load_profile("2user", {**settings, "receiver.backend": "native"})
    return profile, samples_of(simulate(profile, frames=2))


def test_a_frame_of_another_network_is_named_and_not_used():
    (ours, own_samples), (_, samples) = frames_of_network(1, 2), frames_of_network(513, 2)
    aggregates, reports = receive(samples, ours)
    assert not aggregates
    assert [report.stage for report in reports] == ["verified"] * 2
    assert "network 513, and mac.network is 1;" in reports[0].problem
    assert receive(own_samples, ours)[0][0].verified.all()


def test_version_1_frames_have_no_network():
    (ours, _), (_, samples) = frames_of_network(1, 1), frames_of_network(513, 1)
    assert receive(samples, ours)[0][0].verified.all()
