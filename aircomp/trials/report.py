"""Writes a finished trial's results.csv, figures and self-contained report.html."""

import base64
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from aircomp.mac.radios import is_simulated
from aircomp.support.storage import new_file
from aircomp.trials.chart import Chart, rendered
from aircomp.trials.figures import charts_of
from aircomp.trials.journal import FIGURES, FORMAT_VERSION, REPORT, RESULTS
from aircomp.trials.point import LIVE, SIMULATION
from aircomp.trials.results import Row, as_csv, row_of, shown, shown_rate
from aircomp.trials.tally import Tally
from aircomp.trials.trial_file import Trial
from aircomp.trials.words import (
    capitalized,
    decoder_label,
    described,
    frame_noun,
    heading,
    noun,
    rate_headings,
)

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto;
       padding: 0 1rem; color: #222; background: #fff }
h1 { overflow-wrap: anywhere }
figure { display: inline-table; margin: 0 1.5rem 1.5rem 0; vertical-align: top }
figcaption { display: table-caption; caption-side: bottom }
figcaption, small, dt { color: #555 }
img { max-width: 100% }
dl { display: grid; grid-template-columns: max-content auto; gap: .2rem 1rem }
dd { margin: 0 }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 13px }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #ddd }
td { white-space: nowrap; vertical-align: top }
"""
_MEANS = {
    "aggregate_nmse": "Aggregate NMSE",
    "iterations": "Iterations",
    "decode_ms": "Decode (ms)",
    "receive_ms": "Receive (ms)",
    "throughput_mbps": "Throughput (Mb/s)",
}
_TERMS = {
    "SUM BER": "SUM BER is the share of bit positions at which the decoded sum is wrong.",
    "Aggregate NMSE": "NMSE is the aggregate's squared error over its power.",
}


@dataclass(frozen=True)
class Report:
    trial: Trial
    tallies: list[Tally]
    manifest: dict[str, Any]

    @cached_property
    def rows(self) -> list[Row]:
        names = self.trial.names
        return [row_of(tally, names) for tally in self.tallies]

    @cached_property
    def charts(self) -> list[Chart]:
        return list(charts_of(self.trial, self.tallies, self.rows))

    def write(self, out: Path) -> None:
        """Files that exist are left as they are."""
        _write(out / RESULTS, as_csv(self.rows))
        for chart, png in zip(self.charts, self._images, strict=True):
            _write(out / FIGURES / f"{chart.name}.png", png)
            _write(out / FIGURES / f"{chart.name}.pdf", rendered(chart.figure, "pdf"))
        page = [
            '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="aircomp-report-version" content="{FORMAT_VERSION}">',
            f"<title>{escape(self.trial.options.title)}</title><style>{_STYLE}</style>",
            self.body(),
        ]
        _write(out / REPORT, "\n".join(page).encode(errors="replace"))

    def body(self) -> str:
        figures = [
            f'<figure><img alt="{chart.name.replace("-", " ")}" src="data:image/png;base64,'
            f'{base64.b64encode(png).decode()}"><figcaption>{escape(chart.caption)}'
            "</figcaption></figure>"
            for chart, png in zip(self.charts, self._images, strict=True)
        ]
        if not any(row["sum_ber"] for row in self.rows):
            figures.insert(0, "<p>No error was seen at any point, so there is no error curve.</p>")
        parts = [
            f'<h1 dir="auto">{escape(self.trial.options.title)}</h1>',
            _facts(self.trial, self.tallies, self.manifest),
            *(["<h2>Figures</h2>", *figures] if figures else []),
            "<h2>Results</h2>",
            _table(self.trial, self.rows),
        ]
        return "\n".join(parts)

    @cached_property
    def _images(self) -> list[bytes]:
        return [rendered(chart.figure, "png") for chart in self.charts]


def _write(path: Path, content: bytes) -> None:
    if not path.exists():
        with new_file(path) as file:
            file.write(content)


def _facts(trial: Trial, tallies: list[Tally], manifest: dict[str, Any]) -> str:
    source = trial.options.source
    if source == LIVE and any(is_simulated(point.profile) for point in trial.points):
        source = "live protocol on simulated radios"
    elif source != SIMULATION:
        source += " (channel settings do not apply)"
    facts = {
        "Source": source,
        "Fixed": described(trial.points[0], trial.fixed),
        "Varied": ", ".join(map(noun, trial.varied)),
        "Timed on": "; ".join(sorted({b.processor for t in tallies for b in t.counted})),
        "Started": f"{manifest['started']}, with aircomp {manifest['software']['aircomp']} and "
        f"seed {trial.options.seed}",
    }
    items = (f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text)
    return f"<dl>{''.join(items)}</dl>"


def _table(trial: Trial, rows: list[Row]) -> str:
    names, rates = trial.varied or ["snr_db"], rate_headings(trial.points)
    means = {n: text for n, text in _MEANS.items() if not all(math.isnan(row[n]) for row in rows)}
    if all(point.method.level == "symbol" for point in trial.points):
        del means["receive_ms"]  # decoding is all that happens
    counted = capitalized(f"{frame_noun(trial.points)}s")
    heads = [*map(heading, names), counted, "Wrong", *rates.values(), *means.values()]
    lines = [_line("th", map(escape, heads))]
    for point, row in zip(trial.points, rows, strict=True):
        settings = row | {"decoder": decoder_label(point)}
        cells = [escape(shown(settings[name], 6)) for name in (*names, "frames", "frame_errors")]
        cells += [escape(shown_rate(row, name)) + _interval(row, name) for name in rates]
        cells += [shown(row[name], 3) + _interval(row, name) for name in means]
        lines.append(_line("td", cells))
    notes = ["Under each value is its 95 % confidence interval."]
    if not all(row["sum_ber"] for row in rows):
        notes.append("Where no error was seen, its upper bound stands in for the value.")
    notes += [text for term, text in _TERMS.items() if term in heads]
    return f'<p>{" ".join(notes)}</p>\n<div class="wide"><table>{"".join(lines)}</table></div>'


def _line(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>\n"


def _interval(row: Row, name: str) -> str:
    low, high = (shown(row[f"{name}_{end}"], 3) for end in ("low", "high"))
    return f"<br><small>{low} to {high}</small>" if row[name] and low != high else ""
