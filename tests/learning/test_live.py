import contextlib
import os
import re
import subprocess
import sys

import pytest

import aircomp
from tests.learning.deployment import background, free_ports
from tests.learning.support import extra
from tests.learning.testbed import DEVICES, EXAMPLE, exact_accuracy, profile_file, start_daemon

DEVICE = EXAMPLE / "live_device.py"
DIES_IN_ITS_BURST = """
import os, runpy, sys
from aircomp.mac.device.responder import Responder

def send_the_first_frame(self, burst, delivery, stopped, send=Responder._send):
    if len(burst.schedule) == 1:  # a roll call
        return send(self, burst, delivery, stopped)
    burst.schedule = burst.schedule[:1]
    send(self, burst, delivery, stopped)
    while not (block := self.radio.read()) or block.end < burst.schedule[0][0] + 60_000:
        pass
    os.kill(os.getpid(), 9)

Responder._send = send_the_first_frame
del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@contextlib.contextmanager
def example(lab, daemon, commands, *flags):
    """The server's process and the devices'. `commands` start the devices, by number."""
    shared = [f"--port={free_ports(1)[0]}", f"--devices={len(commands)}", *flags]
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
        assert f"Waiting for {len(commands)} devices" in server.stderr.readline()
        devices = []
        for device, start in enumerate(commands):
            radio = ["--id", device, "--profile", profile_file(lab, device, len(commands))]
            log = lab.folder / f"device{device}.log"
            command = [sys.executable, *start, *radio, *shared]
            devices.append(stack.enter_context(background(command, log, os.environ)))
        yield server, *devices


def accuracies(output):
    return [float(found) for found in re.findall(r"accuracy (\S+)", output)]


def test_device_processes_train_and_send_by_radio(lab):
    expected, daemon = exact_accuracy(rounds=2), start_daemon(lab)
    with example(lab, daemon, [[DEVICE]] * len(DEVICES)) as processes:
        output = processes[0].communicate(timeout=300)[1]
        assert [process.wait(60) for process in processes] == [0, 0, 0], output

    assert accuracies(output)[1] == pytest.approx(expected, abs=0.01)
    assert accuracies(output)[1] > 0.85
    rounds = aircomp.Client(daemon).rounds()
    assert [(r["complete_devices"], r["clipped_values"]) for r in rounds] == [([0, 1], 0)] * 2


def test_they_learn_privately_although_one_dies_in_mid_round(lab):
    extra("sklearn"), extra("cryptography")
    lab.settings["frame.symbols"] = 108  # so that this small model fills several frames
    daemon = start_daemon(lab, slots=4, device_timeout=10)
    commands = [[DEVICE]] * 3 + [["-c", DIES_IN_ITS_BURST, DEVICE]]
    with example(lab, daemon, commands, "--private") as processes:
        output = processes[0].communicate(timeout=300)[1]
        assert [process.wait(60) for process in processes] == [0, 0, 0, 0, -9], output

    client = aircomp.Client(daemon)
    second, first = client.rounds()
    assert set(client.aggregate(first["id"]).count) == {3, 4}
    assert (second["complete_devices"], client.aggregate(second["id"]).value_bits) == (
        [0, 1, 2],
        10,
    )
    assert "Device 3 has left" in output
    assert 0.3 < accuracies(output)[0] < 0.85 < accuracies(output)[1]
