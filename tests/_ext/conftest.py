"""Runs the kernels in each SIMD variant, and in builds that this processor cannot show."""

import io
import platform
import subprocess
from functools import partial

import numpy as np
import pytest

from aircomp._ext import dsp
from aircomp._ext.cpu import simd_variants
from tests.helpers import ROOT, build_once, tool

SOURCES = ROOT / "aircomp" / "_ext"
DRIVER = ROOT / "tests" / "_ext" / "kernel_driver.cpp"
SANITIZED = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Name: compiler, flags, and what runs the program. The 16 lanes are AVX-512's layout.
BUILDS = {"16-lanes-sanitized": ("g++", [*SANITIZED, "-DAIRCOMP_LANES=16"], None)}
if platform.machine() == "x86_64":
    BUILDS["aarch64"] = ("aarch64-linux-gnu-g++", ["-O3", "-static"], "qemu-aarch64")
# Each takes a minute or more to compile.
OTHER_BUILDS = [pytest.param(name, marks=pytest.mark.slow) for name in BUILDS]


def driver_for(build):
    """A function from the arrays of some jobs to a stream of their results."""
    compiler, flags, runner = BUILDS[build]
    options = ["-std=c++17", "-fno-math-errno", "-Wno-psabi", "-DAIRCOMP_VARIANT=baseline"]
    files, program = [*SOURCES.glob("*.cpp"), DRIVER], ROOT / "build" / "drivers" / build

    def compile_driver():
        subprocess.run(
            [tool(compiler), *options, f"-I{SOURCES}", *flags, *files, "-o", program], check=True
        )

    build_once(program, [*files, *SOURCES.glob("*.h")], compile_driver)
    command = [tool(runner), program] if runner else [program]

    def run(arrays):
        sent = b"".join(array.tobytes() for array in arrays)
        return io.BytesIO(
            subprocess.run(command, input=sent, stdout=subprocess.PIPE, check=True).stdout
        )

    return run


@pytest.fixture(params=OTHER_BUILDS)
def run_driver(request):
    return driver_for(request.param)


@pytest.fixture(params=[*simd_variants(), *OTHER_BUILDS])
def each_build(request, monkeypatch):
    """Sends every call of a `dsp` kernel to that variant or build."""
    if request.param in BUILDS:
        call = partial(call_in_driver, driver_for(request.param))
    else:
        call = partial(call_in_variant, simd_variants()[request.param])
    for name, kernel in list(vars(dsp).items()):
        if isinstance(kernel, dsp.Kernel):
            monkeypatch.setattr(dsp, name, partial(call, kernel))


def call_in_variant(simd, kernel, _, *arguments):
    return kernel(simd, *arguments)


def call_in_driver(run, kernel, _, *arguments):
    sent = [np.bytes_("K"), np.array(kernel.name, "S32")]
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            shape = (*argument.shape, 1, 1)[:3]
            sent += [np.int64([argument.nbytes, argument.size, *shape]), argument]
        else:
            sent.append(np.float64(argument))
    output = run(sent)
    for argument, access in zip(arguments, kernel.signature[::2], strict=True):
        if access == "w":
            written = np.frombuffer(output.read(argument.nbytes), argument.dtype)
            argument[:] = written.reshape(argument.shape)
    return np.frombuffer(output.read(8)).item()
