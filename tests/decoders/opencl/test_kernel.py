"""The kernel under other limits than this machine's. tests/decoders covers its arithmetic."""

import os
import subprocess
import sys

import numpy as np
import pytest

from aircomp import LdpcCode, make_decoder
from tests.helpers import ROOT, collided_codewords, tool
from tests.measurements import gpu_compile

CODE = LdpcCode()


def decoder_on(device, **limits):
    from aircomp.decoders.opencl.decoder import OpenClLdpcDecoder

    return OpenClLdpcDecoder(CODE, 40, device, **limits)


@pytest.mark.parametrize(
    ("users", "snr_db", "group_size", "local_kib"),
    [(2, 1.3, 256, 32), (2, 1.3, 7, 8), (4, 6.8, 64, 32), (5, 9, 3, 32)],
)
def test_results_do_not_depend_on_group_size_or_local_memory(
    device, users, snr_db, group_size, local_kib
):
    *arrays, _ = collided_codewords(CODE, users, snr_db, words=12)
    limited = decoder_on(device, group_size=group_size, local_memory=1024 * local_kib)
    expected = decoder_on(device, group_size=1).decode(*arrays, soft=True)
    result = limited.decode(*arrays, soft=True)
    assert limited.prepare(users).group_size == group_size
    assert 0 < expected.converged.sum() < 12
    np.testing.assert_array_equal(result.converged, expected.converged)
    np.testing.assert_array_equal(
        result.sum_bits[result.converged], expected.sum_bits[result.converged]
    )
    assert np.mean(np.abs(result.soft_symbols - expected.soft_symbols)) < 0.01


def test_local_memory_stays_within_the_limit_and_too_little_is_refused(device):
    import pyopencl as cl

    from aircomp.decoders.opencl.program import DeviceError

    for users, limit in [(2, 32768), (2, 8192), (4, 32768)]:
        kernel = cl.Kernel(decoder_on(device, local_memory=limit).prepare(users).built, "decode")
        assert (
            0
            < kernel.get_work_group_info(cl.kernel_work_group_info.LOCAL_MEM_SIZE, device)
            <= limit
        )
    with pytest.raises(DeviceError, match="local memory"):
        decoder_on(device, local_memory=1024).prepare(2)


def test_a_group_size_that_the_driver_refuses_is_halved(device):
    limit = device.max_work_group_size
    assert decoder_on(device, group_size=4 * limit).prepare(1).group_size <= limit


@pytest.mark.parametrize(("users", "snr_db"), [(1, -1.8), (2, 1.3), (3, 4.2), (4, 6.8)])
def test_in_the_waterfall_it_fails_and_iterates_as_native_does(users, snr_db):
    *arrays, _ = collided_codewords(CODE, users, snr_db, words=200)
    ours, native = (
        make_decoder(CODE, "ldpc-jd", backend=b).decode(*arrays) for b in ("opencl", "native")
    )
    assert 5 < native.converged.sum() < 195
    assert np.sum(ours.converged != native.converged) <= 10
    assert ours.iterations.mean() == pytest.approx(native.iterations.mean(), rel=0.1)


def under_oclgrind(*arguments):
    checks = ["--data-races", "--uniform-writes", "--local-mem-size", "32768"]
    command = [
        tool("oclgrind"),
        *checks,
        sys.executable,
        "-m",
        "tests.decoders.opencl.on_oclgrind",
        *arguments,
    ]
    environment = {**os.environ, "PYOPENCL_NO_CACHE": "1"}
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr


@pytest.mark.parametrize(
    ("users", "group_size"),
    [(2, 1), (2, 7), (2, 256), (4, 32), pytest.param(5, 16, marks=pytest.mark.slow)],
)
def test_oclgrind_finds_no_race_and_no_stray_access(users, group_size):
    assert under_oclgrind(str(users), str(group_size)) == ""


def test_oclgrind_does_find_a_missing_barrier():
    assert "data race" in under_oclgrind("1", "7", "barrier(BELIEF_FENCE);")


@pytest.mark.parametrize("target", gpu_compile.TARGETS)
@pytest.mark.parametrize("users", [2, 4, 8])
def test_it_compiles_for_gpus(target, users):
    assert 0 < gpu_compile.resources(target, users)["local bytes"] <= 32768
