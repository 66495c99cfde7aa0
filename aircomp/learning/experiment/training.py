"""What one device does with its images, and how the server scores a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import torch

from aircomp.errors import InputError
from aircomp.learning.experiment.datasets import Dataset
from aircomp.learning.experiment.models import make_model
from aircomp.learning.experiment.settings import Training
from aircomp.learning.tensors import Arrays
from aircomp.profile.parts import is_own

_TEST_BATCH = 250
_SAMPLED_IMAGES = 1000


class Trainer:
    """One network, into which each device's model is loaded in turn."""

    def __init__(self, dataset: Dataset, settings: Training) -> None:
        self._dataset, self._settings = dataset, settings
        inputs = dataset.train.inputs
        self._network = make_model(settings.model, inputs.shape[1:], settings.seed, dataset.classes)
        self._is_own = is_own("model", settings.model)
        sample = inputs[:_SAMPLED_IMAGES]
        self._brightness, self._contrast = float(sample.mean()), float(sample.std()) or 1.0
        with _seeded(settings.seed), torch.no_grad():
            self._network.eval()
            self._scores(inputs[:2])  # refuses a wrong output now, and gives lazy layers a size
        self.initial_model = self._model()

    def train(
        self, model: Arrays, share: np.ndarray, round_id: int, rng: np.random.Generator
    ) -> Arrays:
        """`model` after SGD on the training examples whose indices are `share`."""
        self._load(model, training=True)
        if len(share):
            with _seeded(int(rng.spawn(1)[0].integers(2**63))):
                self._descend(share, round_id, rng)
        return self._model()

    def _descend(self, share: np.ndarray, round_id: int, rng: np.random.Generator) -> None:
        settings, images = self._settings, self._dataset.train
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
                pixels = images.inputs[batch]
                if settings.dataset == "cifar10":  # a mirrored digit is another shape
                    mirrored = rng.random(len(batch)) < 0.5
                    pixels[mirrored] = pixels[mirrored, ..., ::-1]
                labels = torch.from_numpy(images.labels[batch].astype(np.int64))
                optimizer.zero_grad()
                loss = torch.nn.functional.cross_entropy(self._scores(pixels), labels)
                torch.autograd.backward(loss)
                optimizer.step()

    def accuracy(self, model: Arrays) -> float:
        """The share of the test images that `model` gets right."""
        test, correct = self._dataset.test, 0
        self._load(model, training=False)
        with torch.no_grad():
            for first in range(0, len(test.labels), _TEST_BATCH):
                batch = slice(first, first + _TEST_BATCH)
                guesses = self._scores(test.inputs[batch]).argmax(dim=1).numpy()
                correct += int((guesses == test.labels[batch]).sum())
        return correct / len(test.labels)

    def _scores(self, batch: np.ndarray) -> torch.Tensor:
        if batch.dtype == np.uint8:
            batch = (batch.astype(np.float32) - self._brightness) / self._contrast
        inputs = torch.from_numpy(batch.copy())
        if not self._is_own:  # this layout is faster, but would break a user's `view`
            layout = torch.channels_last if inputs.ndim == 4 else torch.contiguous_format
            inputs = inputs.float().contiguous(memory_format=layout)
        scores, wanted = self._network(inputs), (len(batch), self._dataset.classes)
        fits = isinstance(scores, torch.Tensor) and scores.ndim == 2 and len(scores) == len(batch)
        if not fits or scores.shape[1] < self._dataset.classes:
            found = tuple(scores.shape) if isinstance(scores, torch.Tensor) else type(scores)
            raise InputError(
                f"the model {self._settings.model} gave {found} for {len(batch)} examples; "
                f"return a score for each class, in a tensor of shape {wanted}"
            )
        return cast(torch.Tensor, scores)

    def _load(self, model: Arrays, training: bool) -> None:
        self._network.load_state_dict({name: torch.tensor(array) for name, array in model.items()})
        self._network.train(training)

    def _model(self) -> Arrays:
        return {name: value.numpy().copy() for name, value in self._network.state_dict().items()}


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Dropout draws from PyTorch's global stream, and a resumed run must equal an unbroken one."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
