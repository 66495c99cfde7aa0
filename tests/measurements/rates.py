"""Version 2's modulations and rates through the blind receiver, on the indoor channel."""

import argparse
import math

from tests.helpers import version_2
from tests.measurements.room import outcome
from tests.measurements.sensitivity import STEP_DB, crossing

MARGIN_DB = 1.5
# Each device's SNR at which 95 % of 1296-bit codewords decode when the channel is known.
KNOWN_CHANNEL_DB = {
    "2-bpsk-1/2": 1,
    "4-bpsk-1/2": 2.5,
    "2-qpsk-1/2": 5,
    "4-bpsk-2/3": 6,
    "6-bpsk-1/2": 5.2,
    "4-bpsk-3/4": 8.5,
    "2-qpsk-3/4": 11,
    "6-bpsk-2/3": 9.2,
    "6-bpsk-5/6": 13.7,
    "8-bpsk-3/4": 15,
}


def measure(name, device_snr_db, arguments):
    devices, modulation, rate = name.split("-")
    profile = version_2(int(devices), arguments.symbols, modulation, rate, threads=1)
    snr_db = device_snr_db + 10 * math.log10(int(devices))
    return outcome(profile, arguments.frames, arguments.seed, snr_db=snr_db)


def snr_for_nine_in_ten(name, start_db, whole, arguments):
    """Steps towards it from a point that is known. NaN if it is over 8 dB away."""
    target, snr_db = 0.9 * arguments.frames, start_db
    points, is_above = {start_db: {"whole": whole}}, whole >= target
    while (points[snr_db]["whole"] >= target) == is_above and abs(snr_db - start_db) < 8:
        snr_db += -STEP_DB if is_above else STEP_DB
        points[snr_db] = {"whole": measure(name, snr_db, arguments).whole}
    return crossing(points, "whole", target)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=KNOWN_CHANNEL_DB, default=KNOWN_CHANNEL_DB)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--symbols", type=int, default=486, help="513 gives the 1296-bit codes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threshold", action="store_true", help="also find the 90 %% point")
    arguments = parser.parse_args(argv)
    print(f"of {arguments.frames} frames; SNRs are of one device")
    for name in arguments.only:
        snr_db = KNOWN_CHANNEL_DB[name] + MARGIN_DB
        found = measure(name, snr_db, arguments)
        line = f"{name} at {snr_db:4.1f} dB: {found}"
        if arguments.threshold:
            line += f"; 90 % at {snr_for_nine_in_ten(name, snr_db, found.whole, arguments):.2f} dB"
        print(line, flush=True)


if __name__ == "__main__":
    main()
