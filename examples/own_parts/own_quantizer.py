"""A quantizer of your own: all devices share a dither, which the server takes out again."""

import numpy as np

import aircomp
from aircomp.learning import Aggregator


class SubtractiveDither:
    def __init__(self, value_bits: int, seed: int) -> None:
        self.step, self.seed = 2 / (2**value_bits - 1), seed

    def dither(self, length: int) -> np.ndarray:
        return np.random.default_rng(self.seed).uniform(-0.5, 0.5, length)

    def levels(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.rint((values.astype(float) + 1) / self.step + self.dither(len(values)))

    def total(self, level_sums: np.ndarray, count: np.ndarray) -> np.ndarray:
        return (level_sums - count * self.dither(len(count))) * self.step - count


if __name__ == "__main__":
    aircomp.register("quantizer", "dithered", SubtractiveDither)
    updates = np.random.default_rng(0).normal(size=(4, 10_000))
    for name in ("dithered", "auto"):
        aggregator = Aggregator("digital", snr_db=14, value_bits=3, quantizer=name)
        mean = aggregator.aggregate([{"weight": update} for update in updates]).model["weight"]
        print(f"{name}: squared error {np.mean((mean - updates.mean(axis=0)) ** 2):.4f}")
