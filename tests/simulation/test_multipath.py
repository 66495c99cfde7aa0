import io
import json
import os
import zipfile
from typing import get_args

import numpy as np
import pytest

from aircomp import InputError, make_channel
from aircomp.phy import ofdm
from aircomp.profile.parts import PublishedModel
from aircomp.simulation import measured_responses
from aircomp.simulation.propagation import draw_propagation
from aircomp.simulation.published_models import MODELS
from tests.helpers import complex_noise, reference_data
from tests.simulation.support import RATE, decibels, power, quiet, sounded

MEGAHERTZ = ofdm.USED_CARRIERS / 64 * RATE / 1e6


def response_of(h, delay_ns):
    return h @ np.exp(-2j * np.pi * np.outer(delay_ns, MEGAHERTZ) / 1e3)


def likeness(known, measured):
    return abs(known @ measured.conj()) / ofdm.USED / np.sqrt(power(known, -1) * power(measured))


def test_the_tables_are_the_published_ones():
    published = json.loads(reference_data("channels/models.json").read_text())
    tables = {
        (prefix + name).lower().replace("_", "-"): table
        for family, prefix in [("tgn", "tgn-"), ("tdl", "tdl-"), ("v2v", "")]
        for name, table in published[family].items()
    }
    assert set(tables) == set(MODELS) == set(get_args(PublishedModel))
    for name, table in tables.items():
        delays = table.get("delay_ns") or table["delay_normalised"]
        taps = zip(
            delays, table["power_db"], table.get("doppler_hz", [0] * len(delays)), strict=True
        )
        ours = [MODELS[name].delays, decibels(MODELS[name].powers), MODELS[name].doppler_hz]
        np.testing.assert_allclose(np.transpose(ours), sorted(taps), atol=1e-9)


@pytest.mark.parametrize(("model", "unit_ns"), [("tgn-e", 1), ("tdl-c", 70)])
def test_a_model_is_as_selective_as_rayleigh_taps_from_its_table(model, unit_ns):
    def ripple_db(gains):
        return decibels(power(np.diff(gains[:, :26]), 1) / power(gains, 1)).mean()

    channel, table = quiet(multipath=model, delay_spread_ns=70), MODELS[model]
    measured = np.array([sounded(channel, 1, seed)[0] for seed in range(250)])
    taps = complex_noise(np.random.default_rng(0), (3000, len(table.powers))) * table.powers**0.5
    plain = response_of(taps, table.delays * unit_ns)
    assert ripple_db(measured) == pytest.approx(ripple_db(plain), abs=0.6)


def test_a_vehicles_first_tap_is_steady_and_the_others_shift_one_way():
    channel, rng = make_channel("Highway_NLOS"), np.random.default_rng(0)
    times = np.arange(1000) * RATE / 4000
    links = [draw_propagation(channel, 1, 0, RATE, rng, times[-1]) for _ in range(20)]
    taps = np.array([link.fading.amplitudes_at(times) for link in links])
    np.testing.assert_allclose(taps[..., 0] / taps[:, :1, 0], 1, atol=1e-4)
    np.testing.assert_allclose(
        decibels(power(taps, (0, 1)) / power(taps[..., 0])), [0, -2, -5, -7], atol=0.8
    )
    spectrum = power(np.fft.fft(taps * np.hanning(1000)[:, None], axis=1), 0)
    mean_hz = np.fft.fftfreq(1000, 1 / 4000) @ spectrum / spectrum.sum(axis=0)
    np.testing.assert_allclose(mean_hz, np.array([0, 689, -492, 886]) * 2 / np.pi, atol=40)


def test_links_are_drawn_from_the_reference_measurements():
    path = reference_data("channels/measured.npz")
    with np.load(path) as file:
        filled = np.arange(3) < file["antennas"][:, None]
        known = response_of(file["h"][filled], file["delay_ns"])
    gains = [sounded(quiet(responses_file=path), 1, seed)[0] for seed in range(20)]
    matches = np.array([likeness(known, gain) for gain in gains])
    assert matches.max(axis=1).min() > 1 - 1e-6
    assert len(set(matches.argmax(axis=1))) > 15
    np.testing.assert_allclose(power(gains, 1), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("h", "delay_ns"),
    [
        ([1, 0.5j, -0.7], [0, 130, 420]),
        ([[-0.7e-200, 1e-200, 0.5e-200j], [0, 0, 0]], [[420], [0], [130]]),
        (np.asfortranarray([[[10, 5j, -7]] * 2] * 2, ">c8"), np.array([0, 130, 420], "u2")),
    ],
)
def test_a_plain_file_gives_its_response_however_it_is_laid_out(tmp_path, h, delay_ns):
    np.savez_compressed(tmp_path / "mine.npz", h=h, delay_ns=delay_ns)
    for seed in range(4):
        (gain,) = sounded(quiet(responses_file=tmp_path / "mine.npz"), 1, seed)
        assert likeness(response_of([1, 0.5j, -0.7], [0, 130, 420]), gain) > 1 - 1e-6


def test_a_measured_response_fades_from_its_shape_at_the_same_power(tmp_path):
    delay_ns = np.arange(-100, 300, 12.5)
    h = np.sinc(delay_ns / 50) + 0.7j * np.sinc((delay_ns - 150) / 50)
    np.savez(tmp_path / "mine.npz", h=h, delay_ns=delay_ns)
    channel = quiet(responses_file=tmp_path / "mine.npz", doppler_hz=500)
    gains = np.array([sounded(channel, 300, seed) for seed in range(30)])
    assert min(likeness(response_of(h, delay_ns), gain) for gain in gains[:, 0]) > 0.98
    assert decibels(power(gains[:, 0]) / power(gains[:, 150:])) == pytest.approx(0, abs=1.5)


def test_a_file_that_changed_is_read_again(tmp_path):
    for taps in (1, 2):
        np.savez(tmp_path / "mine.npz", h=np.ones(taps), delay_ns=np.arange(taps))
        assert len(measured_responses.read_responses(str(tmp_path / "mine.npz")).delays_ns) == taps


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"h": None}, "no array named h; write it with numpy.savez"),
        ({"h": [1, 2, 3]}, r"shape \(3,\) but delay_ns has 2"),
        ({"h": [0, 0]}, "all zeros"),
        ({"h": np.zeros((0, 2))}, "save at least one"),
        ({"h": [1, np.nan]}, "h holds something other than finite numbers"),
        ({"h": ["a", "b"]}, "finite numbers"),
        ({"h": np.array([1, 2], object)}, "not a whole .npz file of numbers"),
        ({"h": np.ones((70_000, 2))}, "over the limit of 1 MiB"),
        ({"h": np.ones(1025), "delay_ns": np.arange(1025)}, "keep from 1 to 1024"),
        ({"h": [], "delay_ns": []}, "there are 0 taps"),
        ({"delay_ns": [0, 5e-8]}, "in nanoseconds"),
        ({"delay_ns": [5000, 5050]}, "subtract the time of flight"),
        ({"delay_ns": [-2000, 0]}, "outside -1000 to 4000"),
        ({"delay_ns": [0, 1j]}, "real numbers"),
        ({"delay_ns": np.eye(2)}, "one list"),
    ],
)
def test_wrong_arrays_are_named(tmp_path, monkeypatch, arrays, message):
    monkeypatch.setattr(measured_responses, "MAX_BYTES", 2**20)
    arrays = {"h": [1, 1j], "delay_ns": [0, 50]} | arrays
    np.savez_compressed(tmp_path / "bad.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        make_channel(responses_file=tmp_path / "bad.npz")


def test_other_files_are_named(tmp_path):
    (tmp_path / "text.npz").write_text("h,delay_ns\n1,0\n")
    os.mkfifo(tmp_path / "pipe")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**13, 2)}
    )
    with zipfile.ZipFile(tmp_path / "cut.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    for name, message in [
        ("text.npz", "not a whole .npz"),
        ("cut.npz", "not a whole .npz"),
        ("pipe", "not a file"),
        ("absent.npz", "No such file or directory; check the path"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            make_channel(responses_file=tmp_path / name)


def test_echoes_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="responses_file and the model tgn-b"):
        make_channel("tgn-b", responses_file="mine.npz")
    with pytest.raises(InputError, match="tdl-a is scaled by delay_spread_ns"):
        make_channel("awgn", multipath="TDL-A")
