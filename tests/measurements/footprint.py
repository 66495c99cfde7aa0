"""Peak memory of `aircomp receive` as a capture grows tenfold, and start-up times."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time


def run(folder, arguments):
    """Seconds, and peak resident megabytes."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "aircomp", *arguments.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"aircomp {arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"tiny": 1, "short": arguments.frames, "long": 10 * arguments.frames}
        for name, frames in sizes.items():
            run(
                folder,
                f"simulate --profile 4user --out {name} --values {1516 * frames} --snr-db 12",
            )
        for label, command in {
            "--help": "--help",
            "receive": "receive tiny --profile 4user --out out",
        }.items():
            seconds = [run(folder, command)[0] for _ in range(arguments.repeats + 1)][1:]
            print(f"{label}: {statistics.median(seconds):.2f} s")
        short, long = (
            run(folder, f"receive {n} --profile 4user --out out")[1] for n in ("short", "long")
        )
    aggregate_growth = 1516 * 9 * arguments.frames * (4 + 2 + 1 + 4) / 2**20
    print(f"{arguments.frames} frames: {short:.0f} MB; ten times as many: {long / short:.2f}x")
    print(f"the longer aggregate and its sums account for {aggregate_growth:.0f} MB of that")


if __name__ == "__main__":
    main()
