"""Runs `aircomp daemon` as a real process."""

import http.client
import multiprocessing
import os
import re
import signal
import time

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from aircomp import Client
from aircomp.mac.testbed.known_vectors import known_update
from aircomp.payload.quantizer import mean_of_levels
from aircomp.phy.uplink import frame_shape

# Forked from a process that has loaded everything once, a daemon starts ten times sooner.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.daemon.preloaded"])
PATIENCE = 60


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def _main(arguments, environment, log):
    from aircomp.cli import main

    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    main(arguments)


class Daemon:
    def __init__(self, folder, *options, token=None, environment=None):
        self.out, self.token = folder / "out", token
        self.log_file = folder / f"log-{time.monotonic_ns()}"
        self.log_file.touch()
        arguments = ["daemon", "--out", self.out, "--listen", "127.0.0.1:0", *options]
        variables = os.environ | (environment or {}) | {"AIRCOMP_TOKEN": token or ""}
        self.process = _FORKS.Process(
            target=_main, args=(list(map(str, arguments)), variables, self.log_file), daemon=True
        )
        self.process.start()

    def ready(self):
        until(lambda: "Ready on" in self.log or not self.process.is_alive())
        found = re.search(r"Ready on http://127.0.0.1:(\d+)", self.log)
        assert found, self.log
        self.port = int(found[1])
        self.client = Client(f"127.0.0.1:{self.port}", token=self.token)
        return self

    @property
    def log(self):
        return self.log_file.read_text()

    def request(self, method, path, body=None, **headers):
        """The status and the body. Header names are written with underscores."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        return response.status, response.read().decode()

    def metrics(self):
        """Samples by name, or by a tuple of the name and the labels' values."""
        _, text = self.request("GET", "/metrics", Authorization=f"Bearer {self.token}")
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return {(s.name, *s.labels.values()) if s.labels else s.name: s.value for s in samples}

    def run_round(self, devices=(0, 1, 2, 3), length=300, scale=1.0):
        return self.client.wait(self.client.start_round(devices, length, scale)["id"], PATIENCE)

    def send(self, number):
        os.kill(self.process.pid, number)

    def stop(self, number=signal.SIGTERM):
        if number:
            self.send(number)
        self.process.join(PATIENCE)
        assert "Traceback" not in self.log, self.log
        return self.process.exitcode


def flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def known_mean(devices, round_id, length, scale=1.0, symbols=54):
    """The exact mean of what simulated devices and `--test-vector` send."""
    capacity = frame_shape(1, symbols).layout.values_per_frame(8)
    updates = [known_update(device, round_id, length) for device in devices]
    frames = (
        sum(update.levels(round_id, index, capacity, scale, 8)[0] for update in updates)
        for index in range(-(-length // capacity))
    )
    return mean_of_levels(np.concatenate(list(frames)), len(updates), scale, 8).astype(np.float32)
