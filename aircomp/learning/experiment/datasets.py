"""Reads MNIST and CIFAR-10 from their standard files, scikit-learn's digits, or a user's data."""

import gzip
import math
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp.errors import InputError
from aircomp.profile.parts import is_own, own_part
from aircomp.support.extras import needs_extra
from aircomp.support.returned import array_or_none, briefly, returned_array

CLASSES = 10
MAX_CLASSES = 100_000
MAX_FILE_BYTES = 2**29

_CIFAR_SHAPE = (3, 32, 32)
_REMEDY = "download it again"
_EXPECTED = {
    "mnist": "MNIST's four *-ubyte files, gzipped or not",
    "cifar10": "the unpacked binary version of CIFAR-10, not the Python one",
}
# Where the archives, and torchvision, put the files.
_SUBFOLDERS = {
    "mnist": ("", "mnist", "MNIST", "raw", "MNIST/raw"),
    "cifar10": ("", "cifar-10-batches-bin"),
}


@dataclass(frozen=True)
class Examples:
    inputs: np.ndarray
    """(example, ...). Those of uint8 are pixels, which are standardized for training."""
    labels: NDArray[np.integer]


@dataclass(frozen=True)
class Dataset:
    train: Examples
    test: Examples
    classes: int = CLASSES

    @cached_property
    def checksum(self) -> int:
        value = 0
        for array in (self.train.inputs, self.train.labels, self.test.inputs, self.test.labels):
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
        return value


def load_dataset(name: str, folder: Path | None) -> Dataset:
    if is_own("dataset", name):
        return _own(name, folder)
    if name == "digits":
        if folder:
            raise InputError("the digits come with scikit-learn and need no folder; drop --data")
        return _digits()
    if folder is None:
        raise InputError(
            f"give --data the folder with {_EXPECTED[name]}; `aircomp learn digits` needs none"
        )
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one with {_EXPECTED[name]}")
    if name == "mnist":
        train, test = _mnist(folder, "train"), _mnist(folder, "t10k")
        return Dataset(train, test)
    batches = [f"data_batch_{number}.bin" for number in range(1, 6)]
    return Dataset(_cifar(folder, batches), _cifar(folder, ["test_batch.bin"]))


def _own(name: str, folder: Path | None) -> Dataset:
    who, parts = f"the dataset {name}", own_part("dataset", name)(folder)
    arrays = list(map(array_or_none, parts)) if isinstance(parts, tuple | list) else []
    if len(arrays) != 4 or any(array is None for array in arrays):
        raise InputError(
            f"{who} returned {briefly(parts)}; return four arrays of numbers: the training "
            "inputs, their labels, the test inputs and theirs"
        )
    train = _own_examples(arrays[0], arrays[1], f"{who}, for training,")
    test = _own_examples(arrays[2], arrays[3], f"{who}, for testing,")
    kinds = [f"{part.inputs.dtype} of shape {part.inputs.shape[1:]}" for part in (train, test)]
    if kinds[0] != kinds[1]:
        raise InputError(f"{who} trains on {kinds[0]} but tests on {kinds[1]}; make them alike")
    return Dataset(train, test, 1 + int(max(train.labels.max(), test.labels.max())))


def _own_examples(inputs: Any, labels: Any, who: str) -> Examples:
    if inputs.ndim < 2 or not inputs.size:
        raise InputError(f"{who} has inputs of shape {inputs.shape}; give a row for each example")
    inputs = returned_array(inputs, inputs.shape, who)
    labels = returned_array(labels, inputs.shape[:1], f"{who} as labels,", kinds="biu")
    if not 0 <= labels.min() <= labels.max() < MAX_CLASSES:
        raise InputError(
            f"{who} has labels from {labels.min()} to {labels.max()}; number the classes from 0, "
            f"and use at most {MAX_CLASSES}"
        )
    if inputs.dtype != np.uint8:
        inputs = inputs.astype(np.int64 if inputs.dtype.kind in "iu" else np.float32, copy=False)
    return Examples(inputs, labels.astype(np.int64))


def _digits() -> Dataset:
    with needs_extra("learning"):
        from sklearn.datasets import load_digits
    digits = load_digits()
    pixels = np.rint(digits.images[:, None] * (255 / 16)).astype(np.uint8)
    labels = digits.target.astype(np.uint8)
    held_out = np.arange(len(labels)) % 5 == 0
    train, test = (Examples(pixels[part], labels[part]) for part in (~held_out, held_out))
    return Dataset(train, test)


def _mnist(folder: Path, part: str) -> Examples:
    images = _find(folder, f"{part}-images-idx3-ubyte", "mnist")
    labels = _find(folder, f"{part}-labels-idx1-ubyte", "mnist")
    pixels, classes = _read_idx(images, (28, 28)), _checked_labels(_read_idx(labels, ()), labels)
    if len(pixels) != len(classes):
        raise InputError(
            f"{images} has {len(pixels)} images but {labels} has {len(classes)} labels; "
            "download both again"
        )
    return Examples(pixels[:, None], classes)


def _read_idx(path: Path, item_shape: tuple[int, ...]) -> NDArray[np.uint8]:
    raw, rank = _read(path), 1 + len(item_shape)
    start = 4 + 4 * rank
    shape = struct.unpack(f">{rank}I", raw[4:start]) if len(raw) >= start else (0,)
    if raw[:4] != bytes([0, 0, 8, rank]) or not shape[0] or shape[1:] != item_shape:
        content = "28 by 28 images" if item_shape else "labels"
        raise InputError(f"{path} is not an IDX file of {content}; {_REMEDY}")
    if len(raw) - start != math.prod(shape):
        raise InputError(
            f"{path} holds {len(raw) - start} bytes of data, but its header announces "
            f"{math.prod(shape)}; {_REMEDY}"
        )
    return np.frombuffer(raw, np.uint8, offset=start).reshape(shape)


def _cifar(folder: Path, names: list[str]) -> Examples:
    record, batches = 1 + math.prod(_CIFAR_SHAPE), []
    for name in names:
        path = _find(folder, name, "cifar10")
        raw = _read(path)
        if not raw or len(raw) % record:
            raise InputError(
                f"{path} has {len(raw)} bytes, which is not one or more whole images of {record}; "
                f"{_REMEDY}"
            )
        batches.append(np.frombuffer(raw, np.uint8).reshape(-1, record))
        _checked_labels(batches[-1][:, 0], path)
    records = np.concatenate(batches)
    return Examples(records[:, 1:].reshape(-1, *_CIFAR_SHAPE), records[:, 0])


def _checked_labels(labels: NDArray[np.uint8], path: Path) -> NDArray[np.uint8]:
    if labels.max() >= CLASSES:
        raise InputError(
            f"{path} gives image {labels.argmax()} the label {labels.max()}, but there are only "
            f"{CLASSES} classes; {_REMEDY}"
        )
    return labels


def _find(folder: Path, name: str, dataset: str) -> Path:
    spellings = {name, name.replace("-idx", ".idx")}  # as some unpackers write it
    for subfolder in _SUBFOLDERS[dataset]:
        for path in sorted((folder / subfolder).glob("*")):
            if path.name.lower().removesuffix(".gz") in spellings and path.is_file():
                return path
    raise InputError(f"{folder / name} is missing; give the folder with {_EXPECTED[dataset]}")


def _read(path: Path) -> bytes:
    """By content, not by name: browsers unpack a .gz file and keep its suffix."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            raw = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is damaged or cut short; {_REMEDY}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_FILE_BYTES} bytes; is it the right file?"
        )
    return raw
