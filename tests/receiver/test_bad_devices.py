"""A device that cannot be decoded leaves the sum of the others, and `count` says so."""

import numpy as np
import pytest

from aircomp import Receiver, make_channel
from aircomp.payload.hashing import fmix32
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.phy.uplink import modulate
from aircomp.simulation.collision import collide
from tests.helpers import header_for, profile_for, receive, simulate, version_2, wrong_values

PROFILES = {
    **{name: profile_for(3, 108, decoder=name) for name in ("ldpc-cascade", "ldpc-jd", "psud")},
    **{f"2-{name}": version_2(3, 162, decoder=name) for name in ("ldpc-cascade", "ldpc-jd")},
    "2-qpsk": version_2(3, 108, "qpsk"),
    "conv": profile_for(3, 108, "conv"),
    "conv-fsjd": profile_for(2, 108, "conv", decoder="fsjd"),
    "conv-psud": profile_for(3, 108, "conv", decoder="psud"),
}
# A search that prunes loses the right path while one device follows no code.
with_each_decoder = pytest.mark.parametrize("name", [name for name in PROFILES if name != "conv"])
LEVELS = np.random.default_rng(0).integers(0, 255, (3, 40), np.int32)


def source_bits(profile):
    """(slot, bit). At this scale, level 127 + x is the value x."""
    headers = [header_for(slot, scale=127.0, marks=(slot,)) for slot in range(profile.frame.slots)]
    return np.array(list(map(shape_of(profile).layout.pack, headers, LEVELS)))


def waveforms_of(sources, profile):
    code, shape = code_of(profile), shape_of(profile)
    coded = (code.encode(own.reshape(-1, code.k)) for own in sources)
    return {slot: modulate(own, slot, shape) for slot, own in enumerate(coded)}


def on_the_air(waveforms):
    return collide(waveforms, make_channel(snr_db=28), 10e6, np.random.default_rng(0)).samples


def assert_only_these_are_summed(slots, waveforms, profile):
    receiver, reports = Receiver(profile), []
    (aggregate,) = receiver.receive(on_the_air(waveforms), on_frame=reports.append)
    assert [device.slot for device in reports[0].devices if device.decoded] == slots
    np.testing.assert_allclose(aggregate.mean, LEVELS[slots].mean(axis=0) - 127, atol=1e-4)
    assert set(aggregate.count) == {len(slots)}
    assert aggregate.verified.all()
    assert receiver.counts.partial_frames == (len(reports[0].devices) > len(slots))


@with_each_decoder
def test_a_device_that_sends_garbage(name):
    profile, shape = PROFILES[name], shape_of(PROFILES[name])
    garbage = np.random.default_rng(0).integers(0, 2, 48 * shape.symbols * shape.layers)
    waveforms = waveforms_of(source_bits(profile), profile) | {1: modulate(garbage, 1, shape)}
    assert_only_these_are_summed([0, 2][: shape.slots - 1], waveforms, profile)


@with_each_decoder
def test_a_device_that_stops_in_mid_frame(name):
    waveforms = waveforms_of(source_bits(PROFILES[name]), PROFILES[name])
    waveforms[0][len(waveforms[0]) * 4 // 10 :] = 0
    assert_only_these_are_summed(list(waveforms)[1:], waveforms, PROFILES[name])


@pytest.mark.parametrize(
    ("profile", "snr_db"),
    [
        (profile_for(4, decoder="ldpc-cascade"), 12),
        (profile_for(4, 108, decoder="ldpc-jd"), 12),
        (profile_for(4, 108, decoder="psud"), 15),
        (version_2(4, decoder="ldpc-cascade"), 12),
        (version_2(4, 162, decoder="ldpc-jd"), 12),
        (profile_for(4, 108, "conv"), 15),
    ],
    ids=["cascade", "jd", "psud", "2-cascade", "2-jd", "conv"],
)
def test_a_device_that_is_9_db_weak(profile, snr_db):
    air = simulate(profile, frames=4, snr_db=snr_db, weak_device_db=9)
    aggregates, reports = receive(air, profile)
    summed = [[device.slot for device in report.devices if device.decoded] for report in reports]
    assert [slots[:3] for slots in summed] == [[0, 1, 2]] * 4
    assert [0, 1, 2] in summed
    assert aggregates[0].verified.all()
    assert wrong_values(aggregates, reports, air) == 0


@pytest.mark.parametrize("lowered", [0, 2], ids=["by-two-devices", "by-three"])
@pytest.mark.parametrize("name", ["ldpc-cascade", "ldpc-jd", "psud", "conv", "conv-psud"])
def test_errors_in_version_1s_blind_spot_are_not_delivered(name, lowered):
    """Two devices raise bit x and one lowers bit 2x, counted from 1: their SUM passes the check."""
    profile, bits = PROFILES[name], source_bits(PROFILES[name])
    x = next(
        x
        for x in range(145, 232)  # both among the levels
        if fmix32(2 * x).item() == 2 * fmix32(x).item()
        and not bits[:2, x - 1].any()
        and bits[lowered, 2 * x - 1]
    )
    bits[:2, x - 1], bits[lowered, 2 * x - 1] = 1, 0
    assert shape_of(profile).layout.sum_check_holds(bits.sum(axis=0, dtype=np.uint8))
    waveforms = waveforms_of(bits, profile)
    aggregates, (report,) = receive(on_the_air(waveforms), profile)
    if lowered == 0 and profile.frame.code == "ldpc":
        assert_only_these_are_summed([2], waveforms, profile)
    else:
        assert not aggregates
        assert "the sum check failed" in report.problem
