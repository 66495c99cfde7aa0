"""Counts wrong sums that pass verification, from whole frames and from corrupted SUM bits."""

import argparse

import numpy as np

from aircomp import Simulation, make_channel
from aircomp.payload.framing import split_vector
from aircomp.payload.quantizer import mean_of_levels
from aircomp.phy.uplink import frame_shape
from aircomp.simulation.rounds import random_vectors
from tests.helpers import SHORT_LAYOUT, profile_for, receive, summed_frame

VALUES = SHORT_LAYOUT.values_per_frame(8)


def whole_frames(frames):
    """One-codeword frames of 1 to 4 users, from hopeless to marginal."""
    points = [
        (users, 2.6 * users - 2.5 + offset) for users in range(1, 5) for offset in range(-2, 3)
    ]
    sent = verified = partial = wrong = 0
    for seed, (users, snr_db) in enumerate(points):
        profile = profile_for(users, 27, threads=1)
        vectors = random_vectors(users, max(frames // len(points), 1) * VALUES - 5, seed)
        air = Simulation(vectors, profile, make_channel("indoor", snr_db=snr_db), seed=seed)
        aggregates, reports = receive(air, profile)
        accepted = [report for report in reports if report.stage == "accepted"]
        expected = mean_of_those_heard(vectors, air.scale, seed, accepted)
        wrong += sum(int(np.sum((a.mean != expected) & a.verified)) for a in aggregates)
        sent, verified = sent + air.frames, verified + len(accepted)
        partial += sum(len(report.devices) < users for report in accepted)
    return f"{sent} frames, {verified} verified ({partial} lack a device), {wrong} wrong values"


def mean_of_those_heard(vectors, scale, seed, reports):
    """A device that is too faint counts as noise, and the mean is then over the others."""
    same = {"layout": SHORT_LAYOUT, "value_bits": 8, "scale": scale, "round_id": 0, "group": 0}
    levels = [list(split_vector(v, slot=slot, seed=seed, **same)) for slot, v in enumerate(vectors)]
    mean = np.full(len(vectors[0]), np.nan, np.float32)
    for report in reports:
        sums = sum(levels[device.slot][report.index][1] for device in report.devices)
        mean[report.index * VALUES :][:VALUES] = mean_of_levels(sums, len(report.devices), scale, 8)
    return mean


def corrupt(truth, users, kind, rng):
    bits = truth.copy()
    start = rng.integers(len(bits) - 660)
    if kind == 0:  # a few bits one device off
        places = rng.integers(len(bits) - 8, size=rng.integers(1, 9))
        bits[places] = np.where(bits[places] > 0, bits[places] - 1, 1)
    elif kind == 1:  # errors that a plain checksum would miss
        other = start + rng.integers(1, 600)
        bits[[start, other]] = bits[[other, start]]
    elif kind == 2:  # a lost codeword
        bits[start : start + 648] = rng.integers(0, users + 1, 648)
    else:  # nothing right but the header
        bits[144:] = rng.integers(0, users + 1, len(bits) - 144, dtype=np.uint8)
    return bits


def corrupted_patterns(patterns):
    rng, tried, passed = np.random.default_rng(0), 0, 0
    layout = frame_shape(8, 513).layout
    while tried < patterns:
        users = int(rng.integers(1, 9))
        truth, _ = summed_frame(rng, tuple(range(users)), layout, length=1516)
        for attempt in range(100):
            bits = corrupt(truth, users, attempt % 4, rng)
            if not np.array_equal(bits[:-40], truth[:-40]):
                tried, passed = tried + 1, passed + layout.sum_check_holds(bits)
    return f"{tried} corrupted patterns, {passed} passed the sum check"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--patterns", type=int, default=1_000_000)
    arguments = parser.parse_args(argv)
    print(corrupted_patterns(arguments.patterns), flush=True)
    print(whole_frames(arguments.frames))


if __name__ == "__main__":
    main()
