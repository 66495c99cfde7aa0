"""Test accuracy against round, air time, SNR and SUM BER: a panel for each number of users."""

import io
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from aircomp.learning.experiment.history import Outcome, Round, coding_words, label_of

_HUES = {
    "digital": "Blues",
    "tdma": "Reds",
    "orthogonal": "RdPu",
    "trace": "Purples",
    "analog-aligned": "Greens",
    "analog-random": "Oranges",
}
_MOST_COLUMNS, _MOST_LEGEND_ROWS = 4, 16
_LEAST_POINTS = 4  # on the accuracy axis, so that chance does not look like a trend

Panel = Callable[[Axes, list[Outcome]], None]


def plots_of(outcomes: list[Outcome]) -> dict[str, bytes]:
    """PNG files by name. Lines are means over the seeds."""
    panels: dict[str, tuple[str, Panel]] = {
        "round": ("Round", _by_round),
        "air-time": ("Air time (s)", _by_air_time),
    }
    snrs = {o.run.link.group_snr_db for o in outcomes} - {None}
    device_snrs = set(map(_device_snr_db, outcomes)) - {None}
    rates = {o.run.link.sum_ber for o in outcomes if not o.run.link.has_snr} - {0}
    if len(snrs) > 1:
        panels["snr"] = "SNR (dB)", _by_snr
    if len(device_snrs) > 1:
        panels["device-snr"] = "Mean SNR of a device (dB)", _by_device_snr
    if len(rates) > 1:
        panels["sum-ber"] = "SUM BER", _by_sum_ber
    return {f"accuracy-by-{name}.png": _draw(outcomes, *panel) for name, panel in panels.items()}


def _draw(outcomes: list[Outcome], x_label: str, panel: Panel) -> bytes:
    by_users = _grouped(outcomes, lambda outcome: outcome.run.link.users)
    columns = min(len(by_users), _MOST_COLUMNS)
    rows = -(-len(by_users) // columns)
    figure = Figure(figsize=(5 + 2 * columns, 3.8 * rows), layout="constrained")
    shared = None
    legend: dict[str, Line2D] = {}
    for place, group in enumerate(by_users, 1):
        shared = axes = figure.add_subplot(rows, columns, place, sharey=shared)
        panel(axes, group)
        users = group[0].run.link.users
        axes.set(xlabel=x_label, title=f"{users} user{'s' * (users > 1)}")
        axes.set_ylabel("Test accuracy (%)" if (place - 1) % columns == 0 else "")
        axes.grid(alpha=0.3)
        legend |= {str(line.get_label()): line for line in axes.get_lines()}
    low, high = axes.get_ylim()
    margin = max(0, _LEAST_POINTS - (high - low)) / 2
    axes.set_ylim(low - margin, high + margin)
    legend_columns = min(-(-len(legend) // _MOST_LEGEND_ROWS), 4)
    figure.set_figwidth(figure.get_figwidth() + 2 * (legend_columns - 1))
    figure.legend(
        legend.values(), legend, loc="outside right center", fontsize="small", ncols=legend_columns
    )
    training = outcomes[0].run.training
    figure.suptitle(f"{training.model} on {training.dataset}, {training.rounds} rounds, simulated")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    return image.getvalue()


def _by_round(axes: Axes, outcomes: list[Outcome]) -> None:
    _learning_curves(axes, outcomes, lambda state: state.round)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _by_air_time(axes: Axes, outcomes: list[Outcome]) -> None:
    _learning_curves(axes, outcomes, lambda state: state.air_seconds)


def _by_snr(axes: Axes, outcomes: list[Outcome]) -> None:
    _final_accuracies(axes, outcomes, lambda outcome: outcome.run.link.group_snr_db)


def _by_device_snr(axes: Axes, outcomes: list[Outcome]) -> None:
    _final_accuracies(axes, outcomes, _device_snr_db)


def _device_snr_db(outcome: Outcome) -> float | None:
    snrs_db = outcome.run.link.device_snr_db
    return statistics.fmean(snrs_db) if snrs_db else None


def _by_sum_ber(axes: Axes, outcomes: list[Outcome]) -> None:
    _final_accuracies(axes, outcomes, lambda outcome: outcome.run.link.sum_ber or None)
    axes.set_xscale("log")


def _learning_curves(axes: Axes, outcomes: list[Outcome], x_of: Callable[[Round], float]) -> None:
    for of_link in _grouped(outcomes, lambda outcome: outcome.run.link.link):
        curves = _grouped(of_link, lambda outcome: outcome.run.link)
        for seeds, shade in zip(curves, np.linspace(0.9, 0.35, len(curves))[::-1], strict=True):
            # A seed that diverged ends the curve, lest the mean go on over the luckier ones.
            rounds = list(zip(*(outcome.rounds for outcome in seeds), strict=False))
            axes.plot(
                [statistics.fmean(map(x_of, states)) for states in rounds],
                [_percent(states) for states in rounds],
                label=label_of(seeds[0].run, with_users=False),
                **_style(seeds[0], shade),
            )


def _final_accuracies(
    axes: Axes, outcomes: list[Outcome], x_of: Callable[[Outcome], float | None]
) -> None:
    for of_link in _grouped(outcomes, lambda outcome: outcome.run.link.link):
        link = of_link[0].run.link.link
        curves = _grouped(of_link, lambda outcome: outcome.run.link.coding)
        for curve, shade in zip(curves, np.linspace(0.75, 0.3, len(curves)), strict=True):
            name, style = ", ".join([link, *coding_words(curve[0].run)]), _style(curve[0], shade)
            points = sorted(
                (x, _percent(outcome.rounds[-1] for outcome in seeds))
                for seeds in _grouped(curve, x_of)
                if (x := x_of(seeds[0])) is not None
            )
            if points:
                axes.plot(*zip(*points, strict=True), marker="o", label=name, **style)
            elif link == "ideal":
                axes.axhline(_percent(outcome.rounds[-1] for outcome in curve), label=name, **style)


def _style(outcome: Outcome, shade: float) -> dict[str, Any]:
    link = outcome.run.link.link
    if link == "ideal":
        return {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 3}
    return {"color": colormaps[_HUES.get(link, "YlGnBu")](shade)}


def _percent(states: Iterable[Round]) -> float:
    return 100 * statistics.fmean(state.test_accuracy for state in states)


def _grouped(outcomes: list[Outcome], key: Callable[[Outcome], object]) -> list[list[Outcome]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[key(outcome)].append(outcome)
    return list(groups.values())
