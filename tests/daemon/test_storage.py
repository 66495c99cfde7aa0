"""What the daemon leaves on disk, through kills, restarts and a full disk."""

import contextlib
import os
import random
import re
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
import sigmf

from aircomp import Aggregate, DaemonError, load_profile, open_capture
from aircomp.recordings.recording import write_recording
from aircomp.trials.realtime import one_frame_rounds
from tests.cli.running import run
from tests.daemon.support import known_mean, until
from tests.helpers import reference_data, tool
from tests.mac.support import BRISK


def finished(daemon):
    until(lambda: daemon.client.status()["replay_finished"])
    return daemon


@pytest.fixture
def replay(start, air, tmp_path):
    def prepare(rounds, snr_db=25, settings=None):
        settings, means = air(rounds, snr_db, settings=settings)
        options = ["--replay", tmp_path / "air.cf32"]
        return lambda *more, **also: start(*options, *more, settings=settings, **also), means

    return prepare


def test_a_replay_keeps_the_contract(start):
    daemon = finished(
        start(
            "--replay",
            reference_data("uplink/4user_ldpc_13db.sigmf-meta"),
            "--set=frame.symbols=513",
        )
    )
    (path,) = daemon.out.iterdir()
    expected = np.load(reference_data("uplink/4user_ldpc_13db.expected.npy"))
    np.testing.assert_allclose(Aggregate.load(path).mean, expected, rtol=1e-6)
    assert daemon.request("GET", "/healthz")[0] == daemon.request("GET", "/metrics")[0] == 200
    with pytest.raises(DaemonError, match="replay mode"):
        daemon.client.start_round([0], 5)
    assert daemon.stop() == 0


def test_a_replay_drops_nothing_and_a_restart_overwrites_nothing(replay):
    start, means = replay(60, settings={"receiver.queue_frames": 1})
    first = finished(start())
    assert first.client.status()["frames"]["accepted"] == 60
    first.stop()
    before = {path: path.read_bytes() for path in first.out.iterdir()}
    second = finished(start())
    assert len(os.listdir(second.out)) == 120 == len(second.client.rounds(1000))
    assert all(path.read_bytes() == content for path, content in before.items())
    for id in ("00007", "00007_2"):
        np.testing.assert_array_equal(second.client.aggregate(id).mean, means[7])


def test_fifty_kills_leave_only_whole_aggregates(replay, tmp_path):
    start, means = replay(40, settings={"frame.slots": 1, "frame.symbols": 27})
    rng, reported, interrupted = random.Random(0), set(), 0
    for _ in range(50):
        daemon = start()
        until(lambda: " done: " in daemon.log)  # noqa: B023
        time.sleep(rng.random() * 0.02)
        assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL
        names = re.findall(r"done: (round-\w+\.npz)", daemon.log)
        assert reported.isdisjoint(names)
        reported.update(names)
        interrupted += len(names) < len(means)
    assert interrupted >= 25
    assert reported <= set(os.listdir(daemon.out))
    for path in daemon.out.iterdir():  # hidden files too
        aggregate = Aggregate.load(path)
        np.testing.assert_array_equal(aggregate.mean, means[aggregate.round_id])


def test_round_numbers_go_on_past_a_crash_and_past_sixteen_bits(start, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "round-65534.npz").write_text("someone else's")
    first = start()
    done = first.run_round()
    lost = first.client.start_round([0], 3_000_000)
    first.stop(signal.SIGKILL)
    second = start()
    assert (done["id"], lost["id"], second.run_round()["id"]) == ("65535", "65536", "65537")
    assert second.client.wait("65535") == done
    np.testing.assert_array_equal(
        second.client.aggregate("65537").mean, known_mean(range(4), 65537, 300)
    )
    assert (tmp_path / "out" / "round-65534.npz").read_text() == "someone else's"


def test_a_removed_folder_is_claimed_again_and_taken_numbers_are_skipped(start):
    daemon = start()
    daemon.out.rmdir()
    assert daemon.run_round([0])["file"] == "round-00000.npz"
    assert start(ready=False).stop(None) == 2
    (daemon.out / "round-00001.npz").touch()
    assert daemon.run_round([0])["id"] == "00002"


def test_retention_deletes_only_the_oldest_aggregates(replay, tmp_path):
    start, _ = replay(8)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "notes.npz").touch()
    daemon = finished(start("--set=daemon.keep_rounds=3"))
    until(lambda: len(daemon.client.rounds()) == 3)
    assert sorted(os.listdir(daemon.out)) == [
        "notes.npz",
        *(f"round-0000{n}.npz" for n in (5, 6, 7)),
    ]


def test_a_replay_of_two_antennas_is_decoded_and_a_failed_frame_keeps_both(start, tmp_path):
    profile = load_profile("4user", BRISK | {"radio.antennas": 2})
    (lost,), (_, clear) = one_frame_rounds(profile, 1, 0), one_frame_rounds(profile, 2, 25)
    write_recording(tmp_path / "air", [*lost, *clear], profile, "")
    daemon = finished(start("--replay", tmp_path / "air", "--set=daemon.keep_failed_iq=1 MB"))
    daemon.stop()
    mean = Aggregate.load(daemon.out / "round-00001.npz").mean
    np.testing.assert_array_equal(mean, clear.expected_mean())
    assert open_capture(daemon.out / "failed" / "frame-00000000", profile).antennas == 2


def test_failed_frames_are_kept_on_request_and_within_the_cap(replay):
    start, _ = replay(12, snr_db=3)
    for options in (
        [],
        ["--set=daemon.keep_failed_iq=200 kB"],
        ["--set=daemon.keep_failed_iq=200 kB"],
    ):
        daemon = finished(start(*options))
        daemon.stop()
        assert (daemon.out / "failed").exists() == bool(options)
    files = sorted((daemon.out / "failed").iterdir())
    assert 100_000 < sum(path.stat().st_size for path in files) <= 200_000
    sigmf.fromfile(files[-1]).validate()
    again = run(
        "receive --profile 4user --set frame.symbols=54 --out", daemon.out, files[-1], status=1
    )
    assert "For 1 of 1 frames" in again.stderr


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(
        [tool("mount"), "-t", "tmpfs", "-o", "size=256k", "tmpfs", folder]
    ).returncode:
        pytest.skip("mounting a small disk needs root; the file size limit stands in for it")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with contextlib.suppress(OSError):
        (folder / "filler").write_bytes(bytes(300_000))


def test_a_full_disk_is_reported_and_nothing_is_lost(start, tmp_path):
    with small_disk(tmp_path / "out"):
        daemon = start()
        fill(daemon.out)
        with pytest.raises(DaemonError, match="No space left") as refusal:
            daemon.run_round()
        assert (refusal.value.status, daemon.request("GET", "/healthz")[0]) == (507, 503)
        os.truncate(daemon.out / "filler", 240_000)  # room for its number, but not its values
        until(lambda: daemon.request("GET", "/healthz")[0] == 200)
        id = daemon.client.start_round([0], 5000, 1.0)["id"]
        until(lambda: daemon.request("GET", "/healthz")[0] == 503)
        assert "No space left" in daemon.client.status()["health"]["problems"]["storage"]
        assert not list(daemon.out.glob("*.npz"))
        (daemon.out / "filler").unlink()
        done = daemon.client.wait(id)
        np.testing.assert_array_equal(
            daemon.client.aggregate(id).mean, known_mean([0], done["round_id"], 5000)
        )
        assert daemon.request("GET", "/healthz")[0] == 200
        assert daemon.stop() == 0


def test_stopping_with_results_unwritten_is_an_error(start):
    daemon = start()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (5000, 5000))
    daemon.client.start_round([0], 1000)
    until(lambda: daemon.request("GET", "/healthz")[0] == 503)
    assert daemon.stop() == 1
    assert "before its aggregate could be written" in daemon.log
    assert os.listdir(daemon.out) == [".next-round"]
