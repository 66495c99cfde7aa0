"""One thread's time: cycles a sample in each stage, and the share that holds the GIL."""

import argparse
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

from aircomp import Receiver, load_profile
from aircomp._ext import dsp, ldpc
from aircomp.trials.realtime import busy_air, in_reads, operating_snr_db
from tests.measurements.edge_cost import clock_hertz

# The kernels that release the GIL. NumPy's brief releases count as held.
FRONT_END = "remove_dc", "remove_tones", "find_peaks", "demodulate", "estimate"
REFITTING = "correlate", "fit_gains", "smooth_phases"
DECODING = [(dsp, name) for name in ("decode_cheaply", "expand_gains", *REFITTING)]
DECODING += [(ldpc, "decode")]
# The arithmetic and shuffles that each kernel does on single floats, for each sample of a frame.
OPERATIONS = {
    "remove_dc": lambda users: 2 * 4,  # centre, sum, square and subtract
    "find_peaks": lambda users: 2 * 4 + 9 + 5 * users**2 * 9000 / 42_000,  # screen, correlate
    "demodulate": lambda users: 2 * 2 + (1100 + 4 * (128 + 96) + 96) / 80,  # peak, FFT, transposes
    "estimate": lambda users: (
        (8192 * 40 + 2052 * 60 + users * 62_000) / 42_000
    ),  # search, fit, smooth
}
LANES = {"avx512": 16, "avx2": 8, "baseline": 4}
VECTORS_A_CYCLE = 2


def seconds_in_kernels(receiver, samples):
    """By kernel, and under "all" for the whole receiver."""
    seconds = Counter()

    def timed(name, kernel):
        def run(*arguments):
            began = time.perf_counter()
            result = kernel(*arguments)
            seconds[name] += time.perf_counter() - began
            return result

        return run

    with ExitStack() as stack:
        for module, name in [(dsp, name) for name in FRONT_END] + DECODING:
            kernel = timed(name if name in FRONT_END else "decode", getattr(module, name))
            stack.enter_context(patch.object(module, name, kernel))
        timed("all", lambda: sum(1 for _ in receiver.receive(in_reads(samples))))()
    return seconds


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args(argv)
    hertz = clock_hertz(200)
    print(f"clock: {hertz / 1e9:.2f} GHz; cycles a sample, with the core's limit in brackets")
    for users in arguments.users:
        settings = {"frame.slots": users, "receiver.threads": 1, "receiver.backend": "native"}
        profile = load_profile("1user", settings)
        receiver = Receiver(profile)
        samples = busy_air(profile, arguments.frames, operating_snr_db(profile))
        runs = [seconds_in_kernels(receiver, samples) for _ in range(arguments.repeats)]
        seconds = sorted(runs, key=lambda run: run["all"])[len(runs) // 2]
        total, parts = seconds.pop("all"), []
        for name, own in seconds.items():
            parts.append(f"{name} {own * hertz / len(samples):.1f}")
            if name in OPERATIONS:
                at_once = VECTORS_A_CYCLE * LANES[receiver.decoder.detail]
                parts[-1] += f" ({OPERATIONS[name](users) / at_once:.1f})"
        held = total - seconds.total()
        print(
            f"{users} users: {', '.join(parts)}, Python {held * hertz / len(samples):.1f}; "
            f"the GIL is held for {held / total:.0%} of {total / arguments.frames * 1e3:.2f} ms"
        )


if __name__ == "__main__":
    main()
