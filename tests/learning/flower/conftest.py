import functools
from types import SimpleNamespace

import pytest

from aircomp import load_profile
from tests.learning.flower.nodes import Air
from tests.learning.support import extra


@pytest.fixture
def flower(monkeypatch):
    """Flower's names and ours."""
    extra("flwr")
    from flwr import app, clientapp
    from flwr.clientapp import mod
    from flwr.serverapp import strategy
    from flwr.supercore.task_identity import TaskIdentity

    from aircomp.learning import flower as ours

    for name in ("_task_id", "_run_id", "_node_id"):  # as the runtime does before any Message
        monkeypatch.setattr(TaskIdentity, name, 1)
    names = vars(app) | vars(mod) | vars(strategy) | vars(ours)
    return SimpleNamespace(**names, ClientApp=clientapp.ClientApp)


@pytest.fixture
def air(flower, monkeypatch):
    air = Air()
    monkeypatch.setattr("aircomp.learning.flower.mod.Device", air.open_radio)
    monkeypatch.setattr("aircomp.learning.flower.mod.load_profile", functools.cache(load_profile))
    return air
