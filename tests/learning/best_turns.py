"""Whether `orthogonal` finds its best mode: its rate, and then that of each fixed mode near it."""

import argparse

from aircomp.learning.airtime.compare import ways_to_take_turns
from aircomp.learning.airtime.measure import measure, random_levels


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[4, 7, 11, 16])
    parser.add_argument("--devices", type=int, default=4)
    parser.add_argument("--values", type=int, default=100_000)
    arguments = parser.parse_args(argv)
    levels = random_levels(arguments.devices, arguments.values)
    for snr_db in arguments.snr_db:
        for way in ways_to_take_turns(snr_db, arguments.values):
            point = measure("", snr_db, levels, way | {"threads": 1})
            print(f"{snr_db:g} dB, {point.mode}: {point.megabits_per_second:.2f} Mb/s", flush=True)


if __name__ == "__main__":
    main()
