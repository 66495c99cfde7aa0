import itertools

import numpy as np
import pytest

from aircomp import InputError, load_profile, make_channel
from aircomp.profile.schema import Impairments
from aircomp.radio.interface import READ_SAMPLES
from aircomp.simulation.air import SimulatedRadio
from aircomp.simulation.live_interference import LiveInterference
from tests.helpers import ROOT
from tests.simulation.support import RATE, decibels, power

FULL_LEVEL = 10 ** (-12 / 20)
FREQUENCIES = itertools.count(3_000_000_000, 1000)  # an air of its own for each test


def radios(*device_ids, **air):
    overrides = {f"air.{name}": value for name, value in air.items()}
    profile = load_profile("2user", overrides | {"radio.center_frequency": next(FREQUENCIES)})
    made = [SimulatedRadio(profile, device_id, True) for device_id in device_ids]
    for radio in made:
        radio.start()
    return made


def listen(reads, *listeners):
    blocks = [[radio.read().samples for radio in listeners] for _ in range(reads)]
    return np.concatenate(blocks, axis=1)


def uplink(waveform, bursts=1, **air):
    """(burst, sample): what the server hears of bursts that follow each other closely."""
    clear = {"oscillator_ppm": 0, "linewidth_hz": 0, "weakest_snr": 60, "path_loss_spread": 0}
    server, device = radios(None, 0, **clear | air)
    first, period = 2 * READ_SAMPLES, len(waveform) + 1200
    start = device.read().start + first
    heard = [server.read().samples]
    for burst in range(bursts):
        device.send(start + 1000 + burst * period, FULL_LEVEL * waveform)
    heard.append(listen(2 + bursts * period // READ_SAMPLES + 1, server, device)[0])
    samples = np.concatenate(heard)[first + 1000 :][: bursts * period]
    return samples.reshape(bursts, period)[:, 100 : len(waveform) - 100]


def test_a_tone_is_unbroken_and_each_radio_hears_it_through_its_own_oscillator():
    (noise,) = listen(2, *radios(None))
    heard = listen(4, *radios(None, 0, tones=1, tone_db=30, tone_hz=1e6))
    # Two devices, each 15 dB over the noise.
    np.testing.assert_allclose(decibels(power(heard, 1) / power(noise)), 30 + 3 + 15, atol=0.1)
    turns = heard[:, 1:] / heard[:, :-1]
    assert abs(turns - turns.mean(axis=1, keepdims=True)).max() < 0.03
    hertz = np.angle(turns.mean(axis=1)) / (2 * np.pi) * RATE
    np.testing.assert_allclose(hertz, 1e6, atol=2.5e-6 * 3e9)
    assert abs(hertz[0] - hertz[1]) > 100


def test_foreign_frames_arrive_at_random_and_everyone_hears_them_at_once():
    (noise,) = listen(2, *radios(None))
    heard = listen(90, *radios(None, 0, wifi_us=100, wifi_db=5, wifi_per_second=500))
    levels = decibels(power(heard.reshape(2, -1, 64), 2) / power(noise))
    server, device = levels > 12
    assert server.mean() == pytest.approx(0.05, rel=0.3)
    assert np.median(levels[0, server]) == pytest.approx(5 + 3 + 15, abs=0.5)
    assert (server != device).sum() < 0.05 * server.sum()
    gaps = np.diff(np.flatnonzero(np.diff(server.astype(int)) > 0))
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.3)


def test_foreign_frames_do_not_depend_on_where_reads_begin():
    profile = load_profile("2user", {"air.wifi_us": 3000, "air.wifi_per_second": 500})
    whole, pieces = np.zeros((2, 300_000), np.complex64)
    LiveInterference(profile, 1, 0, 1).add_to(whole, 0)
    in_pieces = LiveInterference(profile, 1, 0, 1)
    for start in range(0, len(pieces), 5000):
        in_pieces.add_to(pieces[start : start + 5000], start)
    assert power(whole) > 0.5
    np.testing.assert_array_equal(pieces, whole)


def test_fading_goes_on_from_burst_to_burst():
    levels = abs(uplink(np.ones(3000), 40, doppler_hz=100))
    typical = np.sqrt(power(levels))
    assert np.ptp(levels) > 0.5 * typical
    assert abs(levels[1:, 0] - levels[:-1, -1]).max() < 0.15 * typical
    assert np.ptp(abs(uplink(np.ones(3000), 3))) < 0.03 * typical


def test_a_fading_link_has_its_power_in_the_long_run():
    still = power(uplink(np.ones(3000), delay_spread_ns=0))
    for seed in range(3):
        fading = uplink(np.ones(50_000), delay_spread_ns=0, doppler_hz=5000, seed=seed)
        assert decibels(power(fading) / still) == pytest.approx(0, abs=1)


def test_a_live_transmitter_has_its_faults():
    tone = np.exp(2j * np.pi * np.arange(4296) / 16)
    (heard,) = uplink(tone / 2, delay_spread_ns=0, tx_leakage_db=-20, tx_iq_phase_deg=10)
    spectrum = decibels(abs(np.fft.fft(heard)) ** 2)
    assert spectrum[0] - spectrum[256] == pytest.approx(-20 + 6, abs=0.2)
    assert spectrum[-256] - spectrum[256] == pytest.approx(-21.2, abs=0.2)
    (heard,) = uplink(np.repeat([0.1, 3], 1000), delay_spread_ns=0, amplifier_backoff_db=0)
    assert np.sqrt(power(heard[-500:]) / power(heard[:500])) == pytest.approx(10, rel=0.03)
    (heard,) = uplink(np.ones(30_000), phase_jitter_deg=3)
    assert np.degrees(np.angle(heard / heard.mean()).std()) == pytest.approx(3, rel=0.15)


def test_a_profile_names_its_responses_from_its_own_folder(tmp_path):
    np.savez(tmp_path / "mine.npz", h=[1, -1], delay_ns=[0, 800])
    (tmp_path / "lab.yaml").write_text("extends: 2user\nair.responses_file: mine.npz")
    path = load_profile(tmp_path / "lab.yaml").air.responses_file
    notched, passed = (
        power(uplink(np.exp(2j * np.pi * np.arange(2000) / period), responses_file=path))
        for period in (8, 16)
    )
    assert decibels(notched / passed) < -40
    with pytest.raises(InputError, match="air section: tdl-c is scaled"):
        radios(None, multipath="tdl-c", delay_spread_ns=0)


def test_the_example_profile_is_the_room_channel():
    air, room = load_profile(ROOT / "configs/examples/room.yaml").air, make_channel("room")
    for name in Impairments.__struct_fields__:
        assert getattr(air, name) == getattr(room, name), name
