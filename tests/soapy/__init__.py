"""Builds the SoapySDR test plugin, and describes a lab of radios that share its medium."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import aircomp
from tests.helpers import ROOT, build_once, tool, unavailable

SOURCES = Path(__file__).parent
BUILT = ROOT / "build" / "soapy" / "libtestradios.so"

# Node 0 is the server. Its oscillator and the devices' span +-2.5 ppm, and the losses 15 dB.
PLACES = [
    {"ppm": 2.5, "loss": 0, "dc": 0.01},
    {"ppm": -2.5, "loss": 45, "delay": 0.1, "echo": 0.3},
    {"ppm": 2.5, "loss": 50, "delay": 0.2, "echo": -0.2, "dc": 0.05},
    {"ppm": 0.8, "loss": 55, "delay": 0.3, "echo": 0.1},
    {"ppm": -1.3, "loss": 60, "delay": 0.4, "echo": -0.4},
    {"ppm": 0, "loss": 0},
]


def _compile_plugin():
    flags = ["-std=c++17", "-O3", "-fcx-limited-range", "-shared", "-fPIC", "-Wall"]
    command = [tool("g++"), *flags, SOURCES / "plugin.cpp", "-lSoapySDR", "-o", BUILT]
    built = subprocess.run(command, capture_output=True, text=True)
    if "SoapySDR/" in built.stderr and "No such file" in built.stderr:
        unavailable("libsoapysdr-dev is not installed")
    assert built.returncode == 0, built.stderr


@cache
def install_plugin():
    """Makes it the only module that this process and its children load."""
    build_once(BUILT, SOURCES.glob("*.[ch]*"), _compile_plugin)
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = os.environ["SOAPY_SDR_ROOT"] = str(BUILT.parent)


def device_string(driver, **arguments):
    return ",".join(f"{key}={value}" for key, value in {"driver": driver, **arguments}.items())


class Lab:
    """Device d stands at node d + 1. Keyword arguments are the plugin's; see plugin.cpp."""

    def __init__(self, folder, settings=None):
        install_plugin()
        self.folder, self.processes = Path(folder), []
        self.settings = {
            "radio.rx_gain": 20,
            "radio.tx_gain": 20,
            "receiver.backend": "native",
            **(settings or {}),
        }

    def overrides(self, node, settings=None, **arguments):
        place = {"medium": self.folder / "medium", "node": node, **PLACES[node], **arguments}
        return self.settings | {"radio.device": device_string("medium", **place)} | (settings or {})

    def profile(self, node, settings=None, **arguments):
        return aircomp.load_profile("4user", self.overrides(node, settings, **arguments))

    def flags(self, node, settings=None, **arguments):
        overrides = self.overrides(node, settings, **arguments)
        return ["--profile=4user", *(f"--set={key}={value}" for key, value in overrides.items())]

    def start(self, *command, **where):
        """Run an aircomp command as a process of its own. `where` may hold `cwd` and `env`."""
        process = subprocess.Popen(
            [sys.executable, "-m", "aircomp", *map(str, command)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **where,
        )
        self.processes.append(process)
        return process

    def start_device(self, device, *options, settings=None, **arguments):
        flags = self.flags(device + 1, settings, **arguments)
        return self.start("device", "--id", device, "--json", *flags, *options)

    def close(self):
        for process in self.processes:
            process.kill()
            process.communicate()
        (self.folder / "medium").unlink(missing_ok=True)


def await_listening(*devices):
    for process in devices:
        while "Listening" not in (line := process.stderr.readline()):
            assert line, "the device ended"
