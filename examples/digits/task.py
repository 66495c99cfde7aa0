"""Softmax regression on scikit-learn's digits. Replace it with your own model and data."""

import numpy as np

Model = dict[str, np.ndarray]
Examples = tuple[np.ndarray, np.ndarray]

TEST_IMAGES = 300


def initial_model() -> Model:
    return {"weights": np.zeros((64, 10), np.float32), "bias": np.zeros(10, np.float32)}


def training_share(part: int, parts: int) -> Examples:
    pixels, labels = _digits()
    return pixels[TEST_IMAGES:][part::parts], labels[TEST_IMAGES:][part::parts]


def train(model: Model, pixels: np.ndarray, labels: np.ndarray) -> Model:
    weights, bias = model["weights"].copy(), model["bias"].copy()
    for _ in range(20):
        scores = pixels @ weights + bias
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        errors = (odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[labels]) / len(labels)
        weights -= pixels.T @ errors
        bias -= errors.sum(axis=0)
    return {"weights": weights, "bias": bias}


def accuracy(model: Model) -> float:
    pixels, labels = (array[:TEST_IMAGES] for array in _digits())
    return float(np.mean((pixels @ model["weights"] + model["bias"]).argmax(axis=1) == labels))


def _digits() -> Examples:
    from sklearn.datasets import load_digits  # slow, and not every process needs it

    pixels, labels = load_digits(return_X_y=True)
    return pixels / 16, labels
