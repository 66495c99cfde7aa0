"""Helpers that the tests, benchmarks and measurements share."""

import fcntl
import os
import runpy
import shutil
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

import aircomp
from aircomp.payload.layout import Header
from aircomp.payload.quantizer import mean_of_levels
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import frame_shape, modulate
from aircomp.receiver.genie import true_look
from aircomp.simulation.collision import collide
from aircomp.simulation.rounds import levels_of, random_vectors

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("AIRCOMP_TEST_DATA", ROOT.parent / "shared" / "data"))
ALL_CODES = [(n, rate) for n in (648, 1296, 1944) for rate in ("1/2", "2/3", "3/4", "5/6")]
UPLINK_CAPTURES = [
    "1user_ldpc_6db",
    "2user_ldpc_8db",
    "3user_ldpc_11db",
    "4user_ldpc_13db",
    "4user_ldpc_slot0_silent",
]


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def reference_data(name):
    if not (DATA / name).exists():
        unavailable(f"the reference file {name} is missing; set AIRCOMP_TEST_DATA")
    return DATA / name


def tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def build_once(product, sources, build):
    """Calls `build` if `product` is out of date. Parallel workers wait for the first."""
    product.parent.mkdir(parents=True, exist_ok=True)
    with open(product.with_name(f"{product.name}.lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        newest = max(path.stat().st_mtime for path in sources)
        if not product.exists() or product.stat().st_mtime < newest:
            build()


def opencl_device():
    try:
        from aircomp.decoders.opencl.devices import matching_devices

        return matching_devices("auto")[0]
    except (ImportError, aircomp.InputError) as error:
        return unavailable(f"OpenCL is not set up: {error}")


def profile_for(slots, symbols=513, code="ldpc", *, frame=None, **receiver):
    receiver = {"backend": "native", **receiver}
    frame = {"slots": slots, "symbols": symbols, "code": code, **(frame or {})}
    overrides = {f"receiver.{name}": value for name, value in receiver.items()}
    overrides |= {f"frame.{name}": value for name, value in frame.items()}
    return aircomp.load_profile("1user", overrides)


def version_2(slots, symbols=513, modulation="bpsk", rate="1/2", **receiver):
    frame = {"version": 2, "modulation": modulation, "rate": rate}
    return profile_for(slots, symbols, frame=frame, **receiver)


def simulate(profile, frames=3, devices=None, seed=0, round_id=0, preset="indoor", **channel):
    """A round whose last frame is not quite full."""
    capacity = shape_of(profile).layout.values_per_frame(profile.frame.value_bits)
    vectors = random_vectors(devices or profile.frame.slots, frames * capacity - 5, seed)
    air = aircomp.make_channel(preset, **{"snr_db": 25, **channel})
    return aircomp.Simulation(vectors, profile, air, seed=seed, round_id=round_id)


def samples_of(simulation):
    return np.concatenate(list(simulation))


def receive(samples, profile):
    """The aggregates, and each frame's report."""
    reports = []
    return list(aircomp.Receiver(profile).receive(samples, on_frame=reports.append)), reports


def whole_frames(reports, devices):
    """How many were accepted with every device in them."""
    accepted = (report for report in reports if report.stage == "accepted")
    return sum(sum(device.decoded for device in report.devices) == devices for report in accepted)


def wrong_values(aggregates, reports, simulation):
    """Of one group: verified values whose mean or count is not that of the devices reported."""
    wrong, levels = 0, cache(partial(levels_of, simulation))
    for aggregate in aggregates:
        mean, count = np.full_like(aggregate.mean, np.nan), np.zeros_like(aggregate.count)
        for report in (report for report in reports if report.stage == "accepted"):
            own = [levels(device.slot)[report.index] for device in report.devices if device.decoded]
            span = slice(report.index * len(levels(0)[0]), (report.index + 1) * len(levels(0)[0]))
            mean[span] = mean_of_levels(sum(own), len(own), simulation.scale, aggregate.value_bits)
            count[span] = len(own)
        is_wrong = (aggregate.mean != mean) | (aggregate.count != count)
        wrong += int(np.sum(is_wrong & aggregate.verified))
    return wrong


def complex_noise(rng, shape, variance=1.0):
    parts = rng.standard_normal((*np.atleast_1d(shape), 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(np.sqrt(variance / 2))


def random_messages(rng, code, shape):
    bits = rng.integers(0, 2, (*shape, code.k), dtype=np.uint8)
    if isinstance(code, aircomp.ConvolutionalCode):
        bits[..., -6:] = 0
    return bits


def collided_codewords(code, users, snr_db, words, seed=0, random_phases=True):
    """Symbols, gains, noise variance and the true source bits, for unit gains."""
    rng = np.random.default_rng(seed)
    bits = random_messages(rng, code, (words, users))
    turns = rng.random((words, users, code.n)) * random_phases
    gains = np.exp(2j * np.pi * turns).astype(np.complex64)
    noise = users / 10 ** (snr_db / 10)
    signal = (gains * (2 * code.encode(bits).astype(np.float32) - 1)).sum(axis=1)
    return signal + complex_noise(rng, signal.shape, noise), gains, noise, bits


def header_for(slot, **changes):
    fields = {"value_bits": 8, "round_id": 7, "group": 0, "index": 0, "length": 40, "scale": 0.5}
    return Header(**{**fields, "slots": (slot,), "clipped": 0, **changes})


SHORT_LAYOUT = frame_shape(8, 27).layout


def summed_frame(rng, slots, layout=SHORT_LAYOUT, **changes):
    """The SUM bits of one frame from each of `slots`, and each device's levels."""
    header = header_for(0, **changes)
    count = min(header.length, layout.values_per_frame(header.value_bits))
    levels = rng.integers(0, 2**header.value_bits - 1, (len(slots), count), dtype=np.int32)
    frames = [
        layout.pack(header_for(s, **{"marks": (0xC0FFEE00 + s,), **changes}), q)
        for s, q in zip(slots, levels, strict=True)
    ]
    return np.sum(frames, axis=0, dtype=np.uint8), levels


def indoor_frame(code, users, snr_db, seed=0):
    """Symbols, gains, noise variance and the true SUM bits of one 513-symbol frame."""
    rng, shape = np.random.default_rng(seed), frame_shape(users, 513)
    bits = random_messages(rng, code, (users, 48 * 513 // code.n))
    waveforms = {slot: modulate(code.encode(bits[slot]), slot, shape) for slot in range(users)}
    collision = collide(waveforms, aircomp.make_channel("indoor", snr_db=snr_db), 10e6, rng)
    truth = true_look(collision, shape)
    symbols = truth.spectra.data.reshape(-1, code.n)
    return symbols, truth.model.gains(shape, code.n), truth.model.noise, bits.sum(axis=0)


def install_parts(folder, monkeypatch, **targets_by_kind):
    """Lays out a package's entry points as pip does."""
    info = folder / f"parts_{folder.name}-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: parts_{folder.name}\nVersion: 1")
    groups = (
        f"[aircomp.{kind}]\n" + "".join(f"{name} = {to}\n" for name, to in targets.items())
        for kind, targets in targets_by_kind.items()
    )
    (info / "entry_points.txt").write_text("".join(groups))
    monkeypatch.syspath_prepend(folder)


def own_part_example(name, run=False):
    path = str(ROOT / "examples" / "own_parts" / f"own_{name}.py")
    return runpy.run_path(path, run_name="__main__" if run else None)
