"""Keeps of an aggregate only what the strategy's own nodes say that they sent.

Anything may answer a trigger under a device's number: a test device, or another run's node.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from aircomp.aggregation.aggregate import Aggregate
from aircomp.support.arrays import Flags


def only_from(aggregate: Aggregate, senders: Collection[int], *, all_asked: bool) -> Aggregate:
    """Without the frames that hold any other device or, if `all_asked`, lack one that was asked.

    A sum cannot be taken apart, so such a frame is lost for the senders too.
    """
    devices, contributed = aggregate.devices, aggregate.contributed
    if not (devices and contributed is not None and aggregate.values_per_frame):
        return _keeping(aggregate, np.zeros(len(aggregate.mean), np.bool_))
    is_kept = np.asarray(~contributed[:, ~np.isin(devices, list(senders))].any(axis=1))
    if all_asked:
        is_kept &= contributed.all(axis=1)
    by_value = np.repeat(is_kept, aggregate.values_per_frame)[: len(aggregate.mean)]
    return replace(_keeping(aggregate, by_value), contributed=contributed & is_kept[:, None])


def common_part(aggregates: list[Aggregate]) -> list[Aggregate]:
    """Each of them, with only the values that all have."""
    is_in_all = np.all([aggregate.count > 0 for aggregate in aggregates], axis=0)
    return [_keeping(aggregate, is_in_all) for aggregate in aggregates]


def _keeping(aggregate: Aggregate, is_kept: Flags) -> Aggregate:
    return replace(
        aggregate,
        mean=np.where(is_kept, aggregate.mean, np.float32("nan")),
        count=aggregate.count * is_kept,
        verified=aggregate.verified & is_kept,
    )


def devices_in(aggregate: Aggregate) -> set[int]:
    if not aggregate.devices or aggregate.contributed is None:
        return set()
    return set(np.array(aggregate.devices)[aggregate.contributed.any(axis=0)].tolist())
