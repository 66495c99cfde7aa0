"""A channel of your own: each device fades by itself, and now and then a spark adds a click."""

import numpy as np

import aircomp


def fading_and_sparks(
    signals: np.ndarray, sample_rate: float, rng: np.random.Generator
) -> np.ndarray:
    devices, antennas, _ = signals.shape
    scattered = rng.normal(size=(devices, antennas, 2)) @ [1, 1j] / np.sqrt(2)
    gains = np.sqrt(0.8) + np.sqrt(0.2) * scattered  # Rician, with a mean power of one
    received = np.sum(gains[..., None] * signals, axis=0)
    is_spark = rng.random(received.shape[-1]) < 1000 / sample_rate  # a thousand a second
    return received + 20 * is_spark


if __name__ == "__main__":
    aircomp.register("channel", "workshop", fading_and_sparks)
    profile = aircomp.load_profile("2user")
    vectors = np.random.default_rng(0).normal(size=(2, 10_000))
    air = aircomp.Simulation(vectors, profile, aircomp.make_channel("workshop", snr_db=15))
    (result,) = aircomp.Receiver(profile).receive(air)
    print("exact:", np.array_equal(result.mean, air.expected_mean()))
