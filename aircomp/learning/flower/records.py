"""Between Flower's records and named arrays."""

import hashlib
import logging
from typing import Any

from flwr.app import Array, ArrayRecord, RecordDict

from aircomp.errors import InputError
from aircomp.learning.tensors import Arrays

LOG = logging.getLogger("flwr")  # so that it shows in the run's log

RADIO = "aircomp"
"""The ConfigRecord in which RadioFedAvg and radio_mod talk to each other."""


def arrays_of(record: ArrayRecord) -> Arrays:
    return {name: array.numpy() for name, array in record.items()}


def record_of(arrays: Arrays) -> ArrayRecord:
    return ArrayRecord({name: Array(array) for name, array in arrays.items()})


def model_in(content: RecordDict, owner: str) -> Arrays:
    if len(content.array_records) != 1:
        raise InputError(
            f"{owner} holds {len(content.array_records)} ArrayRecords; give it one, the model"
        )
    return arrays_of(next(iter(content.array_records.values())))


def fingerprint(model: Arrays) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(model.items()):
        digest.update(f"{name!a}{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.digest()


def radio_record(content: RecordDict) -> dict[str, Any]:
    return dict(content.config_records.get(RADIO, {}))


def samples_in(content: RecordDict, key: str, owner: str) -> float:
    for metrics in content.metric_records.values():
        if isinstance(samples := metrics.get(key), int | float):
            return samples
    raise InputError(f"{owner} has no number {key!r} in a MetricRecord; add its sample count")
