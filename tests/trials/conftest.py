import pytest

from tests.trials.support import require


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing costs more than these tests' measuring does."""
    require("matplotlib", "scipy")
    monkeypatch.setattr("aircomp.trials.report.charts_of", lambda *_: ())
