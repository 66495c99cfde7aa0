"""Reads a trial file into the list of its points. docs/trials.md defines the format."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import yaml
from msgspec import Meta, Struct

from aircomp.errors import InputError, located, require_path, suggest
from aircomp.profile.loading import PROFILES, load_profile
from aircomp.profile.settings_file import FileKind
from aircomp.profile.values import parse_value
from aircomp.profile.yaml_file import Entry, entries_of, unique
from aircomp.support.data_folders import data_folder
from aircomp.support.text import unprintable
from aircomp.trials.point import LIVE, SIMULATION, Point, make_point, parse_setting, short_name

TRIALS = FileKind("trial", "trials", version=1)
MAX_POINTS = 2000
MAX_WORKERS = 1024
MAX_TITLE_CHARACTERS = 1000

_EARLIER = "earlier-trials"
_FROM_PYTHON = Path("Trial")  # stands for the file in messages, and gives the title
_QUICK_FRAMES = 8
_BUDGET = "max_frames", "max_frame_errors"
_NUMBER = r"([+-]?(?:\d{1,12}\.?\d{0,12}|\.\d{1,12})(?:e[+-]?\d{1,2})?)"
_RANGE = re.compile(rf"{_NUMBER}\s+to\s+{_NUMBER}(?:\s+step\s+{_NUMBER})?", re.I | re.ASCII)

Sweep = dict[str, list[Any]]
Source = str | os.PathLike[str] | Mapping[str, Any]
"""A built-in name, a path, or what a file would hold."""


class Options(Struct, frozen=True, kw_only=True):
    title: str = ""
    source: Annotated[str, Meta(min_length=1, max_length=4096)] = SIMULATION
    profile: Annotated[str, Meta(min_length=1, max_length=4096)] = "2user"
    seed: Annotated[int, Meta(ge=0, le=2**32 - 1)] = 0
    workers: Annotated[int, Meta(ge=1, le=MAX_WORKERS)] | Literal["auto"] = "auto"
    keep_iq: bool = False
    panels: Annotated[str, Meta(max_length=64)] = ""


_OPTIONS = {field.name: field.type for field in msgspec.structs.fields(Options)}
_KEYS = ("version", *_OPTIONS, "sweep", "cases", "quick")


@dataclass(frozen=True)
class Trial:
    options: Options
    points: list[Point]

    @property
    def names(self) -> list[str]:
        """The settings that describe a row: the usual four, then any that the file sets."""
        chosen = (name for point in self.points for name in point.chosen)
        # The trace link takes results without this column to be of one antenna.
        antennas = ("radio.antennas" for point in self.points if point.profile.radio.antennas > 1)
        return list(dict.fromkeys(["users", "code", "decoder", "snr_db", *chosen, *antennas]))

    @property
    def varied(self) -> list[str]:
        """The settings that tell its curves and their points apart."""
        return [
            name
            for name in self.names
            if len({point.value_of(name) for point in self.points}) > 1 and name not in _BUDGET
        ]

    @property
    def described_by(self) -> list[str]:
        """The settings that a reader needs: `names` with a simulation's channel, but no budget."""
        channel = ["channel"] * (self.options.source == SIMULATION)
        return [name for name in dict.fromkeys(self.names + channel) if name not in _BUDGET]

    @property
    def fixed(self) -> list[str]:
        """Those that all points share."""
        varied = self.varied
        return [name for name in self.described_by if name not in varied]


def load_trial(source: Source, quick: bool = False) -> Trial:
    if isinstance(source, Mapping):
        path, kind = _FROM_PYTHON, replace(TRIALS, read=partial(entries_of, source))
    else:
        require_path(source)
        path, kind = TRIALS.locate(source), TRIALS
    entries = kind.entries(path)
    options = _options(entries, path)
    common = _sweep(_children(entries.get("sweep")))
    cases = [_case(case) for case in _items(entries["cases"])] if "cases" in entries else []
    # The short forms are checked even when they are not used.
    shortened = {"max_frames": [_QUICK_FRAMES]} | _sweep(_children(entries.get("quick")))
    sweeps = [
        common | case | (shortened | own if quick else {}) for case, own in cases or [({}, {})]
    ]
    if sum(math.prod(map(len, sweep.values())) for sweep in sweeps) > MAX_POINTS:
        raise InputError(f"{path} is over the limit of {MAX_POINTS} points; split the trial")

    with located(entries["profile"].where if "profile" in entries else str(path)):
        base = load_profile(PROFILES.locate(options.profile, path.parent))
    points: dict[bytes, Point] = {}
    for number, sweep in enumerate(sweeps, 1):
        with located(f"{path}, case {number}" if cases else str(path)):
            for values in itertools.product(*sweep.values()):
                point = make_point(dict(zip(sweep, values, strict=True)), base, options.source)
                identity = msgspec.json.encode((point.method, point.profile, point.channel))
                points.setdefault(identity, point)
    trial = Trial(options, list(points.values()))
    if options.panels and options.panels not in trial.names:
        raise InputError(
            f"{entries['panels'].where}: panels must name a setting of this trial; "
            f"{suggest(options.panels, trial.names)}"
        )
    return trial


def earlier_forms(source: Source, quick: bool) -> Iterator[Trial]:
    """What the name of a built-in trial stood for in earlier releases."""
    if isinstance(source, str) and (path := TRIALS.locate(source)) in TRIALS.built_in().values():
        for earlier in (data_folder("configs") / _EARLIER).glob(f"{path.stem}.*.yaml"):
            yield load_trial(earlier, quick)


def _options(entries: dict[str, Entry], path: Path) -> Options:
    values: dict[str, Any] = {"title": path.stem}
    for key, entry in entries.items():
        if key not in _KEYS:
            raise InputError(
                f"{entry.where}: unknown key {key[:80]!r} (settings go under sweep); "
                f"{suggest(key[:80], _KEYS)}"
            )
        if key in _OPTIONS:
            text = entry.text()
            with located(entry.where):
                values[key] = (
                    _title(text) if key == "title" else parse_value(key, text, _OPTIONS[key])
                )
    source = values.get("source", SIMULATION)
    if source.lower() in (SIMULATION, LIVE):
        values["source"] = source.lower()
    else:
        values["source"] = os.path.abspath(path.parent / os.path.expanduser(source))
        if not os.path.isdir(values["source"]):
            raise InputError(
                f"{entries['source'].where}: {source!r} is not a folder; the source is "
                "simulation, live, or the iq folder that a live trial kept"
            )
    values["panels"] = short_name(values.get("panels", "").lower())
    return Options(**values)


def _title(text: str) -> str:
    """As typed, but on one line."""
    title = " ".join(line.strip() for line in text.strip().splitlines()).replace("\t", " ")
    if len(title) > MAX_TITLE_CHARACTERS:
        raise InputError(
            f"title is over the limit of {MAX_TITLE_CHARACTERS} characters; shorten it"
        )
    if code := unprintable(title):
        raise InputError(f"title holds {code}, which cannot be printed; remove it")
    return title


def _items(entry: Entry) -> list[Entry]:
    nodes = entry.node.value if isinstance(entry.node, yaml.SequenceNode) else [entry.node]
    if not nodes:
        raise InputError(f"{entry.where}: {entry.key} is an empty list; fill it or remove it")
    return [Entry(entry.key, node, entry.path, node.start_mark.line + 1) for node in nodes]


def _children(section: Entry | None) -> list[Entry]:
    """Without the section's name in their keys."""
    children = section.children() if section else ()
    return [replace(child, key=child.key.partition(".")[2]) for child in children]


def _case(case: Entry) -> tuple[Sweep, Sweep]:
    """Its settings, and those of its own `quick`."""
    entries = unique(_children(case))
    own = entries.pop("quick", None)
    return _sweep(list(entries.values())), _sweep(_children(own))


def _settings(entries: list[Entry]) -> Iterator[Entry]:
    for entry in entries:
        yield from entry.children() if isinstance(entry.node, yaml.MappingNode) else [entry]


def _sweep(entries: list[Entry]) -> Sweep:
    sweep: Sweep = {}
    for name, entry in unique(_settings(entries), short_name).items():
        texts = [item.text() for item in _items(entry)]
        with located(entry.where):
            spelt = list(itertools.islice(itertools.chain(*map(_spelt_out, texts)), MAX_POINTS + 1))
            sweep[name] = [parse_setting(name, text, entry.path.parent) for text in spelt]
    return sweep


def _spelt_out(text: str) -> Iterator[str]:
    """The values of a range such as "0 to 10 step 2", or else the text itself."""
    if not (match := _RANGE.fullmatch(text.strip().replace("\u2212", "-"))):
        yield text
        return
    first, last, step = (Decimal(number or 1) for number in match.groups())
    if not step or (last - first) / step < 0:
        raise InputError(f"{text!r} never reaches its end; correct the step")
    for count in range(int((last - first) / step) + 1):
        yield str(first + count * step)
