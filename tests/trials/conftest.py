import pytest

from tests.trials.support import require


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing costs more than these tests' measuring does."""
    require("matplotlib", "scipy")
    monkeypatch.setattr("aircomp.trials.report.charts_of", lambda *_: ())


@pytest.fixture
def legends(monkeypatch):
    """Filled with the legend of each figure that is drawn, by the figure's name."""
    require("matplotlib", "scipy")
    from aircomp.trials.figures import charts_of

    found = {}

    def noting(*arguments):
        for chart in charts_of(*arguments):
            found[chart.name] = [t.get_text() for box in chart.figure.legends for t in box.texts]
            yield chart

    monkeypatch.setattr("aircomp.trials.report.charts_of", noting)
    return found
