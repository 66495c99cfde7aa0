import numpy as np
import pytest

from tests.trials.information_limits import limit_db
from tests.trials.support import require


@pytest.fixture
def intervals():
    require("scipy")
    from aircomp.trials import intervals

    return intervals


def test_intervals_agree_with_scipys(intervals):
    from scipy import stats

    assert intervals.proportion(7, 90)[1:] == pytest.approx(stats.binomtest(7, 90).proportion_ci())
    values = [4.0, 5.5, 6.0, 4.5]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert intervals.ratio(values)[1:] == pytest.approx(expected)


def test_no_errors_give_a_bound_by_frames(intervals):
    assert intervals.clustered_rate([0] * 100, 12312) == pytest.approx((0, 0, 1 - 0.025**0.01))


def test_the_interval_covers_bursty_errors_where_a_binomial_one_does_not(intervals):
    rng, bits, frames, rate = np.random.default_rng(0), 10_000, 200, 0.1 * 300 / 10_000
    ours = binomial = 0
    for _ in range(400):
        wrong = (rng.random(frames) < 0.1) * rng.geometric(1 / 300, frames)
        _, low, high = intervals.clustered_rate(wrong, bits)
        ours += low <= rate <= high
        _, low, high = intervals.proportion(wrong.sum(), bits * frames)
        binomial += low <= rate <= high
    assert 0.9 < ours / 400 < 0.99
    assert binomial / 400 < 0.2


def test_one_users_limit_is_that_of_binary_signalling():
    # Rate 1/2 needs Eb/N0 = 0.187 dB on the binary-input Gaussian channel.
    limit = limit_db({"users": 1, "channel": "awgn"}, 100_000, np.random.default_rng(0))
    assert limit == pytest.approx(0.187 - 3.010, abs=0.1)
