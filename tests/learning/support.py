"""Helpers of the learning tests."""

import importlib
import json

import numpy as np
from click.testing import CliRunner

from aircomp import Aggregate
from aircomp.cli import main
from aircomp.payload.levels import level_bits
from aircomp.payload.quantizer import mean_of_levels
from tests.helpers import unavailable


def extra(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return unavailable(f"{module} is not installed")


def random_models(devices, length, seed=0):
    rng = np.random.default_rng(seed)
    return [{"w": rng.uniform(-1, 1, length).astype(np.float32)} for _ in range(devices)]


def mean_of(models, name="w", weights=None):
    return np.average([model[name] for model in models], axis=0, weights=weights)


def triggered_aggregate(vectors, devices, contributed, values_per_frame):
    """A round that rounds nothing. `vectors` is by device, and may lack the unheard."""
    length, contributed = len(next(iter(vectors.values()))), np.array(contributed, np.bool_)
    heard = np.repeat(contributed, values_per_frame, axis=0)[:length]
    bits = level_bits(next(iter(vectors.values())))
    if bits:
        vectors = {d: mean_of_levels(v.astype(int), 1, 1.0, bits) for d, v in vectors.items()}
    total = sum(vectors.get(device, 0) * heard[:, n] for n, device in enumerate(devices))
    count = heard.sum(axis=1, dtype=np.uint16)
    return Aggregate(
        mean=total / np.where(count, count, np.nan).astype(np.float32),
        count=count,
        verified=count > 0,
        round_id=0,
        scale=1.0,
        value_bits=bits or 8,
        clipped_values=0,
        devices=tuple(devices),
        contributed=contributed,
        values_per_frame=values_per_frame,
    )


def run_learn(*arguments):
    return CliRunner().invoke(main, ["learn", "--threads", "1", *map(str, arguments)])


def learned(*arguments):
    """What `aircomp learn --json` prints."""
    extra("torch")
    result = run_learn(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
