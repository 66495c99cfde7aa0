from functools import cache

import komm
import numpy as np
import pytest

from aircomp import ConvolutionalCode, InputError, LdpcCode, make_decoder
from aircomp._ext.cpu import simd_variants
from aircomp.decoders.exhaustive import all_messages
from aircomp.decoders.likelihoods import MAX_COST, combination_bits, combination_costs
from tests.helpers import collided_codewords

FRAME = ConvolutionalCode(24 * 513, interleaved=True)
# Users, a block short enough to try every message, and an SNR at which decoding often fails.
TINY = [(1, 14, -7), (2, 11, -4), (3, 9, -3)]
each_simd = pytest.mark.parametrize("simd", simd_variants())
each_backend = pytest.mark.parametrize("backend", ["native", "reference"])


def distance(symbols, gains, sent):
    return (np.abs(symbols - (gains * sent).sum(axis=-2)) ** 2).sum(axis=-1)


def error_rate(decoder, users, snr_db, words=1, **options):
    *arrays, bits = collided_codewords(decoder.code, users, snr_db, words, **options)
    return np.mean(decoder.decode(*arrays).sum_bits != bits.sum(axis=1))


@pytest.mark.parametrize("users", [1, 3, 8])
def test_costs_follow_their_definition(users):
    (symbols,), (gains,), noise, _ = collided_codewords(ConvolutionalCode(300), users, 12, 1)
    places = np.random.default_rng(0).permutation(600).astype(np.int32)
    distances = (
        np.abs(symbols[:, None] - gains.T @ (2 * combination_bits(users).T - 1)) ** 2 / noise
    )
    expected = np.minimum(distances - distances.min(axis=1, keepdims=True), MAX_COST)[places]
    np.testing.assert_allclose(
        combination_costs(symbols, gains, noise, places), expected, atol=1e-3
    )


@pytest.mark.parametrize(("users", "k", "snr_db"), TINY)
@pytest.mark.parametrize(
    "choice", [*({"simd": s} for s in simd_variants()), {"backend": "reference"}], ids=str
)
def test_fsjd_is_joint_maximum_likelihood(users, k, snr_db, choice):
    code = ConvolutionalCode(k)
    symbols, gains, noise, bits = collided_codewords(code, users, snr_db, words=40)
    messages = all_messages(code, users)
    distances = distance(symbols[:, None], gains[:, None], 2.0 * code.encode(messages) - 1)
    likeliest = messages[distances.argmin(axis=1)]
    result = make_decoder(code, "fsjd", **choice).decode(symbols, gains, noise, soft=True)
    assert (likeliest != bits).any()
    np.testing.assert_array_equal(result.sum_bits, likeliest.sum(axis=1))
    np.testing.assert_array_equal(result.soft_symbols, 2.0 * code.encode(likeliest) - 1)


@each_backend
@pytest.mark.parametrize(("users", "k", "snr_db"), [*TINY, (4, 8, -2)])
def test_bcjr_gives_the_exhaustive_posteriors(users, k, snr_db, backend):
    code = ConvolutionalCode(k)
    arrays = collided_codewords(code, users, snr_db, words=10)[:3]
    expected = make_decoder(code, "exhaustive").decode(*arrays, soft=True)
    decoder = make_decoder(code, "bcjr", backend=backend, survivors=4096, threshold=None)
    result = decoder.decode(*arrays, soft=True)
    assert expected.sum_probabilities.max(axis=-1).min() < 0.9
    np.testing.assert_allclose(result.sum_probabilities, expected.sum_probabilities, atol=1e-4)
    np.testing.assert_allclose(result.soft_symbols, expected.soft_symbols, atol=1e-4)
    np.testing.assert_array_equal(result.sum_bits, expected.sum_probabilities.argmax(axis=-1))


def test_the_oracle_adds_up_the_messages_that_share_a_sum():
    # One free bit each. Both sending 0 is the likeliest pair, but a SUM of 1 has two ways.
    code, gains = ConvolutionalCode(7), np.ones((2, 14))
    symbols = -2 + 0.95 * code.encode([1, 0, 0, 0, 0, 0, 0])
    assert make_decoder(code, "fsjd").decode(symbols, gains, 5).sum_bits[0] == 0
    oracle = make_decoder(code, "exhaustive").decode(symbols, gains, 5, soft=True)
    weights = np.exp(-10 * (0.95 - np.array([0, 2, 4])) ** 2 / 5) * [1, 2, 1]
    np.testing.assert_allclose(oracle.sum_probabilities[0], weights / weights.sum(), atol=1e-6)
    assert oracle.sum_bits[0] == 1


@cache
def with_every_state(users, k, snr_db):
    code = ConvolutionalCode(k)
    case = collided_codewords(code, users, snr_db, words=2)
    return code, case, make_decoder(code, "rsjd", survivors="all").decode(*case[:3], soft=True)


@each_simd
@pytest.mark.parametrize(
    ("users", "k", "snr_db"), [(1, 2000, -1.5), (2, 768, 1.5), (2, 513, 1.5), (3, 30, 2)]
)
def test_rsjd_with_every_state_is_fsjd(users, k, snr_db, simd):
    code, (symbols, gains, noise, bits), reduced = with_every_state(users, k, snr_db)
    full = make_decoder(code, "fsjd", simd=simd).decode(symbols, gains, noise, soft=True)
    assert (full.sum_bits != bits.sum(axis=1)).any()
    # FSJD's integer metrics may break a near tie the other way.
    lengths = [distance(symbols, gains, result.soft_symbols) / noise for result in (full, reduced)]
    np.testing.assert_allclose(*lengths, rtol=0, atol=0.1)
    assert np.mean(full.sum_bits == reduced.sum_bits) > 0.99


@each_simd
def test_one_user_agrees_with_komm(simd):
    code = ConvolutionalCode(300)
    symbols, gains, noise, bits = collided_codewords(code, 1, -2, words=5, random_phases=False)
    # komm puts the newest input in the lowest bit of a generator.
    theirs = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([[0o155, 0o117]]), 294, "zero-termination"
    )
    np.testing.assert_array_equal(theirs.encode(bits[:, 0, :294]), code.encode(bits[:, 0]))
    expected = komm.ViterbiDecoder(theirs, input_type="soft").decode(-4 * symbols.real / noise)
    assert (expected != bits[:, 0, :294]).any()
    result = make_decoder(code, "fsjd", simd=simd).decode(symbols, gains, noise)
    np.testing.assert_array_equal(result.sum_bits[:, :294], expected)


@pytest.mark.parametrize("name", ["rsjd", "bcjr"])
@pytest.mark.parametrize(
    ("users", "snr_db", "survivors", "threshold"),
    [(2, 3, 4096, 8), (2, 3, 64, None), (4, 10, 256, 12), (6, 16, 64, 10)],
)
def test_pruned_decoders_match_the_reference(name, users, snr_db, survivors, threshold):
    code = ConvolutionalCode(720, interleaved=True)
    arrays = collided_codewords(code, users, snr_db, words=1)[:3]
    result, expected = (
        make_decoder(code, name, backend=b, survivors=survivors, threshold=threshold).decode(
            *arrays, soft=True
        )
        for b in ("native", "reference")
    )
    np.testing.assert_array_equal(result.sum_bits, expected.sum_bits)
    # The kernel drops a branch beyond the threshold before merging, and the reference after.
    assert np.abs(result.soft_symbols - expected.soft_symbols).mean() < 3e-4


def test_fewer_survivors_and_a_tighter_threshold_both_take_effect():
    rates = [
        error_rate(make_decoder(FRAME, "rsjd", **pruning), 2, 3.5)
        for pruning in ({}, {"survivors": 4}, {"threshold": 3})
    ]
    assert 10 * rates[0] < min(rates[1:])


@pytest.mark.parametrize("name", ["rsjd", "bcjr", "psud"])
@pytest.mark.parametrize("users", range(1, 9))
def test_every_user_count(name, users):
    decoder = make_decoder(ConvolutionalCode(648, interleaved=True), name)
    assert error_rate(decoder, users, 3 + 4 * users, words=2) == 0


@each_simd
@pytest.mark.parametrize(("users", "k"), [(1, 300_000), (2, 30_000), (3, 600)])
@pytest.mark.parametrize("snr_db", [12, 40, 150])
def test_fsjd_metrics_survive_any_snr_and_length(users, k, snr_db, simd):
    code = ConvolutionalCode(k)
    symbols, gains, noise, bits = collided_codewords(code, users, snr_db, words=1)
    # The first half is garbage, which drives every metric up as fast as can be.
    symbols[:, :k] = 3 * np.roll(symbols, 7)[:, :k]
    sums = make_decoder(code, "fsjd", simd=simd).decode(symbols, gains, noise).sum_bits
    np.testing.assert_array_equal(sums[:, k // 2 + 60 :], bits.sum(axis=1)[:, k // 2 + 60 :])


@pytest.mark.parametrize("name", ["fsjd", "rsjd", "bcjr", "psud"])
@pytest.mark.parametrize(
    ("amplitude", "noise"), [(0, 1), (1e30, 1e-300), (1e-30, 1e300), (1, 1e-9)]
)
def test_uninformative_input_gives_finite_output(name, amplitude, noise):
    code = ConvolutionalCode(600)
    symbols, gains, _, _ = collided_codewords(code, 2, -10, words=1)
    result = make_decoder(code, name).decode(
        symbols * amplitude, gains * amplitude, noise, soft=True
    )
    assert result.sum_bits.max() <= 2
    assert np.abs(result.soft_symbols).max() <= 1.001


@pytest.mark.parametrize("snr_db", [10, 30])
def test_aligned_phases_have_an_error_floor_that_the_cover_removes(snr_db):
    decoder = make_decoder(FRAME, "fsjd")
    assert error_rate(decoder, 2, snr_db, words=2, random_phases=False) > 1e-2
    assert error_rate(decoder, 2, snr_db, words=2) == 0


@each_backend
@pytest.mark.parametrize("code", [ConvolutionalCode(240), LdpcCode(648)], ids=repr)
def test_psud_decodes_each_users_marginal_likelihoods(code, backend):
    symbols, gains, noise, _ = collided_codewords(code, 2, 0, words=2)
    points = np.einsum("wun,qu->wnq", gains, 2 * combination_bits(2) - 1)
    weights = np.exp(-(np.abs(symbols[..., None] - points) ** 2) / noise)
    ratios = np.log(
        (weights @ combination_bits(2)) / (weights @ (1 - combination_bits(2)))
    ).swapaxes(1, 2)
    options = {"backend": backend, "max_iterations": 5}
    alone = make_decoder(code, users=1, **options).decode(ratios / 4, np.ones((2, 2, 1, code.n)), 1)
    result = make_decoder(code, "psud", **options).decode(symbols, gains, noise)
    assert np.mean(result.sum_bits == alone.sum_bits.sum(axis=1)) > 0.995


@pytest.mark.parametrize(("code", "snr_db"), [(FRAME, 3), (LdpcCode(), 2.2)], ids=repr)
def test_joint_decoding_beats_psud(code, snr_db):
    words = 24624 // code.n
    joint, separate = (
        error_rate(make_decoder(code, n, users=2), 2, snr_db, words) for n in ("auto", "psud")
    )
    assert separate > 5 * joint


@pytest.mark.parametrize(("users", "name"), [(1, "fsjd"), (2, "fsjd"), (3, "rsjd"), (None, "rsjd")])
def test_auto(users, name):
    assert make_decoder(FRAME, users=users).name == name


@pytest.mark.parametrize(
    ("code", "name", "options", "message"),
    [
        (FRAME, "fsjd", {"users": 4}, "16,777,216 states.*use rsjd"),
        (FRAME, "bcjr", {"users": 3, "survivors": "all"}, "set survivors to 32768 or fewer"),
        (FRAME, "rsjd", {"users": 8, "survivors": 20000}, "set survivors to 16384 or fewer"),
        (FRAME, "exhaustive", {"users": 1}, "at most 16 unknown bits"),
        (FRAME, "rsjd", {"survivors": 0}, "survivors"),
        (FRAME, "rsjd", {"threshold": float("nan")}, "threshold"),
        (FRAME, "ldpc-jd", {}, "not a decoder of the convolutional code"),
        (LdpcCode(), "fsjd", {}, "not a decoder of the LDPC code"),
        (FRAME, "auto", {"backend": "opencl"}, "only the LDPC code"),
        ("conv", "auto", {}, "ConvolutionalCode"),
    ],
)
def test_impossible_choices_are_refused(code, name, options, message):
    with pytest.raises(InputError, match=message):
        make_decoder(code, name, **options)


def test_fsjd_refuses_four_users_when_they_arrive():
    with pytest.raises(InputError, match="use rsjd"):
        error_rate(make_decoder(ConvolutionalCode(24), "fsjd"), 4, 10)
