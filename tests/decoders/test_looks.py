"""Several looks at the same bits, for every decoder and back end."""

import numpy as np
import pytest

from aircomp import ConvolutionalCode, InputError, LdpcCode, make_decoder
from tests.helpers import complex_noise, opencl_device, random_messages

LDPC, CONV, TINY = LdpcCode(648), ConvolutionalCode(24), ConvolutionalCode(11)
DECODERS = [
    *[(LDPC, n, b) for n in ("ldpc-cascade", "ldpc-jd", "psud") for b in ("native", "reference")],
    (LDPC, "ldpc-jd", "opencl"),
    *[(CONV, n, b) for n in ("fsjd", "rsjd", "bcjr", "psud") for b in ("native", "reference")],
    (TINY, "exhaustive", "reference"),
]


def name_of(value):
    return getattr(value, "n", value)


def decoder_of(code, name, backend, **options):
    if backend == "opencl":
        opencl_device()
    return make_decoder(code, name, backend=backend, users=2, **options)


def looks_at(code, noises, words=2, users=2):
    """Symbols (word, look, n), their gains, and the SUM bits."""
    rng = np.random.default_rng(0)
    bits = random_messages(rng, code, (words, users))
    gains = np.exp(2j * np.pi * rng.random((words, len(noises), users, code.n)))
    clean = (gains * (2.0 * code.encode(bits) - 1)[:, None]).sum(axis=2)
    noise = complex_noise(rng, clean.shape) * np.sqrt(noises)[:, None]
    return clean + noise, gains, bits.sum(axis=1)


@pytest.mark.parametrize(("code", "name", "backend"), DECODERS, ids=name_of)
def test_looks_that_each_miss_most_symbols_decode_together_despite_a_loud_one(code, name, backend):
    noises = np.array([0.05, 0.02, 0.1, 1e4])
    symbols, gains, sums = looks_at(code, noises, words=1 if backend == "reference" else 2)
    is_seen = (np.arange(code.n) * 3 // code.n == np.arange(4)[:, None]) | (noises > 1)[:, None]
    decoder = decoder_of(code, name, backend)
    found = decoder.decode(symbols * is_seen, gains * is_seen[:, None], noises, looks=True)
    np.testing.assert_array_equal(found.sum_bits, sums)
    assert found.converged.all()


@pytest.mark.parametrize(
    ("code", "name", "backend"), [one for one in DECODERS if one[2] != "reference"], ids=name_of
)
def test_a_look_given_twice_is_one_with_half_the_noise(code, name, backend):
    symbols, gains, _ = looks_at(code, np.array([2.0]))
    decoder = decoder_of(code, name, backend, max_iterations=2)
    once = decoder.decode(symbols[:, 0], gains[:, 0], 1.0, soft=True)
    twice = decoder.decode(symbols.repeat(2, 1), gains.repeat(2, 1), 2.0, soft=True, looks=True)
    assert np.abs(twice.soft_symbols - once.soft_symbols).mean() < 0.01


@pytest.mark.parametrize(
    ("code", "name", "backend", "reference"),
    [
        *[(LDPC, name, "native", name) for name in ("ldpc-cascade", "ldpc-jd", "psud")],
        (LDPC, "ldpc-jd", "opencl", "ldpc-jd"),
        *[(CONV, name, "native", name) for name in ("fsjd", "rsjd", "bcjr", "psud")],
        (TINY, "bcjr", "native", "exhaustive"),
    ],
    ids=name_of,
)
def test_noisy_looks_give_what_the_reference_gives(code, name, backend, reference):
    noises = np.array([3.0, 4.0, 6.0]) * (0.7 if code is LDPC else 1.5)
    symbols, gains, _ = looks_at(code, noises, words=1)
    whole = {"survivors": "all", "threshold": None} if code is TINY else {}
    found, expected = (
        decoder.decode(symbols, gains, noises, soft=True, looks=True)
        for decoder in (
            decoder_of(code, name, backend, **whole),
            decoder_of(code, reference, "reference"),
        )
    )
    if code is TINY:
        np.testing.assert_allclose(found.sum_probabilities, expected.sum_probabilities, atol=1e-3)
    else:
        np.testing.assert_array_equal(found.sum_bits, expected.sum_bits)


@pytest.mark.parametrize(("looks", "users"), [(1, 8), (2, 8), (3, 5), (16, 1)])
def test_any_number_of_looks_and_users(looks, users):
    noises = np.full(looks, 0.02 * looks**2)
    symbols, gains, sums = looks_at(LDPC, noises, 1, users)
    found = make_decoder(LDPC, backend="native").decode(symbols[0], gains[0], noises, looks=True)
    np.testing.assert_array_equal(found.sum_bits, sums[0])


@pytest.mark.parametrize(
    ("symbols", "gains", "noise", "message"),
    [
        ((), (2,), 1, "1 to 16 looks"),
        ((17,), (17, 2), 1, "1 to 16 looks"),
        ((3, 0), (3, 0, 2), 1, "1 to 16 looks"),
        ((3,), (2, 3), 1, "gains must have shape"),
        ((3,), (3, 2), [1, 1], "noise_variance must be one"),
        ((2,), (2, 2), [1, 0], "positive"),
    ],
)
def test_bad_shapes_are_refused(symbols, gains, noise, message):
    arrays = np.ones((*symbols, LDPC.n)), np.ones((*gains, LDPC.n))
    with pytest.raises(InputError, match=message):
        make_decoder(LDPC, backend="native").decode(*arrays, noise, looks=True)
