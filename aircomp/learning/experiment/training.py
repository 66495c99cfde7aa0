"""What one device does with its images, and how the server scores a model."""

import numpy as np
import torch

from aircomp.learning.experiment.datasets import Dataset
from aircomp.learning.experiment.models import make_model
from aircomp.learning.experiment.settings import Training
from aircomp.learning.tensors import Arrays

_TEST_BATCH = 250
_SAMPLED_IMAGES = 1000


class Trainer:
    """One network, into which each device's model is loaded in turn."""

    def __init__(self, dataset: Dataset, settings: Training) -> None:
        self._dataset, self._settings = dataset, settings
        self._network = make_model(settings.model, dataset.train.pixels.shape[1:], settings.seed)
        sample = dataset.train.pixels[:_SAMPLED_IMAGES]
        self._brightness, self._contrast = float(sample.mean()), float(sample.std()) or 1.0
        self.initial_model = self._model()

    def train(
        self, model: Arrays, share: np.ndarray, round_id: int, rng: np.random.Generator
    ) -> Arrays:
        """`model` after SGD on the training images whose indices are `share`."""
        settings, images = self._settings, self._dataset.train
        self._load(model, training=True)
        optimizer = torch.optim.SGD(
            self._network.parameters(),
            lr=settings.learning_rate * settings.learning_rate_decay**round_id,
            momentum=settings.momentum,
            weight_decay=settings.weight_decay,
        )
        # Batches are nearly equal, since BatchNorm cannot learn from a last batch of one.
        batches = max(1, len(share) // settings.batch_size)
        for _ in range(settings.local_epochs):
            for batch in np.array_split(rng.permutation(share), batches):
                pixels = images.pixels[batch]
                if settings.dataset == "cifar10":  # a mirrored digit is another shape
                    mirrored = rng.random(len(batch)) < 0.5
                    pixels[mirrored] = pixels[mirrored, ..., ::-1]
                labels = torch.from_numpy(images.labels[batch].astype(np.int64))
                optimizer.zero_grad()
                loss = torch.nn.functional.cross_entropy(self._scores(pixels), labels)
                torch.autograd.backward(loss)
                optimizer.step()
        return self._model()

    def accuracy(self, model: Arrays) -> float:
        """The share of the test images that `model` gets right."""
        test, correct = self._dataset.test, 0
        self._load(model, training=False)
        with torch.no_grad():
            for first in range(0, len(test.labels), _TEST_BATCH):
                batch = slice(first, first + _TEST_BATCH)
                guesses = self._scores(test.pixels[batch]).argmax(dim=1).numpy()
                correct += int((guesses == test.labels[batch]).sum())
        return correct / len(test.labels)

    def _scores(self, pixels: np.ndarray) -> torch.Tensor:
        inputs = torch.from_numpy((pixels.astype(np.float32) - self._brightness) / self._contrast)
        scores: torch.Tensor = self._network(inputs.contiguous(memory_format=torch.channels_last))
        return scores

    def _load(self, model: Arrays, training: bool) -> None:
        self._network.load_state_dict({name: torch.tensor(array) for name, array in model.items()})
        self._network.train(training)

    def _model(self) -> Arrays:
        return {name: value.numpy().copy() for name, value in self._network.state_dict().items()}
