"""FSJD's error floor for phase-aligned users, and its memory and time for three users."""

import argparse
import resource
import time

import numpy as np

from aircomp import ConvolutionalCode, make_decoder
from aircomp.phy.uplink import frame_shape
from tests.helpers import collided_codewords, complex_noise, random_messages


def aligned_error_rate(decoder, cover, snr_db, frames):
    """Two users whose channels are both exactly 1, so that only the cover tells them apart."""
    rng, noise = np.random.default_rng(0), 2 / 10 ** (snr_db / 10)
    bits = random_messages(rng, decoder.code, (frames, 2))
    gains = np.broadcast_to(cover, (frames, 2, decoder.code.n))
    symbols = (gains * (2.0 * decoder.code.encode(bits) - 1)).sum(axis=1)
    symbols = symbols + complex_noise(rng, symbols.shape, noise)
    return np.mean(decoder.decode(symbols, gains, noise).sum_bits != bits.sum(axis=1))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=50)
    parser.add_argument("--symbols", type=int, default=513)
    arguments = parser.parse_args(argv)
    decoder = make_decoder(ConvolutionalCode(24 * arguments.symbols, interleaved=True), "fsjd")

    *arrays, bits = collided_codewords(decoder.code, 3, 10, words=1)
    start = time.perf_counter()
    errors = np.sum(decoder.decode(*arrays).sum_bits != bits.sum(axis=1))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"three users: {seconds:.2f} s, {errors} errors, {peak / 1024:.0f} MB for the process")

    cover = frame_shape(2, arguments.symbols).grid.data_cover()
    for snr_db in (4, 6, 10, 20):
        bare, covered = (
            aligned_error_rate(decoder, c, snr_db, arguments.frames) for c in (1, cover)
        )
        print(f"{snr_db} dB: SUM BER {bare:.1e} without the cover, {covered:.1e} with it")


if __name__ == "__main__":
    main()
