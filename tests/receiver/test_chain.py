"""Samples in, aggregates out."""

import numpy as np
import pytest

from aircomp import InputError, Receiver, load_profile, open_capture, transmit
from aircomp.profile.loading import with_overrides
from aircomp.receiver.genie import receive_as_genie
from aircomp.simulation.rounds import collisions_of
from tests.helpers import (
    UPLINK_CAPTURES,
    complex_noise,
    profile_for,
    receive,
    reference_data,
    samples_of,
    simulate,
    whole_frames,
    wrong_values,
)

PROFILE = profile_for(4, 108)
PERIOD, VALUES = 1280 + 80 * 108 + 160, 301


def assert_exact(samples, air, profile=PROFILE):
    (aggregate,), reports = receive(samples, profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert len(reports) == air.frames
    return aggregate, reports


@pytest.mark.parametrize("name", UPLINK_CAPTURES)
def test_independent_captures_decode_exactly_whatever_the_chunks_and_threads(name):
    profile = load_profile(name[:5], {"receiver.backend": "native"})
    samples = np.concatenate(
        list(open_capture(reference_data(f"uplink/{name}.sigmf-meta"), profile))
    )
    expected = np.load(reference_data(f"uplink/{name}.expected.npy"))
    runs = []
    for size, threads in [(len(samples), 1), (1, 1), (79, 2), (1024, 1), (4097, 3), (50_000, 2)]:
        chunks = (samples[start : start + size] for start in range(0, len(samples), size))
        (aggregate,), reports = receive(
            chunks, with_overrides(profile, {"receiver.threads": threads})
        )
        np.testing.assert_array_equal(aggregate.mean, expected)
        assert set(aggregate.count) == {int(name[0]) - ("silent" in name)}
        runs.append(reports)
    assert len(runs[0]) == 3
    assert all(reports == runs[0] for reports in runs)


def test_a_noiseless_frame_with_no_margin_around_it():
    profile = load_profile("2user")
    capture = open_capture(reference_data("uplink/clean_slot1_of_2_ldpc.sigmf-data"), profile)
    (aggregate,), (report,) = receive(capture, profile)
    assert (report.start_sample, report.round_id, report.group, report.index) == (0, 7, 1, 2)
    assert (report.clipped_values, report.saturated_fraction) == (3, 0)
    np.testing.assert_array_equal(np.flatnonzero(aggregate.count), np.arange(2 * 1516, 3 * 1516))


@pytest.mark.parametrize(
    ("slots", "symbols"),
    [(slots, s) for slots in range(1, 9) for s in (27 if slots < 7 else 108, 513)],
)
def test_every_slot_count_at_the_formats_tolerances(slots, symbols):
    profile = profile_for(slots, symbols)
    air = simulate(
        profile, 4, snr_db=6 + 2.5 * slots, max_cfo_hz=5e3, max_clock_ppm=10, max_delay_samples=4
    )
    assert_exact(air, air, profile)


def test_the_longest_frame_at_the_formats_tolerances():
    profile = profile_for(3, 4050)
    air = simulate(profile, 4, snr_db=14, max_cfo_hz=5e3, max_clock_ppm=10)
    assert_exact(air, air, profile)


@pytest.mark.parametrize("value_bits", [2, 5, 16])
def test_the_header_tells_the_receiver_the_value_bits(value_bits):
    air = simulate(with_overrides(PROFILE, {"frame.value_bits": value_bits}))
    assert assert_exact(air, air)[0].value_bits == value_bits


def test_ten_devices_in_groups_of_four():
    air = simulate(PROFILE, devices=10)
    assert set(assert_exact(air, air)[0].count) == {10}


@pytest.mark.parametrize("mask", range(1, 16))
def test_any_subset_of_slots(mask):
    slots, rng = [slot for slot in range(4) if mask >> slot & 1], np.random.default_rng(mask)
    signal = sum(next(transmit([slot], PROFILE, slot=slot, scale=127)) for slot in slots)
    samples = np.pad(signal, 500) + complex_noise(rng, len(signal) + 1000, 0.3)
    (aggregate,), (report,) = receive(samples, PROFILE)
    assert [device.slot for device in report.devices] == slots
    assert report.start_sample == 500
    assert aggregate.mean[0] == np.float32(np.mean(slots))


@pytest.mark.parametrize(
    ("gain", "dtype"),
    [(1e-35, "F"), (1e-9, "F"), (3e4, "F"), (1e37, "F"), (1e-200, "D"), (1e200, "D")],
)
def test_any_amplitude(gain, dtype):
    air = simulate(PROFILE)
    assert_exact(samples_of(air).astype(dtype) * gain, air)


@pytest.mark.parametrize(
    "impairment",
    [
        {"dc_offset": 30},
        {"adc_bits": 6},
        {"iq_gain_db": 0.5, "iq_phase_deg": 3},
        {"delay_spread_ns": 200},
        {"power_imbalance_db": 15},
        {"linewidth_hz": 30},
        {"max_cfo_hz": 10e3},
    ],
)
def test_impairments(impairment):
    air = simulate(PROFILE, **impairment)
    assert {report.saturated_fraction for report in assert_exact(air, air)[1]} == {0}


def test_converter_clipping_is_reported():
    air = simulate(PROFILE, clip_level=1.5)
    for report in assert_exact(air, air)[1]:
        assert 0.03 < report.saturated_fraction < 0.12


def test_reports_match_the_true_channel():
    profile = profile_for(4, decoder="ldpc-jd")
    air = simulate(profile, 4, snr_db=15, delay_spread_ns=0, max_cfo_hz=5e3, max_clock_ppm=10)
    _, reports = assert_exact(air, air, profile)
    for index, (report, truth) in enumerate(zip(reports, collisions_of(air), strict=True)):
        assert (report.stage, report.index, report.reestimations) == ("accepted", index, 0)
        assert report.snr_db == pytest.approx(15, abs=1)
        assert 1 <= report.iterations < 3
        for device in report.devices:
            link = truth.links[device.slot]
            arrival = index * len(truth.samples) + 80 + link.delays[0] - link.clock_offset * 21900
            assert report.start_sample + device.delay_samples == pytest.approx(arrival, abs=0.1)
            assert device.power_db == pytest.approx(20 * np.log10(abs(link.amplitudes[0])), abs=0.3)
            assert device.cfo_hz == pytest.approx(link.cfo * 10e6, abs=25)
            assert device.clock_ppm == pytest.approx(link.clock_offset * 1e6, abs=1)


def drop(samples, start, stop):
    return np.delete(samples, slice(start, stop))


def overwrite(value):
    def damage(samples, start, stop):
        samples[start:stop] = value * complex_noise(np.random.default_rng(0), stop - start)
        return samples

    return damage


@pytest.mark.filterwarnings("ignore:invalid value encountered in multiply")
@pytest.mark.parametrize("damage", [drop, *map(overwrite, [np.nan, np.inf, 0, 1e4, 1e30])])
@pytest.mark.parametrize(
    ("start", "stop"), [(0, 3000), (1500, 6000), (4000, PERIOD - 80), (100, PERIOD)]
)
def test_damage_costs_only_the_frame_it_touches(damage, start, stop):
    air = simulate(PROFILE, frames=4, dc_offset=1)
    (aggregate,), _ = receive(damage(samples_of(air), PERIOD + start, PERIOD + stop), PROFILE)
    expected = air.expected_mean()
    expected[VALUES : 2 * VALUES] = np.nan
    np.testing.assert_array_equal(aggregate.mean, expected)
    np.testing.assert_array_equal(aggregate.count, np.where(np.isnan(expected), 0, 4))
    np.testing.assert_array_equal(aggregate.verified, ~np.isnan(expected))


def test_scattered_nan_samples_cost_nothing_and_are_counted():
    air, receiver = simulate(PROFILE), Receiver(PROFILE)
    samples = samples_of(air)
    samples[::1000] = np.nan
    (aggregate,) = receiver.receive(samples)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert receiver.counts.samples_blanked == len(samples[::1000])


def test_a_cut_capture_says_so():
    (aggregate,), reports = receive(samples_of(simulate(PROFILE))[:-4000], PROFILE)
    assert [report.problem for report in reports] == [None, None, "the capture ends inside it"]
    assert aggregate.verified.sum() == 2 * VALUES


def test_best_effort_uses_and_marks_a_damaged_frame():
    air = simulate(PROFILE)
    samples = overwrite(2)(samples_of(air), 2 * PERIOD - 2000, 2 * PERIOD - 100)
    (aggregate,), reports = receive(samples, profile_for(4, 108, best_effort=True))
    assert [report.stage for report in reports] == ["accepted", "synchronized", "accepted"]
    assert set(aggregate.count) == {4}
    np.testing.assert_array_equal(
        np.flatnonzero(~aggregate.verified), np.arange(VALUES, 2 * VALUES)
    )
    assert 0 < np.sum(aggregate.mean != air.expected_mean()) < VALUES / 3


def test_a_header_over_the_length_limit_is_refused():
    receiver = Receiver(with_overrides(PROFILE, {"rounds.max_values": 500}))
    assert not list(receiver.receive(simulate(PROFILE)))
    assert (receiver.counts.frames_verified, receiver.counts.frames_accepted) == (3, 0)
    assert "raise rounds.max_values" in next(iter(receiver.counts.problems))


def test_devices_with_different_scales_give_no_aggregate():
    signal = sum(next(transmit([0.1], PROFILE, slot=slot, scale=1 + slot)) for slot in (0, 1))
    aggregates, (report,) = receive(signal, PROFILE)
    assert not aggregates
    assert (report.stage, report.problem) == (
        "decoded",
        "the devices disagree on the header field 'scale'",
    )


def test_a_failed_frame_reports_its_true_snr():
    profile = profile_for(4)
    _, reports = receive(simulate(profile, 12, snr_db=5, delay_spread_ns=0), profile)
    assert all(report.problem and report.reestimations for report in reports)
    assert np.mean([report.snr_db for report in reports]) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize(("slots", "snr_db"), [(2, 2.5), (3, 5.5), (4, 8)])
def test_sensitivity_without_fading(slots, snr_db):
    """Here the curve is steep: half a decibel less loses a third to a half of the frames."""
    profile = profile_for(slots)
    air = simulate(profile, frames=30, snr_db=snr_db, delay_spread_ns=0, power_spread_db=0)
    assert whole_frames(receive(air, profile)[1], slots) >= 25


@pytest.mark.parametrize(
    ("slots", "snr_db", "fewest"), [(2, 4.5, 125), (3, 7.5, 135), (4, 9.5, 138)]
)
def test_sensitivity_is_near_the_genies_and_no_value_is_wrong(slots, snr_db, fewest):
    """Fading leaves 91, 96 and 97 % of frames. One seed in a thousand falls below `fewest`."""
    profile = profile_for(slots)
    air = simulate(profile, frames=150, snr_db=snr_db)
    collisions = list(collisions_of(air))
    (aggregate,), reports = receive((collision.samples for collision in collisions), profile)
    verified, told = whole_frames(reports, slots), receive_as_genie(collisions, profile)
    genie = sum(len(checked.frame.decoding.slots) == slots for checked in told)
    assert len(reports) == 150
    assert verified >= fewest
    # Both see the same fades, and differ on about two frames. Chance gives six once in a thousand.
    assert abs(verified - genie) <= 5
    assert wrong_values([aggregate], reports, air) == 0


def test_reestimation_rescues_frames_whose_phase_noise_the_pilots_cannot_follow():
    samples = samples_of(simulate(profile_for(4), frames=30, snr_db=11, linewidth_hz=100))
    verified = {}
    for attempts in (0, 3):
        _, reports = receive(
            samples, profile_for(4, reestimations=attempts, oscillator_linewidth=100)
        )
        verified[attempts] = whole_frames(reports, 4)
    assert verified[3] >= verified[0] + 5


def test_a_hopeless_frame_costs_what_the_profile_allows():
    profile = profile_for(4, max_iterations=10, reestimations=2)
    aggregates, reports = receive(simulate(profile, snr_db=4), profile)
    assert not aggregates
    assert [(report.stage, report.reestimations) for report in reports] == [("synchronized", 1)] * 3
    assert all(report.iterations < 6 for report in reports)


@pytest.mark.parametrize("slots", [1, 4, 8])
def test_nothing_is_detected_in_noise_tones_dc_or_silence(slots):
    noise, time = complex_noise(np.random.default_rng(0), 400_000), np.arange(400_000)
    tones = [np.exp(2j * np.pi * cycles * time) for cycles in (1 / 16, 5 / 64, 0.1234)]
    signals = [noise, noise + 50, 0 * noise, 0 * noise + 1, *tones, *(3 * t + noise for t in tones)]
    assert [len(receive(signal, profile_for(slots))[1]) for signal in signals] == [0] * 10


def test_real_wifi_is_not_mistaken_for_frames():
    profile = load_profile("4user")
    capture = open_capture(reference_data("wifi_iq/openofdm_radiated_mixed_a.ci16"), profile)
    assert receive(capture, profile) == ([], [])


def test_the_reference_back_end_runs_in_the_chain():
    profile = profile_for(2, 27, backend="reference", max_iterations=5)
    air = simulate(profile)
    assert_exact(air, air, profile)


def test_a_reused_buffer_is_safe():
    air, buffer = simulate(PROFILE), np.empty(720, np.complex64)

    def reads():
        for chunk in samples_of(air).reshape(-1, 720):
            buffer[:] = chunk
            yield buffer

    assert_exact(reads(), air)


@pytest.mark.parametrize("samples", [np.zeros(10), np.zeros((10, 2), complex), "capture.sigmf", 5])
def test_what_is_not_a_sample_stream_is_refused(samples):
    with pytest.raises(InputError, match="samples"):
        receive(samples, PROFILE)


@pytest.mark.parametrize("code", ["ldpc", "conv"])
def test_samples_may_lie_in_memory_in_any_way(code):
    profile = profile_for(2, 27, code)
    air = simulate(profile)
    samples = samples_of(air)
    after_an_odd_header = np.frombuffer(b"?" + samples.tobytes(), np.complex64, offset=1)
    by_name = [samples.astype(samples.dtype.newbyteorder(order)) for order in "<>"]
    for awkward in (after_an_odd_header, np.repeat(samples, 2)[::2], *by_name):
        assert_exact(awkward, air, profile)
