import gzip
import struct

import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning.experiment.datasets import load_dataset
from aircomp.learning.experiment.splits import split_among
from tests.helpers import reference_data

LABELS, IMAGES = "train-labels-idx1-ubyte", "train-images-idx3-ubyte"


def idx(array):
    header = bytes([0, 0, 8, array.ndim]) + struct.pack(f">{array.ndim}I", *array.shape)
    return header + array.astype(np.uint8).tobytes()


@pytest.fixture
def folder(tmp_path):
    """Three images of each kind, in every standard file."""
    pixels = np.random.default_rng(0).integers(0, 256, (3, 28, 28))
    for part in ("train", "t10k"):
        (tmp_path / f"{part}-images-idx3-ubyte").write_bytes(idx(pixels))
        (tmp_path / f"{part}-labels-idx1-ubyte").write_bytes(idx(np.arange(3)))
    for name in [*(f"data_batch_{n}.bin" for n in range(1, 6)), "test_batch.bin"]:
        (tmp_path / name).write_bytes(3 * (b"\7" + 1024 * b"r" + 1024 * b"g" + 1024 * b"b"))
    return tmp_path


def test_mnist_begins_with_its_well_known_digits():
    data = load_dataset("mnist", reference_data("mnist"))
    assert (data.train.inputs.shape, len(data.test.labels)) == ((60_000, 1, 28, 28), 10_000)
    assert data.train.labels[:5].tolist() == [5, 0, 4, 1, 9]
    assert data.train.inputs.mean() / 255 == pytest.approx(0.1307, abs=1e-4)


def test_cifar_is_found_from_the_folder_above():
    data = load_dataset("cifar10", reference_data("cifar-10-batches-bin").parent)
    assert data.test.labels[:4].tolist() == [3, 8, 8, 0]
    colours = data.train.inputs.mean(axis=(0, 2, 3)) / 255
    np.testing.assert_allclose(colours, [0.491, 0.482, 0.447], atol=0.005)


def test_names_and_packing_do_not_matter(folder):
    plain = load_dataset("mnist", folder).checksum
    (folder / LABELS).rename(folder / "Train-Labels.idx1-ubyte.gz")
    (folder / IMAGES).write_bytes(gzip.compress((folder / IMAGES).read_bytes()))
    assert load_dataset("mnist", folder).checksum == plain


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (IMAGES, None, "is missing"),
        (IMAGES, lambda raw: raw[:-1], "header announces 2352"),
        (IMAGES, lambda raw: gzip.compress(raw)[:-20], "damaged or cut short"),
        (IMAGES, lambda raw: b"<html>Not found</html>", "not an IDX file"),
        (IMAGES, lambda raw: b"", "not an IDX file"),
        (LABELS, lambda raw: idx(np.arange(2)), "has 2 labels"),
        (LABELS, lambda raw: idx(np.array([1, 2, 30])), "gives image 2 the label 30"),
        ("data_batch_4.bin", None, "is missing.*binary version"),
        ("test_batch.bin", lambda raw: raw[:-5], "whole images"),
        ("data_batch_2.bin", lambda raw: b"\xff" + raw[1:], "gives image 0 the label 255"),
    ],
)
def test_a_missing_or_damaged_file_is_named(folder, name, damage, message):
    path = folder / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_dataset("cifar10" if name.endswith(".bin") else "mnist", folder)


def test_the_split_is_the_papers():
    labels = np.arange(50_000) % 10
    shares = split_among(labels, 40, np.random.default_rng(0))
    assert np.array_equal(np.sort(np.concatenate(shares)), np.arange(50_000))
    for share in shares:
        assert len(share) == 1250
        assert np.bincount(labels[share[:1000]]).min() > 60
        assert len(set(labels[share[1000:]])) <= 2
