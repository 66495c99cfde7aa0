import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest
import soxr

from aircomp.mac.trigger import encode
from aircomp.wifi import frames as wifi
from tests.cli.running import run
from tests.helpers import complex_noise, reference_data
from tests.mac.support import TRIGGER

RECORDINGS = {
    "hackrf_6mbps_large_cfo": 1,
    "openofdm_conducted_6mbps": 20,
    "openofdm_conducted_12mbps": 0,
    "openofdm_conducted_24mbps": 0,
    "openofdm_radiated_mixed_a": 27,
    "openwifi_radiated_ack": 1,
    "ziria_bladerf_pkt1": 1,
    "ziria_bladerf_pkt2": 1,
}


def sniffed(*arguments, status=0):
    result = run("sniff --json", *arguments, status=status)
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize(("name", "count"), RECORDINGS.items())
def test_real_recordings(name, count):
    listed = json.loads(reference_data(f"wifi_iq/{name}.json").read_text())["frames"]
    legacy = [f for f in listed if f["rate_mbps_at_20mhz"] == 6 and f["format"] == "legacy"]
    wanted = [frame for frame in legacy if frame["fcs_ok"]]
    path = reference_data(f"wifi_iq/{name}.ci16")
    found = sniffed(path, "--format", "ci16", "--rate", "20e6", status=0 if count else 1)
    assert len(found) == len(legacy)
    good = [frame for frame in found if frame["fcs_ok"]]
    assert len(good) == len(wanted) == count
    for ours, theirs in zip(good, wanted, strict=True):
        assert hashlib.sha256(bytes.fromhex(ours["psdu_hex"])).hexdigest() == theirs["psdu_sha256"]
        assert abs(ours["start_sample"] - theirs["start_sample"]) <= 3


@pytest.mark.parametrize("name", ["wifi_cu8", "wifi_ci16_be", "wifi_two_captures.sigmf.gz"])
def test_sigmf(name):
    assert [frame["fcs_ok"] for frame in sniffed(reference_data("sigmf") / name)] == [True, True]


@pytest.mark.parametrize(
    ("factor", "flags"),
    [
        (1, "--rate 10e6"),
        (2, "--rate 40e6"),
        (1.25, "--rate 12.5e6"),
        (2, "--channel-rate 10e6 --rate 20e6"),
    ],
)
def test_positions_count_the_captures_own_samples(factor, flags):
    psdu = wifi.with_fcs(b"any rate will do")
    rails = np.pad(wifi.wifi_waveform(psdu), 1000).view(np.float32).reshape(-1, 2)
    np.ascontiguousarray(soxr.resample(rails, 1, factor)).tofile("air.cf32")
    (frame,) = sniffed("air.cf32", *flags.split())
    assert (frame["psdu_hex"], frame["start_sample"]) == (psdu.hex(), 1000 * factor)


def test_it_says_where_the_signal_was_lost():
    complex_noise(np.random.default_rng(0), 5000).tofile("noise.cf32")
    assert "Lost at detection" in run("sniff noise.cf32", status=1).stderr
    assert (
        "--channel-rate" in run("sniff noise.cf32 --channel-rate 40e6 --rate 20e6", status=2).stderr
    )


def test_a_bad_fcs_is_printed_but_is_not_success():
    wifi.wifi_waveform(b"no checksum here").tofile("air.cf32")
    result = run("sniff air.cf32 --json", status=1)
    frame = json.loads(result.stdout)
    assert (frame["fcs_ok"], bytes.fromhex(frame["psdu_hex"])) == (False, b"no checksum here")
    assert "assuming 20 MS/s" in result.stderr
    assert "Lost at the FCS" in result.stderr


def test_a_capture_that_ends_inside_its_only_frame():
    wifi.wifi_waveform(wifi.with_fcs(bytes(200)))[:2000].tofile("air.cf32")
    assert "ends inside a frame" in run("sniff air.cf32", status=1).stderr


def test_a_version_2_trigger_shows_its_frame_and_a_later_one_its_version():
    psdu = encode(replace(TRIGGER, frame_version=2, modulation="qpsk", rate="2/3"), None, 10e6)
    later = wifi.with_fcs(psdu[:28] + b"\x03" + psdu[29:-4])
    np.concatenate([np.pad(wifi.wifi_waveform(p), 500) for p in (psdu, later)]).tofile("air.cf32")
    known, unknown = sniffed("air.cf32")
    assert (known["trigger"]["frame_version"], known["trigger"]["rate"]) == (2, "2/3")
    assert (unknown["trigger"], known["trigger_problem"]) == (None, None)
    first, second = run("sniff air.cf32").stdout.splitlines()
    assert "version 2, qpsk at rate 2/3, network 0, tag 0000abcd" in first
    assert "it is trigger version 3" in second
