"""A link of your own: analog sums by channel inversion, which leaves out the deep fades."""

import numpy as np

import aircomp
from aircomp.learning import Aggregator

VALUES_A_SECOND = 12e6  # on I and Q of 48 subcarriers, every 8 microseconds
WEAKEST_GAIN = 0.02


def truncated_inversion(
    vectors: np.ndarray, snr_db: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    total = vectors.sum(axis=0)
    noise_power = np.sum(np.mean(vectors**2, axis=1)) / 10 ** (snr_db / 10)
    mean = (total + rng.normal(0, np.sqrt(noise_power), len(total))) / len(vectors)
    is_faded = (rng.exponential(size=vectors.shape) < WEAKEST_GAIN).any(axis=0)
    return np.where(is_faded, np.nan, mean), len(total) / VALUES_A_SECOND


if __name__ == "__main__":
    aircomp.register("link", "inversion", truncated_inversion)
    models = [{"weight": w} for w in np.random.default_rng(0).normal(size=(8, 12_000))]
    result = Aggregator("inversion", users=4, snr_db=20).aggregate(models)
    print(f"{result.values_lost} values lost, in {1e3 * result.air_seconds:g} ms of air")
