"""The figures of a report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from aircomp.phy import ofdm
from aircomp.trials.measure import decoder_of
from aircomp.trials.point import Point
from aircomp.trials.records import Snapshot
from aircomp.trials.results import Row, shown
from aircomp.trials.tally import Tally
from aircomp.trials.trial_file import Trial

_MOST_PANELS, _PANELS_A_ROW, _MOST_CURVES = 12, 3, 24
_MARKERS, _DASHES = "osD^P", ("-", "--", ":")
_BOUND: dict[str, Any] = {"marker": "v", "markerfacecolor": "none", "linestyle": "none"}


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: Figure


def charts_of(trial: Trial, tallies: list[Tally], rows: list[Row]) -> Iterator[Chart]:
    note = "Bars are 95 % intervals. A hollow triangle is the upper bound of a point with no error."
    for name, label in (("sum_ber", "SUM BER"), ("frame_error_rate", "Frame error rate")):
        figure = _waterfall(trial, rows, name, label)
        yield Chart(name.replace("_", "-"), f"{label}. {note}", figure)
    seen = [(t.point, t.counted[0].snapshot) for t in tallies if t.counted[0].snapshot]
    if seen:
        point, snapshot = max(seen, key=lambda pair: _interest(pair[0]))
        assert snapshot
        where = f"in one frame, as the receiver had it ({_label(point, trial.varied)})"
        yield Chart("channel-amplitude", f"Channel amplitude {where}.", _amplitudes(snapshot))
        if any(snapshot.phase_counts):
            caption = f"Phase between users over all symbols and subcarriers {where}."
            yield Chart("relative-phase", caption, _phases(snapshot))
        point, snapshot = max(seen, key=lambda pair: _clarity(pair[0]))
        assert snapshot
        caption = (
            "The superimposed symbols of one subcarrier in one frame, over the first user's gain "
            f"({_label(point, trial.varied)}). The phase cover turns two users' points into rings."
        )
        yield Chart("constellation", caption, _constellation(snapshot))
    caption = "Latency: the time one core spends on a frame, at each curve's highest SNR."
    yield Chart("latency", caption, _latency(trial, tallies))


def _interest(point: Point) -> tuple[bool, int, float]:
    return point.method.level == "waveform", point.profile.frame.slots, point.channel.snr_db


def _clarity(point: Point) -> tuple[bool, float, bool]:
    is_apart = point.method.relative_phase_deg != 0
    return point.profile.frame.slots == 2, point.channel.snr_db, is_apart


def _label(point: Point, names: list[str]) -> str:
    values = {name: point.value_of(name) for name in names} | {"decoder": decoder_of(point).name}
    return ", ".join(_setting(name, values[name]) for name in names) or "the only point"


def _setting(name: str, value: Any) -> str:
    is_telling = name in ("code", "decoder", "channel", "level", "knowledge", "frame.modulation")
    text = shown(value) if is_telling else f"{name.rpartition('.')[2]} {shown(value)}"
    return text[:60].replace("$", r"\$")  # Matplotlib would read mathematics between two


def _telling_apart(points: list[Point], names: list[str]) -> list[str]:
    """As few of `names` as distinguish the same points; earlier ones are preferred."""

    def kinds(chosen: list[str]) -> int:
        return len({tuple(map(point.value_of, chosen)) for point in points})

    for name in reversed(names):
        fewer = [other for other in names if other != name]
        if kinds(fewer) == kinds(names) and name not in ("users", "decoder"):
            names = fewer
    return names


def _style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % 10}", "linestyle": _DASHES[number // 10 % len(_DASHES)]}


def _waterfall(trial: Trial, rows: list[Row], name: str, label: str) -> Figure:
    panel_name, free = trial.options.panels, list(trial.varied)
    numeric = [n for n in free if all(type(row[n]) in (int, float) for row in rows)]
    numeric = [n for n in numeric if n != "frame.version"]  # a name, not a quantity
    along = (
        "snr_db"
        if "snr_db" in free
        else ([n for n in numeric if n != panel_name] or ["snr_db"])[-1]
    )
    apart = [n for n in free if n != along]
    if panel_name in apart:
        apart.insert(0, apart.pop(apart.index(panel_name)))
    apart = [n for n in _telling_apart(trial.points, apart) if n != panel_name]
    panels: dict[str, dict[str, list[Row]]] = {}
    for point, row in zip(trial.points, rows, strict=True):
        title = _label(point, [panel_name]) if panel_name else ""
        curve = _label(point, apart) if apart else row["decoder"]
        panels.setdefault(title, {}).setdefault(curve, []).append(row)

    count = min(len(panels), _MOST_PANELS)
    columns = 2 if count == 4 else min(count, _PANELS_A_ROW)
    lines = math.ceil(count / columns)
    figure = Figure((2.4 + 3.2 * columns + (columns == 1), 0.8 + 3 * lines), layout="constrained")
    names = list(dict.fromkeys(curve for curves in panels.values() for curve in curves))
    first = None
    for place, (title, curves) in enumerate(list(panels.items())[:count], 1):
        axes = figure.add_subplot(lines, columns, place, sharex=first, sharey=first)
        first = first or axes
        for curve, members in curves.items():
            _draw_curve(axes, members, along, name, names.index(curve))
        axes.set(title=title, xlabel="SNR (dB)" if along == "snr_db" else along, yscale="log")
        axes.set_ylabel(label if (place - 1) % columns == 0 else "")
        axes.grid(alpha=0.3)
    if first:
        # An interval from one or two bad frames reaches down for decades and would crush the rest.
        lowest = min(row[name] or row[f"{name}_high"] for row in rows)
        first.set_ylim(min(lowest / 4, 0.08), 1.3)
    handles = [
        Line2D([], [], marker=_MARKERS[n % len(_MARKERS)], label=curve, **_style(n))
        for n, curve in enumerate(names[:_MOST_CURVES])
    ]
    if not all(row[name] for row in rows):  # the figure is also used without its caption
        handles.append(Line2D([], [], color="gray", label="no error: upper bound", **_BOUND))
    figure.legend(handles=handles, loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _draw_curve(axes: Axes, rows: list[Row], along: str, name: str, number: int) -> None:
    keys = along, name, f"{name}_low", f"{name}_high"
    x, value, low, high = np.array(sorted([row[key] for key in keys] for row in rows), float).T
    erred, style = value > 0, _style(number)
    marker = _MARKERS[number % len(_MARKERS)]
    axes.plot(x, np.where(erred, value, np.nan), marker=marker, markersize=4, **style)
    axes.vlines(x[erred], low[erred], high[erred], color=style["color"], alpha=0.4, linewidth=1)
    axes.plot(x[~erred], high[~erred], color=style["color"], **_BOUND)


def _single(x_label: str, y_label: str, width: float = 5.5) -> tuple[Figure, Axes]:
    figure = Figure((width, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return figure, axes


def _amplitudes(snapshot: Snapshot) -> Figure:
    figure, axes = _single("Subcarrier", "Amplitude over the RMS of all users")
    for user, amplitudes in enumerate(snapshot.amplitudes):
        axes.plot(ofdm.DATA_CARRIERS, amplitudes, ".-", label=f"user {user}")
    axes.set_ylim(0, 1.1 * np.max(snapshot.amplitudes) or 1)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _phases(snapshot: Snapshot) -> Figure:
    figure, axes = _single("Relative phase (degrees)", "Cumulative share")
    shares = np.cumsum([0, *snapshot.phase_counts]) / sum(snapshot.phase_counts)
    axes.plot(np.linspace(-180, 180, len(shares)), shares, linewidth=3, label="measured")
    axes.plot([-180, 180], [0, 1], "k--", linewidth=1, label="uniform")
    axes.set_xticks(range(-180, 181, 90))
    axes.legend()
    return figure


def _constellation(snapshot: Snapshot) -> Figure:
    figure, axes = _single("In phase", "Quadrature")
    axes.plot(*np.transpose(snapshot.constellation), ".", markersize=4, alpha=0.6)
    axes.set_aspect("equal", adjustable="datalim")
    return figure


def _latency(trial: Trial, tallies: list[Tally]) -> Figure:
    figure, axes = _single("Time to receive a frame (ms)", "Cumulative share", width=7)
    names = [name for name in trial.varied if name != "snr_db"]
    if trial.options.panels not in ("users", "code", "decoder"):
        names = [name for name in names if name != trial.options.panels]
    names = _telling_apart(trial.points, names) or ["decoder"]
    by_snr = sorted(tallies, key=lambda tally: tally.point.channel.snr_db)
    curves = {_label(tally.point, names): tally for tally in by_snr}
    in_file_order = dict.fromkeys(_label(point, names) for point in trial.points)
    for number, label in enumerate(list(in_file_order)[:_MOST_CURVES]):
        times = [1e3 * f.receive_seconds for batch in curves[label].counted for f in batch.frames]
        axes.ecdf(times, label=label, **_style(number))
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure
