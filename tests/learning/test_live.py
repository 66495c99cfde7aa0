import contextlib
import os
import re
import subprocess
import sys

import pytest

import aircomp
from tests.learning.deployment import background, free_ports
from tests.learning.testbed import DEVICES, EXAMPLE, exact_accuracy, profile_file, start_daemon


def test_device_processes_train_and_send_by_radio(lab, tmp_path):
    expected, daemon = exact_accuracy(rounds=2), start_daemon(lab)
    shared = [f"--port={free_ports(1)[0]}", f"--devices={len(DEVICES)}"]
    command = [
        sys.executable,
        EXAMPLE / "live_server.py",
        "--daemon",
        daemon,
        "--rounds=2",
        *shared,
    ]
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(server.kill)
        assert "Waiting for 2 devices" in server.stderr.readline()
        devices = []
        for device in DEVICES:
            radio = ["--id", device, "--profile", profile_file(lab, device)]
            command = [sys.executable, EXAMPLE / "live_device.py", *radio, *shared]
            log = tmp_path / f"device{device}.log"
            devices.append(stack.enter_context(background(command, log, os.environ)))
        output = server.communicate(timeout=300)[1]
        assert [process.wait(60) for process in (server, *devices)] == [0, 0, 0], output

    accuracy = float(re.search(r"Round 2: accuracy (\S+)", output)[1])
    assert accuracy == pytest.approx(expected, abs=0.01)
    assert accuracy > 0.85
    rounds = aircomp.Client(daemon).rounds()
    assert [(r["complete_devices"], r["clipped_values"]) for r in rounds] == [([0, 1], 0)] * 2
