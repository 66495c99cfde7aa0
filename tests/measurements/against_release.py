"""Speed or sensitivity against an earlier revision, on the same samples and in the same run.

Each frame is a round of its own, over the indoor channel and back to back. The two receivers take
turns, so that a machine whose speed drifts slows both alike.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from aircomp import load_profile
from aircomp.trials.realtime import busy_air
from tests.benchmarks.compare import build_revision, environment_of, require_own_package
from tests.helpers import ROOT
from tests.measurements.sensitivity import crossing

SPEED_SNR_DB = {1: 4, 2: 6, 3: 10, 4: 12, 5: 15, 6: 18, 7: 21, 8: 24}
THRESHOLD_DB = {1: 0.8, 2: 4.2, 3: 6.7, 4: 8.7, 5: 10.9, 6: 13.4, 7: 16.1, 8: 18.8}
CONVOLUTIONAL_EXTRA_DB = 4


class Worker:
    def __init__(self, tree, stack):
        require_own_package(tree)
        command = [sys.executable, "-P", Path(__file__).with_name("release_worker.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = stack.enter_context(
            subprocess.Popen(command, env=environment_of(tree), **pipes)
        )

    def start(self, path, settings):
        print(json.dumps([str(path), settings]), file=self._process.stdin, flush=True)

    def result(self):
        """The seconds taken, and the rounds that were delivered with every device in them."""
        return json.loads(self._process.stdout.readline())

    def receive(self, path, settings):
        self.start(path, settings)
        return self.result()


def write_air(folder, settings, frames, snr_db):
    """The file, and its seconds of air."""
    for earlier in folder.glob("air*.npy"):
        earlier.unlink()
    profile = load_profile("1user", settings)
    samples, path = (
        busy_air(profile, frames, snr_db),
        folder / f"air{profile.frame.slots}_{snr_db}.npy",
    )
    np.save(path, samples)
    return path, len(samples) / profile.radio.sample_rate


def speed(old, new, settings, folder, arguments):
    users, is_convolutional = settings["frame.slots"], settings.get("frame.code") == "conv"
    snr_db = SPEED_SNR_DB[users] + CONVOLUTIONAL_EXTRA_DB * is_convolutional
    path, air_seconds = write_air(folder, settings, arguments.frames, snr_db)
    runs = [(old, 1), (new, 1), (new, 2)]
    turns, stolen = [], []
    for _ in range(arguments.repeats + 1):
        turns.append([])
        for worker, threads in runs:
            began = stolen_seconds()
            turns[-1].append(worker.receive(path, settings | {"receiver.threads": threads}))
        stolen.append((stolen_seconds() - began) / turns[-1][-1][0])
    before, one, two = np.array([[seconds for seconds, _ in turn] for turn in turns[1:]]).T
    median, verified = statistics.median, [len(rounds) for _, rounds in turns[0]]
    gains = (
        f"{gain - 1:.0%} ({lost:.0%})" for gain, lost in zip(one / two, stolen[1:], strict=True)
    )
    return (
        f"{snr_db} dB: {median(before) / arguments.frames * 1e3:.2f} ms a frame before, "
        f"{median(one) / arguments.frames * 1e3:.2f} now: {median(before / one):.2f} times as fast"
        f"; {air_seconds / median(one):.2f} and {air_seconds / median(two):.2f} times the air; "
        f"{verified[0]} and {verified[1]} verified\n  a second thread adds "
        f"{median(one / two) - 1:.0%}; each run, with what the host took away: {', '.join(gains)}"
    )


def stolen_seconds():
    """How long a virtual machine's cores have waited for real ones."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0


def sensitivity(old, new, settings, folder, arguments):
    points, target = {}, 0.9 * arguments.frames

    def measure(snr_db):
        path, _ = write_air(folder, settings, arguments.frames, snr_db)
        for worker in (old, new):
            worker.start(path, settings | {"receiver.threads": 1})
        before, now = (set(worker.result()[1]) for worker in (old, new))
        counts = len(before), len(now), len(before - now), len(now - before)
        points[snr_db] = dict(
            zip(("before", "now", "only before", "only now"), counts, strict=True)
        )

    def passes(snr_db):
        return [points[snr_db][side] >= target for side in ("before", "now")]

    low = high = THRESHOLD_DB[settings["frame.slots"]]
    measure(low)
    while any(passes(low)):
        measure(low := round(low - 0.4, 1))
    while not all(passes(high)) and high - low < 4:
        measure(high := round(high + 0.4, 1))
    before, now = (crossing(points, side, target) for side in ("before", "now"))
    lines = [f"  {snr_db:g} dB: {points[snr_db]}" for snr_db in sorted(points)]
    return "\n".join([f"90 % at {before:.2f} dB before, {now:.2f} dB now", *lines])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["speed", "sensitivity"])
    parser.add_argument("--revision", default="e453678")
    parser.add_argument("--built", type=Path, help="a built checkout of it, to save building one")
    parser.add_argument("--users", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    arguments = parser.parse_args(argv)
    chosen = {"receiver.backend": "native"} | dict(pair.split("=") for pair in arguments.set)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        if not arguments.built:
            build_revision(arguments.revision, folder)
        old, new = (Worker(tree.resolve(), stack) for tree in (arguments.built or folder, ROOT))
        study = speed if arguments.study == "speed" else sensitivity
        for users in arguments.users:
            result = study(old, new, chosen | {"frame.slots": users}, folder, arguments)
            print(f"{users} users, {result}", flush=True)


if __name__ == "__main__":
    main()
