"""Each formula against a simulation that does not use it."""

import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import ber_from_sum_ber, convergence_bound, error_terms, sum_ber_from_ber
from aircomp.learning.links.trace import flip_bits
from aircomp.payload.quantizer import quantize


def received(values, scale, ber, rng):
    levels = flip_bits(quantize(values, scale, 8, rng)[0], 8, ber, rng)
    return (levels - 127) * scale / 127


@pytest.mark.parametrize("users", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("ber", [0.01, 0.2])
def test_sum_ber_matches_flipped_bits(users, ber):
    rng, trials = np.random.default_rng(0), 400_000
    bits = rng.random((users, trials)) < 0.5
    wrong = (bits ^ (rng.random(bits.shape) < ber)).sum(axis=0) != bits.sum(axis=0)
    predicted = sum_ber_from_ber(ber, users)
    assert wrong.mean() == pytest.approx(predicted, abs=4 * np.sqrt(predicted / trials))
    assert ber_from_sum_ber(predicted, users) == pytest.approx(ber)


def test_two_users_agree_with_the_paper_and_tiny_rates_keep_their_digits():
    assert sum_ber_from_ber(0.1, 2) == pytest.approx(1 - 0.9**2 - 0.1**2 / 2)
    assert sum_ber_from_ber(1e-18, 4) / 4e-18 == pytest.approx(1)
    assert ber_from_sum_ber(0, 4) == 0


def test_the_quantization_term_is_reached_halfway_between_levels():
    rng, step = np.random.default_rng(0), 3 / 127
    bound = error_terms(50_000, step, 0).quantization
    halfway, anywhere = (rng.integers(-127, 127, 50_000) + 0.5) * step, rng.uniform(-3, 3, 50_000)
    for values, share in ((halfway, 1), (anywhere, 2 / 3)):
        error = np.square(received(values, 3.0, 0, rng) - values).sum()
        assert error == pytest.approx(share * bound, rel=0.02)


@pytest.mark.parametrize("ber", [3e-3, 0.1])
def test_the_transmission_term_is_the_error_of_flipped_bits(ber):
    rng = np.random.default_rng(0)
    values = rng.integers(-127, 128, 500_000) * 3 / 127
    error = np.square(received(values, 3.0, ber, rng) - values).sum()
    assert error == pytest.approx(error_terms(500_000, 3 / 127, ber).transmission, rel=0.06)


def test_flipped_bits_shrink_a_value_although_the_lemma_calls_them_unbiased():
    heard = received(np.full(200_000, 100 / 127), 1.0, 0.1, np.random.default_rng(0))
    assert heard.mean() == pytest.approx((0.8 * 100 + 0.1) / 127, abs=0.005)


PROBLEM = {
    "smoothness": 2,
    "convexity": 1,
    "gamma": 4,
    "local_steps": 2,
    "gradient_bound": 3,
    "gradient_variances": [0.5, 0.25],
    "heterogeneity": 0.5,
    "initial_distance": 2,
}


def test_the_bound_is_the_theorems_formula():
    u = 4 * 0.75 + 2 * 9 + 2 * 2 * 4 * 0.5 + 3 * 1 * 9
    carried = 7 * (1 - 2 / 5) * (1 - 2 / 6) + 11 * (1 - 2 / 6) + 13
    assert convergence_bound([7, 11, 13], **PROBLEM) == pytest.approx((4 * u + 16) / 7 + carried)


def test_the_bound_holds_for_noisy_fedavg_and_only_with_its_error_terms():
    """Four devices minimize |w - centre|^2 / 2, so that L = mu = 1."""
    rng, length, rounds, gamma, scale, ber = np.random.default_rng(0), 400, 300, 3, 4.0, 0.01
    centres = rng.standard_normal((4, length))
    best, w, largest_gradient = centres.mean(axis=0), np.zeros(length), 0.0
    for t in range(rounds):
        gradients = w - centres + 0.1 * rng.standard_normal(centres.shape)
        largest_gradient = max(largest_gradient, np.linalg.norm(gradients, axis=1).max())
        updates = -2 / (gamma + t) * gradients
        assert np.abs(updates).max() <= scale
        w = w + np.mean([received(update, scale, ber, rng) for update in updates], axis=0)
    problem = {
        "smoothness": 1,
        "convexity": 1,
        "gamma": gamma,
        "local_steps": 1,
        "gradient_bound": largest_gradient,
        "gradient_variances": [0.01 * length] * 4,
        "heterogeneity": np.square(centres - best).sum() / 8,
        "initial_distance": np.linalg.norm(best),
    }
    errors, gap = (
        np.full(rounds, sum(error_terms(length, scale / 127, ber))),
        sum((w - best) ** 2) / 2,
    )
    assert convergence_bound(0 * errors, **problem) < gap < convergence_bound(errors, **problem)
    assert convergence_bound(errors, **problem) < 15 * gap


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sum_ber_from_ber(1.5, 2), "ber must be a number from 0 to 1"),
        (lambda: ber_from_sum_ber(0.6, 1), "sum_ber must be a number from 0 to 0.5"),
        (lambda: convergence_bound([1], **PROBLEM | {"gamma": 2}), "gamma above 2"),
        (lambda: convergence_bound([-1], **PROBLEM), "round_errors must be"),
    ],
)
def test_arguments_outside_the_theory_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
