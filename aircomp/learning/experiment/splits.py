"""Which device holds which training examples."""

from collections.abc import Iterable

import numpy as np

from aircomp.errors import InputError
from aircomp.profile.parts import is_own, own_part
from aircomp.support.returned import array_or_none, briefly


def split_among(
    labels: np.ndarray, devices: int, rng: np.random.Generator, name: str = "paper"
) -> list[np.ndarray]:
    """The indices of each device's examples."""
    if is_own("split", name):
        shares = own_part("split", name)(labels.astype(np.int64), devices, rng)
        return _checked(shares, devices, len(labels), f"the split {name}")
    return _as_in_the_paper(labels, devices, rng)


def _as_in_the_paper(
    labels: np.ndarray, devices: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Four fifths are dealt at random, and the rest in order of their labels."""
    if devices > len(labels) // 5:
        raise InputError(
            f"{len(labels)} training images are too few for {devices} devices; "
            "each needs five or more"
        )
    mixed, rest = np.split(rng.permutation(len(labels)), [len(labels) - len(labels) // 5])
    by_label = rest[np.argsort(labels[rest], kind="stable")]
    shares = zip(np.array_split(mixed, devices), np.array_split(by_label, devices), strict=True)
    return [np.concatenate(share) for share in shares]


def _checked(returned: object, devices: int, examples: int, who: str) -> list[np.ndarray]:
    given = list(returned) if isinstance(returned, Iterable) else []
    if len(given) != devices:
        raise InputError(
            f"{who} returned {len(given)} shares for {devices} devices; return a list with the "
            "indices of each device's examples"
        )
    shares = []
    for device, own in enumerate(given):
        share = array_or_none(own)
        is_list = share is not None and share.ndim == 1
        if share is None or not is_list or (share.size and not _are_indices(share, examples)):
            raise InputError(
                f"{who} gave device {device} {briefly(own)}; give it a list of whole numbers "
                f"from 0 to {examples - 1}"
            )
        shares.append(share.astype(np.int64))
    if not any(map(len, shares)):
        raise InputError(f"{who} gave no device an example; give at least one some")
    return shares


def _are_indices(share: np.ndarray, examples: int) -> bool:
    return share.dtype.kind in "iu" and bool(0 <= share.min() <= share.max() < examples)
