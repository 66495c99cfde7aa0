"""Helpers of the learning tests."""

import importlib
import json

import numpy as np
from click.testing import CliRunner

from aircomp.cli import main
from tests.support import unavailable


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


def run_learn(*arguments):
    return CliRunner().invoke(main, ["learn", "--threads", "1", *map(str, arguments)])


def learned(*arguments):
    """What `aircomp learn --json` prints."""
    extra("torch")
    result = run_learn(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
