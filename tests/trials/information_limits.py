"""The SNR below which no code of rate 1/2 lets a receiver recover every user's bits.

It is where rate 1/2 leaves the capacity region of the multiple-access channel with BPSK inputs
and known gains. Run `python -m tests.trials.information_limits`.
"""

import numpy as np

from aircomp import load_profile
from aircomp.trials.point import SIMULATION, make_point
from aircomp.trials.symbol_level import draw_gains, white_noise

RATE = 0.5


def worst_rate(gains, sent, noise, snr_db):
    """The least, over subsets of the users, of I(subset; output | the others) a member."""
    users = len(gains)
    combinations = np.arange(2**users)
    signs = 2.0 * (combinations[:, None] >> np.arange(users) & 1) - 1
    points = signs @ gains / np.sqrt(users / 10 ** (snr_db / 10))
    received = points[sent, np.arange(len(sent))] + noise
    ratios = np.exp(np.abs(noise) ** 2 - np.abs(received - points) ** 2)
    differing = combinations[:, None] ^ sent
    return min(
        1 - np.log2((ratios * (differing & ~subset == 0)).sum(axis=0)).mean() / subset.bit_count()
        for subset in range(1, 2**users)
    )


def limit_db(settings, symbols, rng):
    """For one draw of the channel."""
    chosen = {"level": "symbol", "knowledge": "genie", "snr_db": 0} | settings
    gains = draw_gains(make_point(chosen, load_profile("1user"), SIMULATION), symbols, rng)
    sent, noise = rng.integers(2 ** len(gains), size=symbols), white_noise(symbols, 1, rng)
    low, high = -8.0, 24.0
    while high - low > 0.02:
        middle = (low + high) / 2
        is_enough = worst_rate(gains, sent, noise, middle) >= RATE
        low, high = (low, middle) if is_enough else (middle, high)
    return (low + high) / 2


def main():
    rng = np.random.default_rng(0)
    for degrees in (0, 45, 90):
        settings = {"channel": "awgn", "phase_cover": False, "relative_phase_deg": degrees}
        limit = limit_db(settings | {"users": 2}, 400_000, rng)
        print(f"2 users, {degrees} degrees apart: {limit:.1f} dB")
    for users in (1, 2, 3, 4):
        limits = [limit_db({"users": users}, 4800, rng) for _ in range(100)]
        median, most = np.quantile(limits, [0.5, 0.9])
        print(f"{users} users, indoor: {median:.1f} dB for half the channels, {most:.1f} for 90 %")


if __name__ == "__main__":
    main()
