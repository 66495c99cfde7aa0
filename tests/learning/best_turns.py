"""Whether `orthogonal` finds its best mode: its rate beside that of each fixed mode near it.

A fixed mode gets the same frames and repeats, and needs no roll call.
"""

import argparse

from aircomp import load_profile
from aircomp.learning.airtime.measure import measure, random_levels
from aircomp.mac.adaptive.modes import thresholds
from aircomp.profile.loading import with_overrides

BELOW_DB, ABOVE_DB = 4.5, 2.0  # the thresholds that are tried, around the SNR


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[4, 7, 11, 16])
    parser.add_argument("--devices", type=int, default=4)
    parser.add_argument("--values", type=int, default=100_000)
    arguments = parser.parse_args(argv)
    levels = random_levels(arguments.devices, arguments.values)
    for snr_db in arguments.snr_db:
        links = {"orthogonal": {"link": "orthogonal"}}
        for mode, needed_db in thresholds().items():
            if mode.devices == 1 and -BELOW_DB <= needed_db - snr_db <= ABOVE_DB:
                fixed = {"frame.modulation": mode.modulation, "frame.rate": mode.rate}
                profile = with_overrides(load_profile("adaptive"), fixed)
                links[f"{mode.modulation} {mode.rate}"] = {"link": "tdma", "profile": profile}
        for name, settings in links.items():
            point = measure(name, snr_db, levels, settings | {"threads": 1})
            print(
                f"{snr_db:g} dB, {name}: {point.megabits_per_second:.2f} Mb/s, "
                f"{point.frames_failed} of {point.frames_sent} frames failed {point.mode}",
                flush=True,
            )


if __name__ == "__main__":
    main()
