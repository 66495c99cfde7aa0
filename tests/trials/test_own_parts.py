"""Users' parts in trials: timed, stored, and sent to workers."""

import contextlib
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.trials.journal import Journal
from aircomp.trials.own_parts import Parcel, unpacked
from tests.helpers import own_part_example
from tests.learning.deployment import free_ports, wait_for_port
from tests.trials.support import TIMINGS, require

SWEEP = {"frame.symbols": 27, "snr_db": [3, 12], "max_frames": 24, "max_frame_errors": "off"}
OWN = {"sweep": SWEEP | {"decoder": "mine", "channel": "mine"}}

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(autouse=True)
def _registered(no_parts_left_over):
    gain = 0.9  # a closure, which only its code can bring to a worker
    aircomp.register("decoder", "mine", own_part_example("decoder")["cancel_in_turn"])
    aircomp.register("channel", "mine", lambda signals, rate, rng: gain * signals.sum(axis=0))


def measured(result):
    return [{k: v for k, v in row.items() if not k.startswith(TIMINGS)} for row in result.table]


@contextlib.contextmanager
def dask(folder):
    """A scheduler's address and process, with one worker."""
    require("distributed")
    (port,) = free_ports(1)
    address, loopback = f"tcp://127.0.0.1:{port}", ["--host=127.0.0.1", "--no-dashboard"]
    loopback.append("--dashboard-address=127.0.0.1:0")
    commands = {
        "scheduler": [f"--port={port}"],
        "worker": [address, "--no-nanny", "--nthreads=1", f"--local-directory={folder}"],
    }
    with contextlib.ExitStack() as stack:
        processes = []
        for role, flags in commands.items():
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *flags, *loopback]
            processes.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(processes[-1].kill)
        wait_for_port(port, processes[0])
        yield address, processes[0]


def test_workers_get_the_parts_and_a_lost_scheduler_is_named_and_resumed_from(
    tmp_path, monkeypatch
):
    require("loky")
    alone, append, appended = aircomp.run_trial(OWN, workers=1), Journal.append, []
    assert alone.table[0]["sum_ber"] > alone.table[1]["sum_ber"]

    def append_and_kill(journal, batch):
        append(journal, batch)
        appended.append(batch)
        if len(appended) == 2:
            scheduler.kill()
            scheduler.wait()

    monkeypatch.setattr(Journal, "append", append_and_kill)
    with (
        dask(tmp_path) as (address, scheduler),
        pytest.raises(InputError, match=r"lost the Dask scheduler.*again to resume"),
    ):
        aircomp.run_trial(OWN, tmp_path / "out", scheduler=address)
    resumed = aircomp.run_trial(OWN, tmp_path / "out", workers=2)
    np.testing.assert_equal(measured(resumed), measured(alone))
    assert len(appended) == 6


def test_an_edited_part_does_not_continue_old_results(tmp_path):
    trial = {"sweep": OWN["sweep"] | {"max_frames": 1}}
    aircomp.run_trial(trial, tmp_path, workers=1)
    aircomp.register("channel", "mine", lambda signals, rate, rng: signals[0])
    with pytest.raises(InputError, match="the channel mine has changed"):
        aircomp.run_trial(trial, tmp_path, workers=1)


@pytest.mark.parametrize("level", ["waveform", "symbol"])
def test_times_leave_out_a_decoders_first_call(level, monkeypatch):
    """A first call, which compiles, takes an hour by this test's clock."""
    decode, real_clock, delay = own_part_example("decoder")["cancel_in_turn"], time.perf_counter, []

    def compiling(*given):
        delay[:] = [3600]
        return decode(*given)

    for name in ("perf_counter", "thread_time", "process_time"):
        monkeypatch.setattr(time, name, lambda: real_clock() + sum(delay))
    aircomp.register("decoder", "mine", compiling)
    knowledge = "genie" if level == "symbol" else "estimated"
    sweep = SWEEP | {"decoder": "mine", "level": level, "knowledge": knowledge, "max_frames": 2}
    table = aircomp.run_trial({"sweep": sweep}, workers=1).table
    assert all(0 < row["decode_ms"] < 1e6 for row in table)


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="no genie knows it"):
        aircomp.run_trial({"sweep": OWN["sweep"] | {"knowledge": "genie"}})
    lock = threading.Lock()
    aircomp.register("channel", "mine", lambda signals, rate, rng: lock and signals[0])
    with pytest.raises(InputError, match="channel mine cannot be sent to workers"):
        aircomp.run_trial(OWN, workers=2)


@pytest.mark.parametrize(
    ("name", "message"), [("mine", "a worker has other code"), ("gone", "no channel named 'gone'")]
)
def test_a_worker_must_have_the_same_installed_part(name, message):
    with pytest.raises(InputError, match=message), unpacked([Parcel("channel", name, "0", None)]):
        pass
