"""The SNR of each device at which 90 % of frames verify, for the modes of adaptive rounds.

It prints aircomp/mac/adaptive/thresholds.txt. Each figure is the mean of a staircase: a little
lower after a frame that verifies whole, and nine times as much higher after one that does not.
"""

import argparse
import math
from fractions import Fraction

import numpy as np

from aircomp import Receiver
from aircomp.profile.schema import LAYERS, MAX_LAYERS
from tests.helpers import simulate, version_2, whole_frames

RATES = "1/2", "2/3", "3/4", "5/6"
STEP_DB = 0.07


def first_guess(devices, modulation, rate):
    bits = devices * LAYERS[modulation] * float(Fraction(rate))
    return 10 * math.log10((2**bits - 1) / devices) + 0.5 + 7 * float(Fraction(rate))


def threshold(devices, modulation, rate, frames, symbols):
    profile = version_2(devices, symbols, modulation, rate, threads=1, reestimations=1)
    receiver, snr_db, visited = Receiver(profile), first_guess(devices, modulation, rate), []
    for seed in range(frames):
        air = simulate(profile, 1, seed=seed, snr_db=snr_db + 10 * math.log10(devices))
        reports = []
        list(receiver.receive(air, on_frame=reports.append))
        step = STEP_DB * (2 if seed < frames // 4 else 1)
        snr_db += -step if whole_frames(reports, devices) else 9 * step
        visited.append(snr_db)
    return float(np.mean(visited[frames // 4 :]))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=120)
    parser.add_argument("--symbols", type=int, default=243)
    parser.add_argument("--layers", type=int, default=MAX_LAYERS, help="at most")
    arguments = parser.parse_args(argv)
    for modulation, layers in LAYERS.items():
        for devices in range(1, arguments.layers // layers + 1):
            size = arguments.frames, arguments.symbols
            row = (f"{threshold(devices, modulation, rate, *size):5.1f}" for rate in RATES)
            print(f"{modulation:5} {devices}", *row, flush=True)


if __name__ == "__main__":
    main()
