"""The paper's analysis of bit errors and convergence. docs/learning-analysis.md derives each."""

import math
import numbers
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aircomp.errors import InputError, require_integer

_MOST_USERS = 64


class ErrorTerms(NamedTuple):
    """Lemma 1: one device's mean squared error is at most the sum of the two."""

    quantization: float
    """The paper's J^2."""
    transmission: float
    """The paper's K."""


def sum_ber_from_ber(ber: float, users: int) -> float:
    """The SUM BER when each user's random bits flip independently with probability `ber`."""
    ber = _number("ber", ber, 0, 1)
    users = require_integer("users", users, 1, _MOST_USERS)
    # A flip moves the sum up or down with equal chance, so only an even number can cancel.
    return math.fsum(
        math.comb(users, flips)
        * ber**flips
        * (1 - ber) ** (users - flips)
        * (1 if flips % 2 else 1 - math.comb(flips, flips // 2) / 2**flips)
        for flips in range(1, users + 1)
    )


def ber_from_sum_ber(sum_ber: float, users: int) -> float:
    """The BER, up to one half, that gives `sum_ber`."""
    sum_ber = _number("sum_ber", sum_ber, 0, sum_ber_from_ber(0.5, users))
    low, high = sum_ber / users, min(sum_ber, 0.5)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if sum_ber_from_ber(middle, users) < sum_ber else (low, middle)
    return high


def error_terms(length: int, step: float, ber: float, value_bits: int = 8) -> ErrorTerms:
    """For `length` values on levels `step` apart. aircomp's step is scale / (2^(bits-1) - 1)."""
    length = require_integer("length", length, 1, 2**63 - 1)
    bits = require_integer("value_bits", value_bits, 1, 32)
    energy = length * _number("step", step, 0, 1e30) ** 2
    return ErrorTerms(energy / 4, energy * _number("ber", ber, 0, 1) * (4**bits - 1) / 3)


def convergence_bound(
    round_errors: ArrayLike,
    *,
    smoothness: float,
    convexity: float,
    gamma: float,
    local_steps: int,
    gradient_bound: float,
    gradient_variances: ArrayLike,
    heterogeneity: float,
    initial_distance: float,
) -> float:
    """Theorem 1: a bound on E[F(w(T)) - F(w*)] at the learning rate 2 / (mu (gamma + t)).

    `round_errors` has T entries, each the devices' weighted mean of J^2 + K in that round. The
    keywords are L, mu, gamma, tau, G, each device's sigma^2, Gamma and |w(0) - w*|.
    """
    errors = _numbers("round_errors", round_errors)
    mu = _number("convexity", convexity, 1e-30, 1e30)
    smoothness = _number("smoothness", smoothness, mu, 1e30)
    least_gamma = max(2, 2 / mu, smoothness / mu)
    if _number("gamma", gamma, 0, 1e60) <= least_gamma:
        raise InputError(f"the theorem needs gamma above {least_gamma:g}, not {gamma!r}; raise it")
    tau = require_integer("local_steps", local_steps, 1, 10**9)
    g_squared = _number("gradient_bound", gradient_bound, 0, 1e30) ** 2
    u = (
        tau**2 * _numbers("gradient_variances", gradient_variances).sum()
        + tau * g_squared
        + 2 * smoothness * tau**2 * _number("heterogeneity", heterogeneity, 0, 1e30)
        + (mu + 2) * tau * (tau - 1) * (2 * tau - 1) / 6 * g_squared
    )
    distance = _number("initial_distance", initial_distance, 0, 1e30)
    without_errors = (4 * u / mu**2 + gamma * distance**2) / (gamma + len(errors))
    carried = 0.0
    for t, error in enumerate(errors):
        carried = carried * (1 - 2 / (gamma + t)) + error
    return float(smoothness / 2 * (without_errors + carried))


def _number(name: str, value: float, low: float, high: float) -> float:
    if not (isinstance(value, numbers.Real) and low <= value <= high):
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    problem = InputError(f"{name} must be a list of finite numbers, none of them negative")
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise problem from None
    if array.ndim != 1 or not (np.isfinite(array) & (array >= 0)).all():
        raise problem
    return array
