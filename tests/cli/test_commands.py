import json
import os
import pty
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from tests.cli.running import run
from tests.helpers import complex_noise, profile_for, reference_data, samples_of, simulate

AIRCOMP = [sys.executable, "-m", "aircomp"]
RECEIVE = "receive air --profile 4user --out out"


def stored(name="out/round-00000.npz"):
    with np.load(name) as file:
        return dict(file)


def test_demo_is_exact_and_fails_when_it_is_not():
    assert "99 of 99" in run("demo").stdout
    assert "2 frames lost" in run("demo --values 3000 --snr-db 4", status=1).stdout


def test_receive_keeps_the_command_line_contract():
    capture = reference_data("uplink/4user_ldpc_13db.sigmf-meta")
    flags = "--code ldpc --decoder ldpc-jd --backend native --threads 2"
    summary = json.loads(run(f"receive --profile 4user --out a/b --json {flags}", capture).stdout)
    assert (summary["frames_detected"], summary["frames_verified"], summary["backend"]) == (
        3,
        3,
        "native",
    )
    assert os.listdir("a/b") == ["round-00007.npz"]
    result = stored(summary["rounds"][0]["path"])
    expected = np.load(reference_data("uplink/4user_ldpc_13db.expected.npy"))
    np.testing.assert_array_equal(result["mean"], expected, strict=True)
    assert set(result["count"]) == {4}


@pytest.mark.parametrize(
    ("name", "decoder"),
    [("2user_conv_14db", d) for d in ("auto", "fsjd", "rsjd", "bcjr", "psud")]
    + [("3user_conv_20db", d) for d in ("auto", "fsjd", "bcjr", "psud")]
    + [("2user_ldpc_8db", "psud")],
)
def test_every_decoder_gives_the_expected_mean(name, decoder):
    options = f"--profile {name[:5]} --code {name[6:10]} --decoder {decoder}"
    result = run(f"receive --out out --json {options}", reference_data(f"uplink/{name}.sigmf-meta"))
    automatic = {"2user": "fsjd", "3user": "rsjd"}[name[:5]]
    assert json.loads(result.stdout)["decoder"] == (automatic if decoder == "auto" else decoder)
    expected = np.load(reference_data(f"uplink/{name}.expected.npy"))
    np.testing.assert_array_equal(stored("out/round-00007.npz")["mean"], expected)


@pytest.mark.parametrize(("code", "decoder"), [("ldpc", "ldpc-cascade"), ("conv", "rsjd")])
def test_sending_and_receiving_need_no_compiler(code, decoder):
    without_numba = "import sys; sys.modules['numba'] = None; from aircomp.cli import run; run()"
    arguments = f"demo --code {code} --values 10000".split()
    done = subprocess.run(
        [sys.executable, "-c", without_numba, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert decoder in done.stdout


def test_receive_says_how_far_off_the_recording_was_tuned():
    samples = samples_of(simulate(profile_for(2), max_cfo_hz=0))
    (samples * np.exp(-0.02j * np.pi * np.arange(len(samples)))).astype("c8").tofile("off.cf32")
    arguments = "receive off.cf32 --profile 2user --out off"
    assert re.search(r"carrier is -(99\.\d|100\.\d) kHz \(-17\.\d ppm\)", run(arguments).stdout)
    assert json.loads(run(f"{arguments} --json").stdout)["offset_hz"] == pytest.approx(
        -1e5, abs=500
    )


def test_users_vectors_come_back_as_their_mean():
    vectors = np.random.default_rng(0).uniform(-1, 1, (5, 40, 50))
    for device, (vector, dtype) in enumerate(
        zip(vectors, ["<f4", ">f8", "f2", "f8", "f8"], strict=True)
    ):
        np.save(f"{device}.npy", np.asarray(vector, dtype, order="F" if device == 3 else "C"))
    run("simulate 0.npy 1.npy 2.npy 3.npy 4.npy --profile 4user --out air --impair dc_offset=2")
    assert "Round 0: 2000 values, devices: 5" in run(RECEIVE).stdout
    np.testing.assert_array_equal(stored()["mean"], np.load("air.expected.npy"))
    np.testing.assert_allclose(stored()["mean"], vectors.mean(axis=0).reshape(-1), atol=1 / 127)


def test_simulated_captures_are_valid_sigmf_and_never_overwritten(tmp_path):
    run("simulate --profile 2user --out air.sigmf-data --values 100")
    recording = sigmf.fromfile("air.sigmf-meta")
    recording.validate()
    assert len(recording.read_samples()) == 640 + 80 * 513 + 160
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "will not be overwritten" in run("simulate --profile 2user --out air", status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_frame_reports(tmp_path):
    run("simulate --profile 4user --out air --values 3000")
    result = run(f"{RECEIVE} --verbose --json --report frames.jsonl")
    assert json.loads(result.stdout)["frames_accepted"] == 2
    assert result.stderr.count("slot 3: power") == 2
    reports = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    assert [(r["format_version"], r["index"], len(r["devices"])) for r in reports] == [
        (1, 0, 4),
        (1, 1, 4),
    ]
    assert "will not be overwritten" in run(f"{RECEIVE} --report frames.jsonl", status=2).stderr


@pytest.mark.parametrize(
    ("simulated", "received", "stage"),
    [
        ("--snr-db -15", "", "Lost at detection"),
        ("", "--format ci16", "Lost at detection"),
        ("", "--set frame.slots=6", "Lost at synchronization"),
        ("--snr-db 5", "", "Lost at decoding"),
        ("", "--set frame.symbols=486", "Lost at verification"),
        ("", "--set rounds.max_values=10", "Lost at assembly"),
    ],
)
def test_a_capture_that_does_not_decode_says_where_it_was_lost(simulated, received, stage):
    run(f"simulate --profile 4user --out air --values 3000 {simulated}")
    result = run(f"{RECEIVE} --json {received}", status=1)
    assert stage in result.stderr
    assert json.loads(result.stdout)["rounds"] == os.listdir("out") == []


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("receive none --profile 4user --out out", "cannot read none"),
        ("receive x.cf32 --profile 9user --out out", "neither a file nor a built-in"),
        ("receive x.cf32 --profile 4user --out x.cf32", "is a file"),
        ("receive x.cf32 --profile 4user --out x.cf32/sub", "cannot write"),
        ("receive x.cf32 --profile 4user --out out --threads 0", "receiver.threads must be"),
        ("receive x.cf32 --profile 4user --out out --backend cuda", "receiver.backend must be"),
        ("receive x.cf32 --profile 4user --out out --code conv --decoder fsjd", "use rsjd"),
        ("receive x.cf32 --profile 2user --out out --decoder bcjr", "change the code"),
        ("receive x.cf32 --profile 4user --out out --rate 1e6", "1 MS/s"),
        ("receive x.cf32 --profile 4user --out out --set slots", "KEY=VALUE"),
        ("simulate good.npy nan.npy --profile 2user --out air", "nan.npy holds nan at index 1"),
        ("simulate good.npy long.npy --profile 2user --out air", "long.npy has shape (3,)"),
        ("simulate x.cf32 --profile 2user --out air", "not a whole .npy file"),
        ("simulate pickle.npy --profile 2user --out air", "not a whole .npy file"),
        ("simulate good.npy --values 5 --profile 2user --out air", "generated vectors"),
        ("simulate --profile 2user --out air --snr-db nan", "snr_db must be"),
        ("simulate --profile 2user --out air --impair cfo=1", "unknown channel setting"),
        ("simulate --profile 2user --out air --values 10000000000", "over the limit"),
        ("simulate --profile 2user --out folder/", "not a folder"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, message):
    complex_noise(np.random.default_rng(0), 100).tofile("x.cf32")
    for name, values in {
        "good": [1, 2],
        "nan": [1, np.nan],
        "long": [1, 2, 3],
        "pickle": [{}],
    }.items():
        np.save(name, np.array(values))
    before = set(os.listdir())
    assert message in run(command, status=2).stderr
    assert set(os.listdir()) == before


@pytest.mark.parametrize("interrupt", [None, signal.SIGINT, signal.SIGTERM])
def test_standard_input_and_nothing_is_lost_to_a_signal(interrupt):
    air = simulate(profile_for(2))
    command = [
        *AIRCOMP,
        *["receive", "-", "--format", "cf32", "--profile", "2user", "--out", "out", "--verbose"],
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(np.pad(samples_of(air), 8).tobytes())
        process.stdin.flush()
        if interrupt:  # with the pipe open and silent
            assert any(b"frame 2" in line for line in process.stdout)
            process.send_signal(interrupt)
        else:
            process.stdin.close()
        assert process.wait(60) == 0
    np.testing.assert_array_equal(stored()["mean"], air.expected_mean())


def test_a_reader_that_leaves_costs_no_result():
    run("simulate --profile 4user --out air --values 3000")
    with subprocess.Popen([*AIRCOMP, *RECEIVE.split(), "-v"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    np.testing.assert_array_equal(stored()["mean"], np.load("air.expected.npy"))


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [*AIRCOMP, *["simulate", "--profile", "1user", "--out", "air"]]
    subprocess.run(command, stderr=theirs, check=True, env={**os.environ, "TERM": "xterm"})
    assert b"Simulating" in os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "aircomp", "receive", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert not any(library in imports for library in ("numpy", "numba", "rich", "yaml"))


def test_bench_judges_each_profile():
    results = json.loads(run("bench --profile 1user --profile 2user --frames 5 --json").stdout)[
        "results"
    ]
    assert [(r["profile"], r["frames_verified"]) for r in results] == [("1user", 5), ("2user", 5)]
    assert all(r["real_time"] == (r["speed"] >= 1) and r["latency_p99_ms"] > 0 for r in results)
    assert "no: " in run("bench --profile 2user --frames 2 --snr-db -20").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--devices 1025", "from 1 to 1024"),
        ("--scale 0", "the scale must lie"),
        (
            "--devices 1 --values 500000000 --set frame.symbols=27 --set frame.value_bits=16",
            "frames",
        ),
        ("--out taken", "will not be overwritten"),
        ("--out taken.expected.npy/air", "taken.expected.npy"),
    ],
)
def test_simulate_refuses_before_it_generates_vectors(options, message, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "aircomp.simulation.rounds.random_vectors", lambda *_: pytest.fail("too late")
    )
    (tmp_path / "taken.expected.npy").touch()
    assert message in run(f"simulate --profile 4user --out air {options}", status=2).stderr
