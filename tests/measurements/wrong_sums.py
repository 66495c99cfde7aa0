"""Counts wrong sums that pass verification: in frames, corrupted bits and failed decodings."""

import argparse
import itertools

import numpy as np

from aircomp import LdpcCode, make_decoder
from aircomp.decoders.interface import decode_checked
from aircomp.phy.uplink import frame_shape
from tests.helpers import (
    complex_noise,
    header_for,
    profile_for,
    receive,
    simulate,
    summed_frame,
    whole_frames,
    wrong_values,
)

BATCH, BATCHES_A_FRAME = 100, 40
# Users, SNR and iterations that leave from one wrong bit to dozens. The cheap ones come oftenest.
FAILING = [(1, 1, 1), (2, 5, 1), (1, 0, 1), (1, -1, 2), (2, 3, 2), (1, -1, 1), (3, 9, 1)]


def received_frames(frames, version):
    """One-codeword frames of 1 to 4 users, from hopeless to marginal."""
    points = [
        (users, 2.6 * users - 2.5 + offset) for users in range(1, 5) for offset in range(-2, 3)
    ]
    sent = verified = whole = wrong = 0
    for seed, (users, snr_db) in enumerate(points):
        profile = profile_for(users, 27, frame={"version": version}, threads=1)
        air = simulate(profile, max(frames // len(points), 1), seed=seed, snr_db=snr_db)
        aggregates, reports = receive(air, profile)
        sent, whole = sent + air.frames, whole + whole_frames(reports, users)
        verified += sum(report.stage == "accepted" for report in reports)
        wrong += wrong_values(aggregates, reports, air)
    return (
        f"version {version}: {sent} frames, {verified} verified "
        f"({verified - whole} lack a device), {wrong} wrong values"
    )


def hasty_decodings(rng, users, snr_db, iterations):
    """Batches of decodings of one version 2 frame, each with its layout and true SUM bits."""
    layout, code = frame_shape(users, 27, 2).layout, LdpcCode()
    levels = rng.integers(0, 255, (users, layout.values_per_frame(8)))
    headers = (header_for(slot, length=levels.shape[1], marks=(slot,)) for slot in range(users))
    sources = np.array(list(map(layout.pack, headers, levels)))
    gains = np.exp(2j * np.pi * rng.random((BATCH, users, code.n), np.float32))
    signal = (gains * (2 * code.encode(sources).astype(np.float32) - 1)).sum(axis=1)
    variances = np.full(BATCH, users / 10 ** (snr_db / 10))
    # Fresh noise would take longer than the decoding, so each batch meets this at another offset.
    noise = complex_noise(rng, 2 * signal.size, variances[0])
    decoder = make_decoder(code, "ldpc-jd", backend="native", max_iterations=iterations)
    for offset in rng.choice(signal.size, BATCHES_A_FRAME, replace=False):
        symbols = signal + noise[offset:][: signal.size].reshape(signal.shape)
        decoded = decode_checked(decoder, symbols, gains, variances, False, BATCH)
        yield layout, sources.sum(axis=0, dtype=np.uint8), decoded.sum_bits


def decoder_failures(wanted):
    """The check is linear, so only a new pattern of errors, before the check fields, counts."""
    rng, seen, few, passed = np.random.default_rng(0), set(), 0, 0
    settings = itertools.cycle(FAILING)
    while len(seen) < wanted:
        for layout, truth, decodings in hasty_decodings(rng, *next(settings)):
            errors = decodings - truth
            wrong_bits = np.count_nonzero(errors[:, :-64], axis=1).tolist()
            for bits, error, wrong in zip(decodings, errors, wrong_bits, strict=True):
                if wrong and (pattern := hash(error.tobytes())) not in seen:
                    seen.add(pattern)
                    few, passed = few + (wrong <= 4), passed + layout.sum_check_holds(bits)
            if len(seen) >= wanted:
                break
    return (
        f"version 2: {len(seen)} distinct failed decodings ({few} with at most four wrong bits), "
        f"{passed} passed the sum check"
    )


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
    return f"version 1: {tried} corrupted patterns, {passed} passed the sum check"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000, help="of each version")
    parser.add_argument("--patterns", type=int, default=1_000_000)
    parser.add_argument("--failures", type=int, default=2_000_000)
    arguments = parser.parse_args(argv)
    print(corrupted_patterns(arguments.patterns), flush=True)
    print(decoder_failures(arguments.failures), flush=True)
    for version in (1, 2):
        print(received_frames(arguments.frames, version), flush=True)


if __name__ == "__main__":
    main()
