"""When nothing decodes, the command that is printed must work."""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from aircomp import Aggregate, InputError, load_profile, open_capture
from aircomp.wifi import frames as wifi
from tests.cli.running import run
from tests.helpers import complex_noise, samples_of, simulate
from tests.learning.support import extra
from tests.recordings.writers import as_recorded, meta, raw, save, wav

OURS = "--profile 2user --set frame.symbols=108 --out out"
V2 = {"frame.version": 2}


def air_of(settings=None, snr_db=16, frames=2):
    profile = load_profile("2user", {"frame.symbols": 108, **(settings or {})})
    air = simulate(profile, frames, snr_db=snr_db)
    samples = samples_of(air)
    return samples / np.abs(samples).max(), air.expected_mean()


def run_offered(text):
    assert "This decodes it" in text, text
    return run("", *shlex.split(text.splitlines()[-1])[1:])


def assert_offer_is_exact(text, expected):
    run_offered(text)
    np.testing.assert_array_equal(Aggregate.load("out/round-00000.npz").mean, expected)


@pytest.mark.parametrize(
    ("store", "words"),
    [
        (lambda x: raw(x, "<i2", 900), "its samples are ci16."),
        (lambda x: raw(x, ">i2", 20_000), "its samples are ci16_be."),
        (lambda x: raw(x + 1 + 1j, "u1", 127), "its samples are cu8."),
        (lambda x: raw(x, "i1", 127), "its samples are ci8."),
        (lambda x: raw(x, "<f8"), "its samples are cf64."),
        (lambda x: raw(1j * x.conj()), "Found: I and Q are swapped."),
        (lambda x: raw(as_recorded(x, 2)), "Found: its rate is 20 MS/s."),
        (lambda x: raw(as_recorded(x, 3.072)), "its rate is 30.72 MS/s."),
        (lambda x: raw(as_recorded(x, 100 / 60)), "its rate is 16.66666667 MS/s."),
        (lambda x: raw(as_recorded(x, 1, -0.8e6)), "800 kHz above its centre"),
        (
            lambda x: raw(1j * as_recorded(x, 2.5, 6e6).conj() + 0.3, "<i2", 9000),
            "ci16; its rate is 25 MS/s; the signal is 6 MHz below its centre; I and Q are swapped",
        ),
    ],
)
def test_another_reading_is_found(store, words):
    samples, expected = air_of()
    Path("-it's $x.cf32").write_bytes(store(samples))
    said = run(f"receive {OURS} --", "-it's $x.cf32", status=1).stderr
    assert words in said
    assert_offer_is_exact(said, expected)


@pytest.mark.parametrize(
    ("settings", "flags", "words"),
    [
        ({"frame.slots": 1}, "", "1 slots"),
        ({"frame.slots": 4, "frame.symbols": 513}, "", "4 slots; the frames are 513 symbols"),
        ({"frame.symbols": 27}, "", "27 symbols"),
        ({"frame.code": "conv"}, "--code ldpc --decoder ldpc-jd", "the code is conv"),
        (V2 | {"frame.slots": 6, "mac.network": 7}, "", "of network 7"),
        (V2 | {"frame.modulation": "qpsk", "frame.rate": "2/3"}, "", "qpsk; the code rate is 2/3"),
        ({}, "--swap-iq --shift 1e6", "at its centre; I and Q are not swapped"),
        ({}, "--set rounds.max_values=10", "the vectors have"),
    ],
)
def test_other_settings_are_found(settings, flags, words):
    samples, expected = air_of(settings, snr_db=22)
    samples.tofile("air.cf32")
    result = run(f"receive air.cf32 {OURS} --json {flags}", status=1)
    assert words in result.stderr
    assert json.loads(result.stdout)["working_command"] == result.stderr.splitlines()[-1].strip()
    assert_offer_is_exact(result.stderr, expected)


def test_a_stated_rate_is_trusted_if_the_devices_may_have_sent_at_it():
    samples, expected = air_of()
    said = run(f"receive {OURS}", save(Path(), "air.wav", wav(samples)), status=1).stderr
    assert "--set radio.sample_rate=20000000" in said.splitlines()[-1]
    assert_offer_is_exact(said, expected)


def test_a_file_of_no_format_whose_signal_comes_late():
    samples, expected = air_of()
    quiet = complex_noise(np.random.default_rng(0), 3_000_000, 1e-3)
    Path("usrp_samples.dat").write_bytes(raw(np.concatenate([quiet, samples]), "<i2", 9000))
    assert_offer_is_exact(run(f"receive usrp_samples.dat {OURS}", status=2).stderr, expected)


def test_a_pipe_is_searched_too():
    command = [sys.executable, "-m", "aircomp", "receive", "-", "--format=cf32", *OURS.split()]
    done = subprocess.run(command, input=raw(air_of()[0], "<i2", 9000), capture_output=True)
    assert b"aircomp receive - --format ci16 " in done.stderr


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: complex_noise(np.random.default_rng(0), 50_000), "No other sample format"),
        (lambda: np.zeros(5000), "No other sample format"),
        (
            lambda: air_of({"frame.slots": 3, "frame.symbols": 513}, snr_db=1)[0],
            "3 slots; the frames are 513 symbols long. No code or modulation",
        ),
        (lambda: air_of(frames=1)[0][:5000], "ends inside the frame"),
    ],
)
def test_no_command_is_promised_where_none_works(make, words):
    Path("air.cf32").write_bytes(raw(make()))
    result = run(f"receive air.cf32 {OURS} --json", status=1)
    assert words in result.stderr
    assert json.loads(result.stdout)["working_command"] is None


def test_the_search_ends_with_its_time(monkeypatch):
    monkeypatch.setattr("aircomp.inspection.readings.SEARCH_SECONDS", 0)
    Path("air.cf32").write_bytes(raw(1j * air_of()[0].conj()))
    assert "This decodes it" not in run(f"receive air.cf32 {OURS}", status=1).stderr


@pytest.mark.parametrize(
    ("store", "flags", "offered"),
    [
        (lambda x: raw(1j * x.conj()), "", "air.cf32 --swap-iq"),
        (lambda x: raw(x, "<i2", 2000), "", "air.cf32 --format ci16"),
        (lambda x: raw(as_recorded(x, 2.5, -10e6, 20e6)), "", "--rate 50000000 --shift -"),
        (lambda x: raw(as_recorded(x, 2)), "--rate 20e6", "--rate 20e6 --channel-rate 10000000"),
    ],
)
def test_sniff_does_the_same(store, flags, offered):
    frames = np.tile(np.pad(wifi.wifi_waveform(wifi.with_fcs(bytes(range(200)))), 900), 3)
    noise = complex_noise(np.random.default_rng(0), len(frames), 0.01)
    Path("air.cf32").write_bytes(store(frames + noise))
    said = run(f"sniff air.cf32 {flags}", status=1).stderr
    assert offered in said
    assert run_offered(said).stdout.count("FCS ok") == 3


@pytest.fixture
def figures(monkeypatch):
    extra("matplotlib")
    drawn = []
    monkeypatch.setattr("aircomp.inspection.picture.png_of", lambda f: drawn.append(f) or b"")
    return drawn


def test_inspect_says_what_a_file_is_and_draws_each_device(figures):
    samples, expected = air_of(V2 | {"frame.slots": 3}, snr_db=22)
    save(Path(), "air.dat", wav(as_recorded(samples, 2, 3e6)))
    found = json.loads(run("inspect air.dat --json").stdout)
    assert (found["kind"], found["format"], found["sample_rate"]) == ("a WAV file", "ci16", 20e6)
    assert (found["frames"], found["picture"]) == ({"accepted": 2}, "air.png")
    run("", *shlex.split(found["working_command"])[1:])
    np.testing.assert_array_equal(Aggregate.load("results/round-00000.npz").mean, expected)

    _, channels, waterfall, constellation = figures[0].axes
    assert [line.get_label() for line in channels.lines] == ["Slot 0", "Slot 1", "Slot 2"]
    boxes = [(box.get_center()[0], box.get_height()) for box in waterfall.patches]
    np.testing.assert_allclose(boxes, [(-3, 0.936)] * 2, atol=0.03)
    for line in constellation.lines:
        assert np.abs(np.abs(line.get_xdata()) - 1).mean() < 0.15


def test_the_waterfall_shows_a_frame_where_it_is_marked(figures):
    samples = air_of(snr_db=25, frames=1)[0]
    noise = complex_noise(np.random.default_rng(0), 256 * 900, 1e-4)
    noise[100_000 : 100_000 + len(samples)] += samples
    Path("air.cf32").write_bytes(raw(noise))
    run("inspect air.cf32")
    waterfall = figures[0].axes[2]
    (image,), (box,) = waterfall.images, waterfall.patches
    levels = np.median(np.asarray(image.get_array()), axis=1)
    times = np.linspace(*image.get_extent()[:1:-1], len(levels))
    loud = times[levels > levels.max() - 8]
    np.testing.assert_allclose(loud[[0, -1]], box.get_bbox().intervaly, atol=0.08)


def test_inspect_draws_what_it_cannot_decode_and_overwrites_nothing():
    extra("matplotlib")
    noise = complex_noise(np.random.default_rng(0), 5000)
    save(Path(), "", {"$x^{$.sigmf-meta": meta(sample_rate=48e3), "$x^{$.sigmf-data": raw(noise)})
    Path("$x^{$.png").write_text("mine")
    said = run("inspect $x^{$", status=1).stdout
    assert "48 kS/s, by its metadata" in said
    assert Path("$x^{$_2.png").read_bytes().startswith(b"\x89PNG")
    assert "overwritten" in run("inspect $x^{$ --out $x^{$.png", status=2).stderr


def test_inspect_without_matplotlib_still_says_what_it_is(monkeypatch):
    monkeypatch.delitem(sys.modules, "aircomp.inspection.picture", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    Path("air").write_bytes(raw(air_of()[0], "<i2", 9000))
    result = run("inspect air")
    assert "ci16, by its content" in result.stdout
    assert 'pip install ".[inspect]"' in result.stderr


def test_inspect_refuses_a_pipe():
    command = [sys.executable, "-m", "aircomp", "inspect", "-"]
    done = subprocess.run(command, input=raw(air_of()[0]), capture_output=True)
    assert (done.returncode, b"save it to a file" in done.stderr) == (2, True)


def test_a_terminal_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
    with pytest.raises(InputError, match="nothing is piped"):
        list(open_capture("-", load_profile("2user"), format="cf32"))


def test_the_daemon_takes_a_recordings_flags_only_with_one():
    assert "add --replay" in run("daemon --profile 2user --out out --swap-iq", status=2).stderr
