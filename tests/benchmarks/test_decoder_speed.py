"""Decoders alone, on one thread: one frame of 19 codewords over the indoor channel, gains known."""

from functools import cache

import numpy as np
import pytest

from aircomp import LdpcCode, make_decoder
from aircomp._ext.ldpc import simd_variants
from aircomp.trials.realtime import OPERATING_SNR_DB
from tests.benchmarks.baselines import papers_algorithm_in_numba, per_user_with_pypi_ldpc
from tests.support import indoor_frame

CODE = LdpcCode()
BASELINES = {
    "paper-numba": papers_algorithm_in_numba,
    "ldpc-sum-product": lambda *frame: per_user_with_pypi_ldpc(*frame, bp_method="product_sum"),
    "ldpc-min-sum": lambda *frame: per_user_with_pypi_ldpc(
        *frame, bp_method="minimum_sum", ms_scaling_factor=0.8
    ),
}


@cache
def frame(users):
    return indoor_frame(CODE, users, OPERATING_SNR_DB[users])


def sum_error_rate(timed, note, users, decode, rounds):
    sums = timed(decode, group=f"decoder alone, {users} users", rounds=rounds)
    rate = np.mean(sums != frame(users)[-1])
    note(sum_bit_error_rate=rate)
    return rate


@pytest.mark.parametrize("simd", simd_variants())
@pytest.mark.parametrize("users", [1, 2, 3, 4])
def test_native(timed, note, users, simd):
    decoder, arrays = make_decoder(CODE, simd=simd), frame(users)[:-1]
    assert sum_error_rate(timed, note, users, lambda: decoder.decode(*arrays).sum_bits, 200) == 0


def test_reference(timed, note):
    decoder, arrays = make_decoder(CODE, backend="reference"), frame(1)[:-1]
    assert sum_error_rate(timed, note, 1, lambda: decoder.decode(*arrays).sum_bits, 3) == 0


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("users", [1, 4])
def test_baseline(timed, note, users, baseline):
    decode = BASELINES[baseline](CODE, *frame(users)[:-1])
    # Decoding user by user may fail where joint decoding does not, but it beats a blind guess.
    allowed = 0.5 if users > 1 and baseline.startswith("ldpc") else 0
    assert sum_error_rate(timed, note, users, decode, 5) <= allowed
