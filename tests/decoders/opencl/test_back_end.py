"""Choosing a device, sharing it between threads, and surviving its failure."""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

from aircomp import InputError, LdpcCode, Receiver, make_decoder
from aircomp.cli import main
from aircomp.support.cores import usable_cores
from tests.helpers import (
    UPLINK_CAPTURES,
    collided_codewords,
    profile_for,
    reference_data,
    simulate,
    version_2,
)

CODE = LdpcCode()


@pytest.fixture
def opencl(device):
    """The back end's modules, which can only be imported where PyOpenCL is."""
    import aircomp.decoders.opencl.selection

    return aircomp.decoders.opencl


@pytest.fixture
def wrong_kernel(opencl, monkeypatch):
    source = opencl.program.kernel_source().replace("part) * message;", "part);")
    monkeypatch.setattr(opencl.program, "kernel_source", lambda: source)


@pytest.fixture
def as_gpu(opencl, monkeypatch):
    monkeypatch.setattr(opencl.selection, "is_gpu", lambda device: True)
    monkeypatch.setattr(opencl.selection, "may_have_gpu", lambda: True, raising=False)


@pytest.mark.parametrize("name", UPLINK_CAPTURES)
def test_independent_captures_decode_exactly(name, tmp_path):
    capture = str(reference_data(f"uplink/{name}.sigmf-meta"))
    options = ["--profile", name[:5], "--out", str(tmp_path), "--backend", "opencl", "--json"]
    summary = json.loads(CliRunner().invoke(main, ["receive", capture, *options]).stdout)
    assert (summary["backend"], summary["frames_verified"]) == ("opencl", 3)
    with np.load(summary["rounds"][0]["path"]) as stored:
        np.testing.assert_array_equal(
            stored["mean"], np.load(reference_data(f"uplink/{name}.expected.npy"))
        )


@pytest.mark.parametrize("command", ["demo --values 3000", "bench --profile 2user --frames 2"])
def test_the_other_commands_take_it(command):
    result = CliRunner().invoke(
        main, [*command.split(), "--backend", "opencl", "--opencl-device", "0:0"]
    )
    assert (result.exit_code, "opencl" in result.stdout) == (0, True)


def test_a_device_by_name_and_the_list_when_none_matches(device):
    name = device.name.strip()
    assert make_decoder(CODE, backend="opencl", opencl_device=name[2:12].upper()).detail == name
    for backend in ("opencl", "auto"):
        with pytest.raises(InputError, match=r"no OpenCL device matches '9:9'.*: 0:0 "):
            make_decoder(CODE, backend=backend, opencl_device="9:9")


def test_what_is_missing_is_named(opencl, monkeypatch, as_gpu):
    monkeypatch.setattr(opencl.devices.cl, "get_platforms", list)
    with pytest.raises(InputError, match="pocl-opencl-icd"):
        make_decoder(CODE, backend="opencl")
    assert make_decoder(CODE).backend == "native"

    monkeypatch.delitem(sys.modules, "aircomp.decoders.opencl.selection")
    monkeypatch.setitem(sys.modules, "pyopencl", None)
    with pytest.raises(InputError, match="pip install pyopencl"):
        make_decoder(CODE, backend="opencl")
    assert make_decoder(CODE).backend == "native"


def test_a_device_that_computes_wrongly_is_refused(wrong_kernel, as_gpu, caplog):
    with pytest.raises(InputError, match="wrong result in the known-answer test"):
        make_decoder(CODE, backend="opencl", users=1)
    decoder = make_decoder(CODE, users=1)
    assert (decoder.backend, "failed its test" in decoder.detail) == ("native", True)
    assert "failed its start-up test" in caplog.text


@pytest.mark.parametrize(("seconds", "chosen"), [(0.7, "opencl"), (0.8, "native"), (9, "native")])
def test_auto_takes_a_gpu_only_if_it_is_faster(
    opencl, as_gpu, monkeypatch, device, seconds, chosen
):
    timer, on_all_cores = opencl.selection.decoding_seconds, usable_cores()
    times = {"ldpc-jd": seconds / on_all_cores, "ldpc-cascade": 1}  # the rival is the cascade
    monkeypatch.setattr(
        opencl.selection, "decoding_seconds", lambda d, users: timer(d, users) and times[d.name]
    )
    decoder = make_decoder(CODE)
    assert decoder.backend == chosen
    assert device.name.strip() in decoder.detail


def test_auto_never_takes_a_cpu_device(opencl, monkeypatch):
    monkeypatch.setattr(opencl.selection, "is_gpu", lambda device: False)
    assert make_decoder(CODE, opencl_device="0:0").backend == "native"


def test_a_device_error_in_mid_run_loses_no_frame(opencl, monkeypatch, caplog):
    profile = profile_for(2, 108, backend="opencl", threads=3)
    air, receiver, launches = simulate(profile, frames=20), Receiver(profile), []
    run = opencl.lane.Lane.run

    def run_until_broken(lane, program, *arguments):
        launches.append(program)
        if len(launches) > 3:  # the driver itself refuses this
            program = type(program)(**{**vars(program), "group_size": 2**20})
        run(lane, program, *arguments)

    monkeypatch.setattr(opencl.lane.Lane, "run", run_until_broken)
    (aggregate,) = receiver.receive(air)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())
    assert receiver.decoder.backend == "native"
    assert caplog.text.count("goes on with the native back end") == 1


def test_frames_that_wait_for_a_lane_share_a_launch_and_buffers_persist(
    opencl, monkeypatch, device
):
    decoder = opencl.decoder.OpenClLdpcDecoder(CODE, 40, device)
    cases = [collided_codewords(CODE, 2 + seed % 2, 9, words=5, seed=seed) for seed in range(8)]
    decoder.prepare(2), decoder.prepare(3)
    run, go, batches = opencl.lane.Lane.run, threading.Event(), []

    def run_when_told(lane, program, jobs, iterations):
        batches.append(len(jobs))
        go.wait()
        run(lane, program, jobs, iterations)

    queued, batch = [], opencl.lane.CodewordBatch
    monkeypatch.setattr(opencl.decoder, "CodewordBatch", lambda *a: queued.append(a) or batch(*a))
    monkeypatch.setattr(opencl.lane.Lane, "run", run_when_told)
    with ThreadPoolExecutor(8) as pool:
        results = [pool.submit(decoder.decode, *case[:3]) for case in cases]
        for _ in range(3000):
            if len(queued) == 8:
                break
            time.sleep(0.01)
        lanes_in_use = len(batches)
        go.set()
    assert lanes_in_use <= 2
    assert len(batches) <= 4
    for result, case in zip(results, cases, strict=True):
        np.testing.assert_array_equal(result.result().sum_bits, case[3].sum(axis=1))

    decoder.decode(*cases[0][:3])
    monkeypatch.setattr(opencl.lane.cl, "Buffer", None)
    assert decoder.decode(*cases[0][:3]).converged.all()


@pytest.mark.parametrize(
    ("frame", "channel"),
    [
        ((4, 54), {"snr_db": 14, "wifi_us": 30, "weak_device_db": 12}),
        ((2, 54, "qpsk"), {"snr_db": 18, "doppler_hz": 300}),
        # Another code takes seconds to compile.
        pytest.param((2, 81, "16qam", "3/4"), {"snr_db": 30}, marks=pytest.mark.slow),
    ],
)
def test_native_and_opencl_agree_on_version_2(frame, channel):
    air, found = simulate(version_2(*frame), **channel), []
    for backend in ("native", "opencl"):
        receiver = Receiver(version_2(*frame, backend=backend))
        (aggregate,) = receiver.receive(air)
        assert receiver.decoder.backend == backend
        assert aggregate.verified.all()
        found.append((aggregate.mean, aggregate.count))
    np.testing.assert_array_equal(*found)
