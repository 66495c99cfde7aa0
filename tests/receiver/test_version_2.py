"""Version 2 frames from samples to aggregates."""

import numpy as np
import pytest

import aircomp
from aircomp import load_profile, transmit
from aircomp.phy.transmitter import frame_waveform
from aircomp.profile.loading import with_overrides
from aircomp.simulation.collision import collide
from tests.helpers import (
    complex_noise,
    header_for,
    profile_for,
    receive,
    simulate,
    version_2,
    whole_frames,
)


def assert_exact(air, profile, devices):
    (aggregate,), reports = receive(air, profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert set(aggregate.count) == {devices}
    assert [report.stage for report in reports] == ["accepted"] * air.frames


@pytest.mark.parametrize("symbols", [54, 81], ids=["1296", "1944"])
@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6"])
@pytest.mark.parametrize(
    ("modulation", "slots"), [("bpsk", 4), ("qpsk", 3), ("16qam", 2), ("64qam", 1)]
)
def test_every_modulation_and_rate(modulation, slots, rate, symbols):
    profile = version_2(slots, symbols, modulation, rate, threads=1)
    assert_exact(simulate(profile, frames=2, snr_db=35), profile, slots)


@pytest.mark.parametrize("decoder", ["ldpc-jd", "psud"])
def test_the_other_decoders_take_layers_too(decoder):
    profile = version_2(2, 81, "qpsk", "2/3", decoder=decoder)
    assert_exact(simulate(profile, frames=1), profile, 2)


@pytest.mark.parametrize("users", [5, 6, 7, 8])
def test_the_built_in_profiles_at_the_formats_tolerances(users):
    profile = load_profile(f"{users}user", {"receiver.backend": "native"})
    tolerances = {"max_cfo_hz": 5e3, "max_clock_ppm": 10, "max_delay_samples": 4}
    assert_exact(simulate(profile, 2, snr_db=6 + 2.5 * users, **tolerances), profile, users)


def test_the_longest_frame_at_the_formats_tolerances():
    profile = version_2(3, 4050)
    assert_exact(simulate(profile, 2, snr_db=14, max_cfo_hz=5e3, max_clock_ppm=10), profile, 3)


@pytest.mark.parametrize("mask", range(1, 16))
def test_any_slots_may_be_silent(mask):
    profile, slots = version_2(4, 54, "qpsk"), [slot for slot in range(4) if mask >> slot & 1]
    signal = sum(next(transmit([slot], profile, slot=slot, scale=127)) for slot in slots)
    noise = complex_noise(np.random.default_rng(mask), len(signal) + 1000, 0.01)
    (aggregate,), (report,) = receive(np.pad(signal, 500) + noise, profile)
    assert [(device.slot, device.decoded) for device in report.devices] == [
        (s, True) for s in slots
    ]
    assert (aggregate.mean[0], aggregate.count[0]) == (np.float32(np.mean(slots)), len(slots))


@pytest.mark.parametrize(
    ("sent", "slots", "symbols"),
    [
        *[(sent, slots, 513) for sent in (1, 2) for slots in (1, 4)],
        (1, 2, 108),
        (2, 1, 27),
    ],
)
def test_a_frame_of_the_other_version_is_named(sent, slots, symbols):
    expected = 3 - sent
    theirs, ours = (profile_for(slots, symbols, frame={"version": v}) for v in (sent, expected))
    aggregates, reports = receive(simulate(theirs, snr_db=15), ours)
    assert not aggregates
    assert len(reports) == 3
    for report in reports:
        assert f"air interface version {sent}, and frame.version is {expected}" in report.problem


@pytest.mark.parametrize("change", [{"frame.modulation": "qpsk"}, {"frame.rate": "3/4"}], ids=str)
def test_another_modulation_or_rate_gives_nothing_and_is_suggested_as_the_cause(change):
    profile = version_2(2, 54)
    aggregates, (report,) = receive(simulate(with_overrides(profile, change), 1), profile)
    assert not aggregates
    assert next(iter(change)) in report.problem


@pytest.mark.parametrize(("slots", "symbols"), [(1, 27), (3, 54), (8, 81)])
def test_every_phase_cover_is_found_in_short_and_clean_frames(slots, symbols):
    """Their training fields alone make a fair channel, which a careful fit would then polish."""
    profile, rng = version_2(slots, symbols, threads=1), np.random.default_rng(0)
    channel, levels = aircomp.make_channel("indoor", snr_db=35), np.full(8, 254, np.int32)
    headers = [header_for(slot, length=8, marks=(slot,)) for slot in range(slots)]
    covers = [
        {h.slots[0]: frame_waveform(h, levels, profile, repeat=repeat) for h in headers}
        for repeat in range(4)
    ]
    samples = [collide(sent, channel, 10e6, rng).samples for sent in covers * 6]
    assert whole_frames(receive(samples, profile)[1], slots) == 24
