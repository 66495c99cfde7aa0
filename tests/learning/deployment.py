"""Flower's deployment runtime on loopback: a SuperLink and some SuperNodes."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.learning.support import extra


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


@contextlib.contextmanager
def background(command, log, environment):
    """A process, which is ended afterwards with all that it started."""
    with log.open("wb") as file:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=file,
            stderr=file,
            env=environment,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def deployment(folder, node_configs):
    """Gives a function that runs an app with a run config, and returns what the app logged."""
    extra("flwr")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "FLWR_HOME": str(folder),
        "NO_PROXY": "127.0.0.1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    link_port, *node_ports = free_ports(1 + len(node_configs))
    address = f"127.0.0.1:{link_port}"
    (folder / "config.toml").write_text(
        f'[superlink]\ndefault = "test"\n[superlink.test]\naddress = "{address}"\ninsecure = true\n'
    )
    loopback = ["--insecure", "--host", "127.0.0.1", "--port"]

    def run(app, run_config):
        command = ["flwr", "run", app, "test", "--stream", "--run-config", run_config]
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=600
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    with contextlib.ExitStack() as stack:
        link = [
            "flower-superlink",
            *loopback,
            link_port,
            "--disable-runtime-dependency-installation",
        ]
        superlink = stack.enter_context(background(link, folder / "superlink.log", environment))
        wait_for_port(link_port, superlink)
        for number, (port, config) in enumerate(zip(node_ports, node_configs, strict=True)):
            node = [
                "flower-supernode",
                *loopback,
                port,
                "--superlink",
                address,
                "--node-config",
                config,
            ]
            home = {"FLWR_HOME": str(folder / f"node{number}")}
            stack.enter_context(background(node, folder / f"node{number}.log", environment | home))
        yield run


def wait_for_port(port, process):
    while process.poll() is None:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.1)
    raise AssertionError(f"{process.args} ended with status {process.returncode}")
