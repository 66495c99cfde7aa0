"""The daemon on SoapySDR radios that misbehave, and under systemd's signals."""

import configparser
import json
import os
import re
import shlex
import signal
import socket
import subprocess
from contextlib import closing

import numpy as np
import pytest

from aircomp import Aggregate, DaemonError
from aircomp.cli import main
from tests.daemon.support import PATIENCE, Daemon, known_mean, until
from tests.helpers import ROOT, tool
from tests.soapy import await_listening


def health(daemon):
    return json.loads(daemon.request("GET", "/healthz")[1])


def assert_all_right(daemon, means):
    paths = list(daemon.out.glob("*.npz"))
    assert paths
    for aggregate in map(Aggregate.load, paths):
        np.testing.assert_array_equal(aggregate.mean, means[aggregate.round_id])


def test_a_round_through_soapysdr_before_and_after_the_radio_vanishes(lab, start, tmp_path):
    await_listening(*(lab.start_device(d, "--test-vector") for d in (0, 1)))
    daemon = start(*lab.flags(0, unplugged=tmp_path / "gone"))
    for _ in range(2):
        done = daemon.run_round([0, 1, 2])
        assert (done["complete_devices"], done["missing_devices"]) == ([0, 1], [2])
        expected = known_mean([0, 1], done["round_id"], 300)
        np.testing.assert_array_equal(daemon.client.aggregate(done["id"]).mean, expected)
        (tmp_path / "gone").touch()
        until(lambda: daemon.request("GET", "/healthz")[0] == 503)
        assert "no such radio" in health(daemon)["problems"]["radio"]
        with pytest.raises(DaemonError, match="no such radio"):
            daemon.run_round()
        (tmp_path / "gone").unlink()
        until(lambda: health(daemon)["healthy"])
    assert health(daemon)["reopens"] == 2
    assert daemon.run_round([5])["problem"].startswith("no device answered")
    assert daemon.stop() == 0


def test_a_listener_waits_for_its_radio_and_gets_over_a_stall(air, start, tmp_path):
    gone, stuck = tmp_path / "gone", tmp_path / "stuck"
    settings, means = air(8, idle=200_000, unplugged=gone, stuck=stuck)
    gone.touch()
    daemon = start(settings=settings | {"radio.stall_timeout": "200 ms"})
    assert (daemon.client.status()["mode"], health(daemon)["healthy"]) == ("passive", False)
    gone.unlink()
    until(daemon.client.rounds)
    stuck.touch()
    until(lambda: health(daemon)["reopens"] and not health(daemon)["healthy"])
    assert health(daemon)["stream_restarts"]
    stuck.unlink()
    until(lambda: health(daemon)["healthy"])
    assert daemon.stop() == 0
    assert_all_right(daemon, means)


def test_a_listener_whose_driver_loses_samples_silently_is_unhealthy(air, start):
    daemon = start(settings=air(2, like="pluto")[0])
    until(lambda: not health(daemon)["healthy"])
    assert "fewer samples than its rate" in health(daemon)["problems"]["radio"]
    assert daemon.metrics()["aircomp_radio_samples_lost_silently_total"] > 0


def test_a_listener_on_simulated_air_hears_rounds(start):
    daemon = start("--mode=passive", settings={"frame.symbols": 513, "daemon.round_timeout": 0.5})
    heard = until(lambda: [r for r in daemon.client.rounds() if r["round_id"] == 0])[-1]
    aggregate = daemon.client.aggregate(heard["id"])
    whole = aggregate.count == 4
    assert whole.any()
    np.testing.assert_array_equal(
        aggregate.mean[whole], known_mean(range(4), 0, 10_000, symbols=513)[whole]
    )
    assert daemon.stop() == 0


def test_overload_drops_whole_frames_and_says_so(air, start):
    # Even on a fast core, the joint decoder alone takes several times seven users' air time.
    settings, means = air(8, 30, settings={"frame.slots": 7, "frame.symbols": 513})
    slow = {"receiver.decoder": "ldpc-jd", "receiver.simd": "baseline", "receiver.queue_frames": 4}
    daemon = start("--threads=1", settings=settings | slow)

    def is_twice_the_load():
        frames = daemon.client.status()["frames"]
        return frames["dropped"] >= frames["synchronized"] >= 10

    until(is_twice_the_load)
    assert daemon.metrics()["aircomp_frames_dropped_total"] >= 10
    assert health(daemon)["healthy"]
    assert daemon.stop() == 0
    assert "faster than they decode" in daemon.log
    assert_all_right(daemon, means)


def test_a_client_that_stops_reading_is_cut_off_and_holds_up_nobody(air, start):
    settings, _ = air(8, idle=10_000, settings={"frame.slots": 1, "frame.symbols": 27})
    daemon = start(settings=settings | {"daemon.keep_rounds": 5})
    with closing(socket.socket()) as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        slow.connect(("127.0.0.1", daemon.port))
        slow.sendall(b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        until(lambda: daemon.metrics()["aircomp_slow_clients_total"])
    before = daemon.client.status()["rounds"]["done"]
    until(lambda: daemon.client.status()["rounds"]["done"] > before)
    assert daemon.stop() == 0


def test_readiness_watchdog_and_a_clean_stop(start, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE)
        variables = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "400000"}
        daemon = start(environment=variables, ready=False)
        assert systemd.recv(100) == b"READY=1"
        assert daemon.ready().request("GET", "/healthz")[0] == 200
        assert systemd.recv(100) == b"WATCHDOG=1"
    running, queued = (daemon.client.start_round([0], 3_000_000, 1.0) for _ in range(2))
    until(lambda: daemon.client.status()["frames"]["verified"])
    assert daemon.stop() == 0
    assert f"Round {queued['id']} cancelled: the daemon stopped" in daemon.log
    partial = Aggregate.load(daemon.out / f"round-{running['id']}.npz")
    np.testing.assert_array_equal(partial.count[[0, -1]], [1, 0])


def test_a_device_tells_systemd_too(lab, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        lab.start_device(0, "--test-vector")
        assert [systemd.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]


def test_a_reload_takes_a_good_profile_and_keeps_the_old_one_otherwise(lab, tmp_path):
    profile, refused = tmp_path / "lab.yaml", 0
    usual = "extends: 4user\nreceiver: {backend: native}\n"
    profile.write_text(usual)
    daemon = Daemon(tmp_path, "--profile", profile).ready()
    try:
        radio = f"radio:\n  device: {lab.profile(0).radio.device}\n"
        for bad, reason in (("frame: {slot: 2}", "line 3"), (f"{radio}  rx_gain: 99", "31.5")):
            profile.write_text(usual + bad)
            daemon.send(signal.SIGHUP)
            refused += 1
            until(lambda: daemon.metrics()["aircomp_reloads_refused_total"] == refused)  # noqa: B023
            assert reason in daemon.client.status()["reload_error"]
            assert daemon.run_round([0])["state"] == "done"
        profile.write_text(usual + radio)
        daemon.send(signal.SIGHUP)
        until(lambda: daemon.client.status()["mode"] == "passive")
        assert (daemon.client.status()["reload_error"], health(daemon)["healthy"]) == (None, True)
        assert daemon.stop() == 0
    finally:
        daemon.process.kill()


@pytest.mark.parametrize("name", ["aircomp-daemon.service", "aircomp-device@.service"])
def test_the_units_are_valid_hardened_and_call_real_options(name, tmp_path):
    text = (ROOT / "firmware_scripts" / "systemd" / name).read_text()
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(text.replace("\\\n", " "))
    program, command, *options = shlex.split(unit["Service"]["ExecStart"].replace("%i", "3"))
    main.commands[command].make_context(command, options)
    copy = tmp_path / name.replace("@", "@3")
    copy.write_text(text.replace(program, "/bin/true").replace("/bin/kill", "/bin/true"))
    analyze = tool("systemd-analyze")
    checked = subprocess.run([analyze, "verify", copy], capture_output=True, text=True)
    assert (checked.returncode, copy.name in checked.stderr) == (0, False), checked.stderr
    rated = subprocess.run(
        [analyze, "security", "--offline=true", copy], capture_output=True, text=True
    )
    assert float(re.search(r"exposure level.*: ([\d.]+)", rated.stdout)[1]) < 2.5


def test_a_replay_waits_for_its_pipes_writer_and_can_be_stopped_meanwhile(air, start, tmp_path):
    settings, means = air(1)
    os.mkfifo(pipe := tmp_path / "pipe.cf32")
    assert start("--replay", pipe, settings=settings).stop() == 0
    daemon = start("--replay", pipe, settings=settings)
    pipe.write_bytes((tmp_path / "air.cf32").read_bytes())
    until(lambda: daemon.client.status()["replay_finished"])
    assert_all_right(daemon, means)
