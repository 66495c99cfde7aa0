"""What the daemon shows of interference, motion and devices that it could not decode."""

import pytest

from tests.cli.running import run
from tests.daemon.support import until
from tests.helpers import samples_of, simulate, version_2


def test_status_and_metrics_show_each_trouble(start, tmp_path):
    channel = {"snr_db": 15, "wifi_us": 200, "doppler_hz": 100, "weak_device_db": 12}
    samples_of(simulate(version_2(4), frames=2, **channel)).tofile(tmp_path / "air.cf32")
    settings = {"frame.version": 2, "frame.symbols": 513}
    daemon = start("--replay", tmp_path / "air.cf32", settings=settings)
    until(lambda: daemon.client.status()["replay_finished"])
    status, metrics = daemon.client.status(), daemon.metrics()
    room = status["room"]
    assert [link["decoded"] for link in status["links"]] == [True, True, True, False]
    assert room["interfered_frames"] == metrics["aircomp_frames_interfered_total"] == 2
    assert room["partial_frames"] == metrics["aircomp_frames_partial_total"] == 2
    assert room["doppler_hz"] == metrics["aircomp_doppler_hz"] == pytest.approx(100, rel=0.5)
    assert room["interfered_fraction"] == metrics["aircomp_interfered_fraction"]
    assert room["interfered_fraction"] == pytest.approx(0.05, abs=0.02)
    assert room["interference_db"] == pytest.approx(-13, abs=3)
    assert metrics["aircomp_interference_ratio"] == 10 ** (room["interference_db"] / 10)

    text = run("status --url", f"127.0.0.1:{daemon.port}").stdout
    assert "2 frames met interference" in text
    assert "2 frames lack a device" in text
    assert f"about {room['doppler_hz']:.0f} Hz of Doppler" in text
