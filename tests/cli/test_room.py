"""What `receive` says of interference, motion and devices that it could not decode."""

import json
import re

from tests.cli.running import run
from tests.helpers import samples_of, simulate, version_2

RECEIVE = "receive air.cf32 --profile 4user --set frame.version=2 --out out"


def record(**channel):
    samples_of(simulate(version_2(4), frames=2, **channel)).tofile("air.cf32")


def test_a_troubled_capture_shows_each_trouble():
    record(snr_db=15, wifi_us=200, doppler_hz=100, weak_device_db=12)
    summary = json.loads(run(RECEIVE, "--json").stdout)
    assert (summary["interfered_frames"], summary["partial_frames"]) == (2, 2)
    assert 50 < summary["largest_doppler_hz"] < 150
    text = run(RECEIVE + "-again", "--verbose").output
    assert len(re.findall(r"interference -\d+\.\d dB, over \d\.\d%, Doppler \d+ Hz", text)) == 2
    assert re.findall(r"slot (\d):.*not decoded", text) == ["3", "3"]
    assert "2 frames met interference" in text
    assert f"up to {summary['largest_doppler_hz']:.0f} Hz of Doppler" in text
    assert "2 frames hold only the devices that could be decoded" in text


def test_a_clean_capture_shows_none():
    record()
    text = run(RECEIVE, "--verbose").output
    assert "slot 3" in text
    assert not re.search("interference|Doppler|not decoded|hold only", text)
