"""A passive daemon on four-user frames that a SoapySDR driver delivers at 10 MS/s, for long."""

import argparse
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from itertools import combinations
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import aircomp
from aircomp.payload.quantizer import mean_of_levels
from aircomp.phy.transmitter import shape_of
from aircomp.simulation.rounds import levels_of, random_vectors
from tests.helpers import complex_noise
from tests.measurements.testbed import VALUES_A_FRAME
from tests.soapy import device_string, install_plugin

RATE, ROUNDS = 10e6, 16
PROFILE = aircomp.load_profile("4user")


def write_loop(path, frames, duty):
    """Gives each round's scale and devices' levels, and the samples from one frame to the next."""
    channel, truths = aircomp.make_channel("indoor", snr_db=12), []
    rng = np.random.default_rng(0)
    period = max(round(shape_of(PROFILE).samples / duty), shape_of(PROFILE).samples + 160)
    with open(path, "wb") as file:
        for number in range(ROUNDS):
            vectors = random_vectors(4, frames * VALUES_A_FRAME, number)
            air = aircomp.Simulation(vectors, PROFILE, channel, round_id=number)
            truths.append((air.scale, np.array([np.hstack(levels_of(air, d)) for d in range(4)])))
            for chunk in air:  # it begins with noise alone, whose level fills the pause
                pause = complex_noise(rng, period - len(chunk), chunk[:60].var())
                np.concatenate([pause, chunk]).tofile(file)
    return truths, period


def count_wrong(aggregate, scale, levels):
    """Values that arrived, and are not the mean of any `count` of the devices."""
    is_wrong = aggregate.count > 0
    for count in range(len(levels), 0, -1):
        for devices in combinations(levels, count):
            if (is_open := is_wrong & (aggregate.count == count)).any():
                mean = mean_of_levels(sum(devices), count, scale, aggregate.value_bits)
                is_wrong &= ~(is_open & (aggregate.mean == mean.astype(np.float32)))
    return int(is_wrong.sum())


def megabytes(process, field):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / 1e6


def frame_latency_ms(url, share):
    """The upper edge of the daemon's histogram bucket that holds that quantile."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{url}/metrics"
    ) as page:
        families = text_string_to_metric_families(page.read().decode())
    (family,) = (f for f in families if f.name == "aircomp_frame_latency_seconds")
    buckets = [(float(s.labels["le"]), s.value) for s in family.samples if "le" in s.labels]
    return 1e3 * next(edge for edge, count in buckets if count >= share * buckets[-1][1])


def soak(folder, seconds, frames, duty):
    install_plugin()
    truths, period = write_loop(folder / "air.cf32", frames, duty)
    settings = {
        "radio.device": device_string("player", play=folder / "air.cf32"),
        "rounds.devices": 4,
        "daemon.round_timeout": 0.5,
        "daemon.keep_rounds": 500,
    }
    command = [sys.executable, "-m", "aircomp", "daemon", "--profile=4user", "--listen=127.0.0.1:0"]
    command += [f"--out={folder / 'out'}", *(f"--set={k}={v}" for k, v in settings.items())]
    with open(folder / "log", "w") as log, subprocess.Popen(command, stderr=log) as daemon:
        try:
            while not (ready := re.search(r"Ready on (\S+),", (folder / "log").read_text())):
                assert daemon.poll() is None, (folder / "log").read_text()
                time.sleep(0.05)
            watch(daemon, ready[1], folder / "out", seconds, truths, frames * period)
        finally:
            daemon.send_signal(signal.SIGTERM)
    print(f"exit status {daemon.returncode}")


def watch(daemon, url, out, seconds, truths, round_samples):
    client, began = aircomp.Client(url), time.monotonic()
    memory, latencies, checked, wrong = [], [], 0, 0
    for name, record in client.events():
        now = time.monotonic()
        if name == "round" and record["file"]:
            found = aircomp.Aggregate.load(out / record["file"])
            arrived = found.count > 0
            checked += int(arrived.sum())
            wrong += count_wrong(found, *truths[found.round_id])
            if arrived.all():  # the player's clock is this one, so this includes every delay
                last_sample = (found.round_id + 1) * round_samples - 80
                latencies.append((now * RATE - last_sample) % (ROUNDS * round_samples) / RATE)
        if now - began >= seconds * (len(memory) + 1) / 10:
            memory.append(round(megabytes(daemon, "VmRSS")))
        if now - began >= seconds + (0 if checked else 30):  # a short run waits for one round
            break
    status = client.status()
    frames, radio = status["frames"], status["radio"]
    share = shape_of(PROFILE).samples / (radio["samples"] + radio["samples_lost"])
    print(f"{status['decoder']}\nframes: {frames}\nradio: {radio}\nrounds: {status['rounds']}")
    whole = frames["accepted"] - status["room"]["partial_frames"]
    print(
        f"duty cycle: {frames['detected'] * share:.1%} offered, {whole * share:.1%} accepted whole"
    )
    print(f"memory at each tenth: {memory} MB, peak {megabytes(daemon, 'VmHWM'):.0f} MB")
    p50, p99 = (frame_latency_ms(url, quantile) for quantile in (0.5, 0.99))
    print(f"frame latency: p50 under {p50:g} ms, p99 under {p99:g} ms")
    if latencies:
        p50, p99 = 1e3 * np.percentile(latencies, [50, 99])
        print(f"last sample to a stored round's event: p50 {p50:.1f} ms, p99 {p99:.1f} ms")
    print(f"{wrong} wrong values of {checked}")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--frames", type=int, default=25, help="in each round")
    parser.add_argument("--duty", type=float, default=1, help="the share of the air that is frames")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        soak(Path(folder), 60 * arguments.minutes, arguments.frames, arguments.duty)


if __name__ == "__main__":
    main()
