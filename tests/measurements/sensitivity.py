"""The SNR at which 90 % of frames verify with every device: blind receiver, indoor channel."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import count, pairwise

import numpy as np

from aircomp import Receiver
from aircomp.receiver.genie import receive_as_genie
from aircomp.receiver.reports import report_on
from aircomp.simulation.rounds import collisions_of
from tests.helpers import profile_for, simulate, whole_frames, wrong_values

STEP_DB = 0.5
# Name: users, the SNR to start from, changes to the channel, and any to the profile.
STUDIES = {
    "users": {f"{m} users": (m, snr, {}) for m, snr in {1: 1, 2: 4.5, 3: 7.5, 4: 9.5}.items()},
    "versions": {
        f"{m} users, version {version}, {symbols} symbols": (
            *(m, snr, {}),
            {"symbols": symbols, "frame": {"version": version}},
        )
        for m, snr in {1: 1, 2: 4, 3: 6.5, 4: 8.5}.items()
        for version, symbols in ((1, 513), (2, 513), (2, 486))
    },
    "many-users": {f"{m} users": (m, snr, {}) for m, snr in {5: 11, 6: 13, 7: 15, 8: 17}.items()},
    "rsjd": {
        f"{m} users": (m, snr, {}, {"code": "conv", "decoder": "rsjd"})
        for m, snr in {2: 8, 3: 10.5, 4: 12.5}.items()
    },
    "other-decoders": {
        f"{m} users, {code} {decoder}": (m, snr, {}, {"code": code, "decoder": decoder})
        for m, snr, code, decoder in [
            (1, 4.5, "conv", "fsjd"),
            (2, 8, "conv", "fsjd"),
            (2, 8, "conv", "bcjr"),
            (2, 9.5, "conv", "psud"),
            (2, 6, "ldpc", "psud"),
            (4, 13.5, "ldpc", "psud"),
        ]
    },
    "impairments": {
        "none": (4, 8.5, {}),
        "6 dB power imbalance": (4, 10.5, {"power_imbalance_db": 6}),
        "100 ns delay spread": (4, 8.5, {"delay_spread_ns": 100}),
        "IQ imbalance of 0.5 dB, 3 degrees": (4, 8.5, {"iq_gain_db": 0.5, "iq_phase_deg": 3}),
        "8-bit samples": (4, 8.5, {"adc_bits": 8}),
    },
}


def measure_point(users, snr_db, frames, channel, settings):
    """Every SNR uses the same seed, so that points differ only in the noise's strength."""
    profile = profile_for(users, threads=1, **settings)
    air = simulate(profile, frames, snr_db=snr_db, **channel)
    told = []

    def samples():
        for collision in collisions_of(air):
            (checked,) = receive_as_genie([collision], profile)
            told.append(report_on(checked, profile.radio.sample_rate))
            yield collision.samples

    receiver, reports = Receiver(profile), []
    aggregates = list(receiver.receive(samples(), on_frame=reports.append))
    return {
        "detected": receiver.counts.frames_detected,
        "synchronized": receiver.counts.frames_synchronized,
        "verified": whole_frames(reports, users),
        "first attempt": whole_frames([r for r in reports if r.reestimations == 0], users),
        "genie": whole_frames(told, users),
        "wrong values": wrong_values(aggregates, reports, air),
    }


def crossing(points, key, target):
    for (low, below), (high, above) in pairwise((snr, points[snr][key]) for snr in sorted(points)):
        if below < target <= above:
            return low + (high - low) * (target - below) / (above - below)
    return np.nan


def study(name, frames, users, start_db, channel, settings=None):
    points, target = {}, 0.9 * frames
    for direction in (-1, 1):
        for snr_db in count(start_db, direction * STEP_DB):
            if snr_db not in points:
                points[snr_db] = measure_point(users, snr_db, frames, channel, settings or {})
            reached = [points[snr_db][key] >= target for key in ("verified", "genie")]
            if (all(reached) if direction > 0 else not any(reached)) or abs(snr_db - start_db) > 8:
                break
    lines = [f"  {snr_db:g} dB: {points[snr_db]}" for snr_db in sorted(points)]
    blind, genie = (crossing(points, key, target) for key in ("verified", "genie"))
    return "\n".join([f"{name}: 90 % at {blind:.2f} dB, genie {genie:.2f} dB", *lines])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--frames", type=int, default=1000)
    arguments = parser.parse_args(argv)
    with ProcessPoolExecutor() as pool:
        cases = STUDIES[arguments.study].items()
        for job in [pool.submit(study, name, arguments.frames, *case) for name, case in cases]:
            print(job.result(), flush=True)


if __name__ == "__main__":
    main()
