from functools import cache

import numpy as np
import pytest

from aircomp import InputError, LdpcCode, make_decoder
from aircomp._ext.cpu import simd_variants
from tests.helpers import ALL_CODES, collided_codewords, opencl_device

CODE = LdpcCode()
EASY_SNR_DB = {1: 2, 2: 5, 3: 8, 4: 11, 5: 14, 6: 17, 7: 20, 8: 23}


FAST = [(name, simd) for name in ("ldpc-jd", "ldpc-cascade") for simd in simd_variants()]


OPENCL = "ldpc-jd", "opencl"


def with_each_decoder(names, cases, built_in_ci):
    """OpenCL builds a kernel for each case, which takes seconds, so most are slow tests."""
    return pytest.mark.parametrize(
        ("fast", *names),
        [
            pytest.param(fast, *case, marks=[pytest.mark.slow] * is_slow)
            for fast in [*FAST, OPENCL]
            for case in cases
            for is_slow in [fast == OPENCL and case not in built_in_ci]
        ],
        indirect=["fast"],
        ids=lambda value: "-".join(value) if isinstance(value, tuple) else None,
    )


@cache
def by_the_reference(n, rate, users, snr_db, words):
    """The inputs, the true bits, and what the reference makes of them."""
    code = LdpcCode(n, rate)
    *inputs, bits = collided_codewords(code, users, snr_db, words)
    reference = make_decoder(code, backend="reference", max_iterations=15)
    return inputs, bits, reference.decode(*inputs, soft=True)


@pytest.fixture(params=[*FAST, OPENCL], ids="-".join)
def fast(request):
    """Makes each fast decoder that this machine runs."""
    name, where = request.param
    choice = {"name": name, "simd": where}
    if where == "opencl":
        opencl_device()
        choice = {"backend": "opencl", "users": 2}
    return lambda code=CODE, **options: make_decoder(code, **choice, **options)


@pytest.mark.parametrize(("users", "snr_db"), [(2, 2.5), (3, 5.5), (4, 8)])
def test_sum_error_rate_with_known_unit_gains(fast, users, snr_db):
    symbols, gains, noise, bits = collided_codewords(CODE, users, snr_db, words=300)
    assert np.mean(fast().decode(symbols, gains, noise).sum_bits != bits.sum(axis=1)) < 1e-3


@with_each_decoder(["users"], [(n,) for n in EASY_SNR_DB], [(1,), (2,), (3,), (4,), (5,), (8,)])
def test_every_user_count(fast, users):
    symbols, gains, noise, bits = collided_codewords(CODE, users, EASY_SNR_DB[users], words=3)
    result = fast().decode(symbols, gains, noise, soft=True)
    np.testing.assert_array_equal(result.sum_bits, bits.sum(axis=1))
    np.testing.assert_array_equal(result.soft_symbols, 2.0 * CODE.encode(bits) - 1)
    assert result.converged.all()
    assert 1 <= result.iterations.min() <= result.iterations.max() < 10


@with_each_decoder(["n", "rate"], ALL_CODES, [(648, "5/6"), (1296, "1/2"), (1944, "2/3")])
def test_every_code_agrees_with_the_reference(fast, n, rate):
    code = LdpcCode(n, rate)
    snr_db = {"1/2": 4, "2/3": 6.5, "3/4": 8.5, "5/6": 11}[rate]
    inputs, bits, expected = by_the_reference(n, rate, 2, snr_db, 2)
    result = fast(code).decode(*inputs)
    np.testing.assert_array_equal(expected.sum_bits, bits.sum(axis=1))
    np.testing.assert_array_equal(result.sum_bits, expected.sum_bits)
    assert result.converged.all()
    assert expected.converged.all()


@pytest.mark.parametrize(("users", "snr_db"), [(1, -5), (2, -1), (3, 1.5), (4, 3.5), (5, 5)])
def test_soft_output_equals_the_reference_where_decoding_fails(fast, users, snr_db):
    # Below threshold both schedules settle on the same fixed point, which tests the arithmetic.
    inputs, _, expected = by_the_reference(CODE.n, CODE.rate, users, snr_db, 1)
    result = fast().decode(*inputs, soft=True)
    assert not expected.converged.any()
    assert not result.converged.any()
    np.testing.assert_allclose(result.soft_symbols, expected.soft_symbols, atol=0.03)
    assert np.mean(result.sum_bits == expected.sum_bits) > 0.98


def test_one_reference_iteration_is_the_textbook_tanh_rule():
    symbols, gains, noise, _ = collided_codewords(CODE, 1, 0, words=1)
    channel = -4 * (symbols[0] * gains[0, 0].conj()).real.astype(float) / noise  # log P(0) / P(1)
    posterior = channel.copy()
    for check in CODE.parity_checks():
        halves = np.tanh(channel[check] / 2)
        posterior[check] += 2 * np.arctanh(halves.prod() / halves)
    decoder = make_decoder(CODE, backend="reference", max_iterations=1)
    soft = decoder.decode(symbols, gains, noise, soft=True).soft_symbols
    np.testing.assert_allclose(soft[0, 0], -np.tanh(posterior / 2), atol=1e-5)


@pytest.mark.parametrize("users", [1, 2, 4])
@pytest.mark.parametrize("snr_db", [30, 120])
def test_high_snr_with_confidently_wrong_symbols(fast, users, snr_db):
    symbols, gains, noise, bits = collided_codewords(CODE, users, snr_db, words=20)
    symbols[:, 50:600:100] *= -1
    result = fast().decode(symbols, gains, noise)
    np.testing.assert_array_equal(result.sum_bits, bits.sum(axis=1))


@pytest.mark.parametrize("users", [1, 3])
def test_a_long_run_does_not_wreck_a_nearly_right_codeword(fast, users):
    symbols, gains, noise, bits = collided_codewords(CODE, users, 25, words=10)
    symbols[:, -108:] *= -1  # the checks can never all clear
    result = fast(max_iterations=1000).decode(symbols, gains, noise, soft=True)
    assert np.isfinite(result.soft_symbols).all()
    assert np.mean(result.sum_bits != bits.sum(axis=1)) < 0.02


def test_equal_gains_stop_on_a_settled_sum(fast):
    symbols, gains, noise, bits = collided_codewords(CODE, 2, 18, words=10, random_phases=False)
    result = fast().decode(symbols, gains, noise)
    np.testing.assert_array_equal(result.sum_bits, bits.sum(axis=1))
    assert result.converged.all()
    assert result.iterations.max() < 16  # giving up would take longer


def test_hopeless_input_respects_the_iteration_limit(fast):
    symbols, gains, noise, _ = collided_codewords(CODE, 4, 0, words=4)
    result = fast(max_iterations=7).decode(symbols, gains, noise)
    assert result.iterations.tolist() == [7] * 4
    assert not result.converged.any()


@pytest.mark.parametrize(("amplitude", "noise"), [(0, 1), (1e30, 1e-300), (1e-30, 1e300)])
def test_uninformative_input_gives_finite_output(fast, amplitude, noise):
    symbols, gains, _, _ = collided_codewords(CODE, 3, 10, words=1)
    result = fast().decode(symbols * amplitude, gains * amplitude, noise, soft=True)
    assert result.sum_bits.max() <= 3
    assert np.abs(result.soft_symbols).max() <= 1.001


def test_leading_axes_batch_and_any_layout_is_taken(fast):
    symbols, gains, noise, bits = collided_codewords(CODE, 2, 8, words=6)
    batched = np.asfortranarray(symbols.reshape(2, 3, -1)).astype(np.complex128)
    result = fast().decode(batched, gains.reshape(2, 3, 2, -1), np.full((2, 3), noise))
    np.testing.assert_array_equal(result.sum_bits, bits.sum(axis=1).reshape(2, 3, -1))
    np.testing.assert_array_equal(
        fast().decode(symbols[0], gains[0], noise).sum_bits, bits[0].sum(0)
    )
    assert fast().decode(symbols[:0], gains[:0], noise).sum_bits.shape == (0, CODE.k)


def test_denormals_work_again_after_decoding(fast):
    fast().decode(*collided_codewords(CODE, 2, 8, words=1)[:3])
    assert (np.float32(2e-38) / np.float32(8)).view(np.uint32) > 0


def test_native_picks_the_widest_variant_and_says_so():
    decoder = make_decoder(CODE, backend="native")
    assert (decoder.backend, decoder.detail) == ("native", next(iter(simd_variants())))
    with pytest.raises(InputError, match=r"cannot run .*baseline"):
        make_decoder(CODE, simd="altivec")
    with pytest.raises(InputError, match="auto, native, opencl"):
        make_decoder(CODE, backend="cuda")
