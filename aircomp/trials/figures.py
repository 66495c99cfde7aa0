"""The figures of a report. One that the trial's settings leave nothing to show is not made."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from aircomp.phy import ofdm
from aircomp.profile.schema import NO_FILE
from aircomp.simulation.channel import NO_PART
from aircomp.simulation.published_models import MODELS
from aircomp.trials.chart import (
    LEGEND,
    MOST_CURVES,
    Chart,
    line_style,
    literal,
    single_plot,
    telling_apart,
    values_of,
)
from aircomp.trials.error_figures import error_charts
from aircomp.trials.point import SIMULATION, Point
from aircomp.trials.records import Snapshot
from aircomp.trials.results import Row
from aircomp.trials.tally import Tally
from aircomp.trials.trial_file import Trial
from aircomp.trials.words import described, frame_noun

_FEWEST_TIMES = 8
_FEWEST_SYMBOLS = 27
_FEWEST_PHASE_BINS = 3  # one phase may straddle two


def charts_of(trial: Trial, tallies: list[Tally], rows: list[Row]) -> Iterator[Chart]:
    yield from error_charts(trial, rows)
    seen = [(t.point, snapshot) for t in tallies if (snapshot := t.counted[0].snapshot)]
    seen.sort(key=lambda pair: _interest(pair[0]), reverse=True)
    for chart in (_amplitudes, _phases, _constellation):
        yield from chart(trial, seen)
    yield from _latency(trial, tallies)


def _interest(point: Point) -> tuple[bool, int, float]:
    return point.method.level == "waveform", point.profile.frame.slots, point.channel.snr_db


def _where(trial: Trial, point: Point) -> str:
    """The frame's settings, less those that decide only what becomes of it."""
    names = [n for n in trial.varied + trial.fixed if not n.startswith(("decoder", "receiver."))]
    names = sorted(set(names) - {"code"}, key=trial.described_by.index)
    return f"in one {frame_noun([point])} ({described(point, names)})"


def _amplitudes(trial: Trial, seen: list[tuple[Point, Snapshot]]) -> Iterator[Chart]:
    is_measured = trial.options.source != SIMULATION
    for point, snapshot in [pair for pair in seen if is_measured or _may_have_echoes(pair[0])][:1]:
        figure, axes = single_plot("Subcarrier", "Amplitude over the RMS of all users")
        for user, amplitudes in enumerate(snapshot.amplitudes):
            axes.plot(ofdm.DATA_CARRIERS, amplitudes, ".-", label=f"User {user}")
        axes.set_ylim(0, 1.1 * np.max(snapshot.amplitudes) or 1)
        figure.legend(**LEGEND)
        which = "true" if point.method.knowledge == "genie" else "estimated"
        caption = f"The {which} amplitude of the channel {_where(trial, point)}."
        yield Chart("channel-amplitude", caption, figure)


def _may_have_echoes(point: Point) -> bool:
    channel = point.channel
    is_users = channel.responses_file != NO_FILE or channel.own != NO_PART
    return bool(channel.delay_spread_ns) or channel.multipath in MODELS or is_users


def _phases(trial: Trial, seen: list[tuple[Point, Snapshot]]) -> Iterator[Chart]:
    spread = [p for p in seen if np.count_nonzero(p[1].phase_counts) >= _FEWEST_PHASE_BINS]
    for point, snapshot in spread[:1]:
        figure, axes = single_plot("Relative phase (degrees)", "Cumulative share")
        shares = np.cumsum([0, *snapshot.phase_counts]) / sum(snapshot.phase_counts)
        axes.plot(np.linspace(-180, 180, len(shares)), shares, linewidth=3, label="Measured")
        axes.plot([-180, 180], [0, 1], "k--", linewidth=1, label="Uniform")
        axes.set_xticks(range(-180, 181, 90))
        axes.legend()
        caption = f"Phase between users, over all symbols and subcarriers {_where(trial, point)}."
        if point.method.phase_cover:
            caption += " The phase cover spreads it evenly on any channel."
        yield Chart("relative-phase", caption, figure)


def _constellation(trial: Trial, seen: list[tuple[Point, Snapshot]]) -> Iterator[Chart]:
    def clarity(pair: tuple[Point, Snapshot]) -> tuple[bool, float, bool]:
        point = pair[0]
        is_apart = point.method.relative_phase_deg != 0
        return point.profile.frame.slots == 2, point.channel.snr_db, is_apart

    # Under the cover, more than two users' points fill a disc.
    distinct = [
        (point, snapshot)
        for point, snapshot in seen
        if (point.profile.frame.slots <= 2 or not point.method.phase_cover)
        and len(snapshot.constellation) >= _FEWEST_SYMBOLS
    ]
    for point, snapshot in sorted(distinct, key=clarity, reverse=True)[:1]:
        figure, axes = single_plot("In phase", "Quadrature")
        axes.plot(*np.transpose(snapshot.constellation), ".", markersize=4, alpha=0.6)
        axes.set_aspect("equal", adjustable="datalim")
        users = point.profile.frame.slots
        caption = f"The received symbols of one subcarrier {_where(trial, point)}, divided by the "
        caption += "first user's gain." if users > 1 else "gain."
        if users == 2 and point.method.phase_cover:
            caption += " The phase cover turns the second user's points into rings."
        yield Chart("constellation", caption, figure)


def _latency(trial: Trial, tallies: list[Tally]) -> Iterator[Chart]:
    names = telling_apart(trial.points, [name for name in trial.varied if name != "snr_db"])
    highest: dict[object, Tally] = {}
    for tally in tallies:
        key = values_of(tally.point, names)
        if tally.point.channel.snr_db >= highest.setdefault(key, tally).point.channel.snr_db:
            highest[key] = tally
    timed = [t for t in highest.values() if sum(len(b.frames) for b in t.counted) >= _FEWEST_TIMES]
    if not timed:
        return
    points = [tally.point for tally in timed]
    verb = "decode" if all(point.method.level == "symbol" for point in points) else "receive"
    task = f"{verb} a {frame_noun(points)}"
    caption = f"The time that one core takes to {task}"
    caption += ", at each curve's highest SNR." if len(highest) < len(tallies) else "."
    if len(timed) > MOST_CURVES:
        caption += f" Only the first {MOST_CURVES} curves are drawn."
    yield Chart("latency", caption, _times(timed[:MOST_CURVES], names or ["decoder"], task))


def _times(tallies: list[Tally], names: list[str], task: str) -> Figure:
    labels = [literal(described(tally.point, names)) for tally in tallies]
    width = 5.5 + 0.07 * max(map(len, labels))
    figure, axes = single_plot(f"Time to {task} (ms)", "Cumulative share", width)
    figure.set_figheight(max(figure.get_figheight(), 0.3 + 0.2 * len(labels)))
    for number, tally in enumerate(tallies):
        times = [1e3 * frame.receive_seconds for batch in tally.counted for frame in batch.frames]
        axes.ecdf(times, **line_style(number))
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = range(1, 10) if high < 5 * low else (1, 2, 5) if high < 500 * low else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=tuple(steps)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(axes.lines, labels, **LEGEND)
    return figure
