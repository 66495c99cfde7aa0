"""Error rates on a logarithmic axis, where a point with no error has no place."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from aircomp.trials.chart import (
    LEGEND,
    MOST_CURVES,
    Chart,
    ShownFigure,
    line_style,
    literal,
    telling_apart,
    values_of,
)
from aircomp.trials.point import Point
from aircomp.trials.results import Row
from aircomp.trials.trial_file import Trial
from aircomp.trials.words import capitalized, described, heading, noun, rate_headings

_MOST_PANELS, _PANELS_A_ROW = 12, 3
_MARKERS = "osD^P"


@dataclass(frozen=True)
class _Curve:
    number: int
    """The same in every panel."""
    label: str
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class _Panel:
    title: str
    curves: dict[Hashable, _Curve] = field(default_factory=dict)

    def has_errors(self) -> bool:
        return any(_has_errors(curve.rows) for curve in self.curves.values())


def error_charts(trial: Trial, rows: list[Row]) -> Iterator[Chart]:
    if len(rows) == 1 or not _has_errors(rows):
        return
    along = _axis(trial, rows)
    panels = _panels(trial, rows, along)
    curves = [curve for panel in panels for curve in panel.curves.values()]
    has_curves = any(len({row[along] for row in curve.rows}) > 1 for curve in curves)
    for rate, label in rate_headings(trial.points).items():
        if all(row[rate] == 1 for row in rows):
            continue
        if has_curves:
            figure, notes = _waterfall(panels, along, rate, label), _left_out(panels)
            subject = f"{label} against {noun(along)}"
        else:
            figure, subject = _side_by_side(trial, rows, rate, label), label
            notes = [f"Only the first {MOST_CURVES} points are drawn."] * (len(rows) > MOST_CURVES)
        conditions = described(trial.points[0], trial.fixed)
        opening = f"{subject} ({conditions})." if conditions else f"{subject}."
        caption = " ".join([opening, "Bars are 95 % confidence intervals.", *notes])
        yield Chart(rate.replace("_", "-"), caption, figure)


def _has_errors(rows: list[Row]) -> bool:
    return any(row["sum_ber"] for row in rows)


def _axis(trial: Trial, rows: list[Row]) -> str:
    """The SNR if it varies, or else the last quantity that does."""
    names = [n for n in trial.varied if n not in (trial.options.panels, "frame.version")]
    numeric = [n for n in names if all(type(row[n]) in (int, float) for row in rows)]
    return "snr_db" if "snr_db" in names or not numeric else numeric[-1]


def _panels(trial: Trial, rows: list[Row], along: str) -> list[_Panel]:
    points, split = trial.points, [n for n in trial.varied if n == trial.options.panels]
    if split and split != ["channel"] and "channel" in trial.varied:
        both = [*split, "channel"]  # a panel that has a channel of its own says so
        split = both if telling_apart(points, both) == split else split
    others = [name for name in trial.varied if name not in (along, *split)]
    apart = [name for name in telling_apart(points, split + others) if name not in split]
    panels: dict[Hashable, _Panel] = {}
    numbers: dict[Hashable, int] = {}
    for point, row in zip(points, rows, strict=True):
        panel = panels.setdefault(values_of(point, split), _Panel(_title(point, split)))
        key = values_of(point, apart or ["decoder"])
        curve = _Curve(numbers.setdefault(key, len(numbers)), _title(point, apart or ["decoder"]))
        panel.curves.setdefault(key, curve).rows.append(row)
    return list(panels.values())


def _title(point: Point, names: list[str]) -> str:
    text = described(point, names)
    return text if names[:1] == ["decoder"] else capitalized(text)  # a user's name stays as it is


def _left_out(panels: list[_Panel]) -> list[str]:
    curves = [(panel, curve) for panel in panels for curve in panel.curves.values()]
    notes = []
    if not all(row["sum_ber"] for _, curve in curves for row in curve.rows):
        notes.append("A point with no error is not drawn; the table has its upper bound.")
    if clean := [
        f"{curve.label} ({panel.title})" if panel.title else curve.label
        for panel, curve in curves
        if not _has_errors(curve.rows)
    ]:
        more = "; and others" if len(clean) > MOST_CURVES else ""
        notes.append(f"No error at any point: {'; '.join(clean[:MOST_CURVES])}{more}.")
    if sum(panel.has_errors() for panel in panels) > _MOST_PANELS:
        notes.append(f"Only the first {_MOST_PANELS} panels are drawn.")
    if any(curve.number >= MOST_CURVES for _, curve in curves):
        notes.append(f"The legend names only the first {MOST_CURVES} curves.")
    return notes


def _waterfall(panels: list[_Panel], along: str, rate: str, label: str) -> Figure:
    drawn = [panel for panel in panels if panel.has_errors()][:_MOST_PANELS]
    columns = 2 if len(drawn) == 4 else min(len(drawn), _PANELS_A_ROW)
    lines = math.ceil(len(drawn) / columns)
    figure = ShownFigure(2.4 + 3.2 * columns + (columns == 1), 0.8 + 3 * lines)
    rows = [row for panel in drawn for curve in panel.curves.values() for row in curve.rows]
    for place, panel in enumerate(drawn):
        axes = figure.add_subplot(lines, columns, place + 1, yscale="log", xlabel=heading(along))
        axes.set_ylabel(label if place % columns == 0 else "")
        axes.set_title(literal(panel.title), fontsize="medium")
        axes.set_ylim(_rate_limits(rows, rate))
        axes.yaxis.set_minor_formatter(NullFormatter())
        is_whole = all(float(row[along]).is_integer() for row in rows)
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=is_whole))
        axes.grid(alpha=0.3)
        for curve in panel.curves.values():
            _draw_curve(axes, curve, along, rate)
    curves = [curve for panel in drawn for curve in panel.curves.values()]
    erring = {curve.number for curve in curves if _has_errors(curve.rows)}
    labels = {c.number: c.label + ("" if c.number in erring else ": no error") for c in curves}
    handles = [
        Line2D([], [], marker=_marker(number), label=literal(text), **line_style(number))
        for number, text in sorted(labels.items())
        if number < MOST_CURVES
    ]
    if not all(row[rate] for row in rows):  # the figure is also used without its caption
        handles.append(
            Line2D([], [], linestyle="none", label="Points with no error\nare not drawn")
        )
    figure.legend(handles=handles, **LEGEND)
    return figure


def _draw_curve(axes: Axes, curve: _Curve, along: str, rate: str) -> None:
    keys = along, rate, f"{rate}_low", f"{rate}_high"
    x, value, low, high = np.array(
        sorted([row[key] for key in keys] for row in curve.rows), float
    ).T
    erred, style = value > 0, line_style(curve.number)
    axes.plot(x, np.where(erred, value, np.nan), marker=_marker(curve.number), ms=4, **style)
    axes.vlines(x[erred], low[erred], high[erred], color=style["color"], alpha=0.4, linewidth=1)
    # The axis reaches the clean points next to a curve, which show where its errors end.
    beside = np.convolve(erred, [1, 1, 1])[1:-1] > 0
    axes.update_datalim([(place, 1) for place in x[beside]], updatey=False)
    axes.autoscale_view(scaley=False)


def _side_by_side(trial: Trial, rows: list[Row], rate: str, label: str) -> Figure:
    """For points that form no curve."""
    names = telling_apart(trial.points, trial.varied)
    if "snr_db" in trial.varied and "snr_db" not in names:
        names.append("snr_db")
    labels = [literal(_title(point, names)) for point in trial.points[:MOST_CURVES]]
    figure = ShownFigure(4.5 + 0.08 * max(map(len, labels)), 1 + 0.35 * len(labels))
    axes = figure.add_subplot(xscale="log", xlabel=label, xlim=_rate_limits(rows, rate))
    for place, row in enumerate(rows[:MOST_CURVES]):
        if row[rate]:
            axes.hlines(place, row[f"{rate}_low"], row[f"{rate}_high"], alpha=0.5)
            axes.plot(row[rate], place, "o", color="C0")
        else:
            axes.text(0.02, place, "no error", va="center", transform=axes.get_yaxis_transform())
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3, axis="x", which="both")
    return figure


def _rate_limits(rows: list[Row], rate: str) -> tuple[float, float]:
    """Whole decades. The interval of one or two bad frames reaches so low that it is cut off."""
    erred = [row for row in rows if row[rate]]
    bottom = math.floor(math.log10(min(row[rate] for row in erred) / 1.5))
    top = math.ceil(math.log10(max(row[f"{rate}_high"] for row in erred)))
    return 10.0**bottom, 1.3 * 10.0**top


def _marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]
