"""Reads a trial file into the list of its points. docs/trials.md defines the format."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import yaml
from msgspec import Meta, Struct

from aircomp.errors import InputError, located, suggest
from aircomp.profile.loading import PROFILES, load_profile
from aircomp.profile.settings_file import FileKind
from aircomp.profile.values import parse_value
from aircomp.profile.yaml_file import Entry, unique
from aircomp.trials.point import LIVE, SIMULATION, Point, make_point, parse_setting, short_name

TRIALS = FileKind("trial", "trials", version=1)
MAX_POINTS = 2000

_QUICK_FRAMES = 8
_NUMBER = r"([+-]?(?:\d{1,12}\.?\d{0,12}|\.\d{1,12})(?:e[+-]?\d{1,2})?)"
_RANGE = re.compile(rf"{_NUMBER}\s+to\s+{_NUMBER}(?:\s+step\s+{_NUMBER})?", re.I | re.ASCII)

Sweep = dict[str, list[Any]]


class Options(Struct, frozen=True, kw_only=True):
    title: Annotated[str, Meta(max_length=200)] = ""
    source: Annotated[str, Meta(min_length=1, max_length=4096)] = SIMULATION
    profile: Annotated[str, Meta(min_length=1, max_length=4096)] = "2user"
    seed: Annotated[int, Meta(ge=0, le=2**32 - 1)] = 0
    workers: Annotated[int, Meta(ge=1, le=1024)] | Literal["auto"] = "auto"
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
            if len({point.value_of(name) for point in self.points}) > 1
            and name not in ("max_frames", "max_frame_errors")
        ]


def load_trial(name: str, quick: bool = False) -> Trial:
    path = TRIALS.locate(name)
    entries = TRIALS.entries(path)
    options = _options(entries, path)
    common = _sweep(entries.get("sweep"))
    cases = [_sweep(case) for case in _items(entries["cases"])] if "cases" in entries else []
    shortened = _sweep(entries.get("quick"))  # checked even when it is not used
    last = {"max_frames": [_QUICK_FRAMES]} | shortened if quick else {}
    sweeps = [common | case | last for case in cases or [{}]]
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
                values[key] = parse_value(key, text, _OPTIONS[key])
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


def _items(entry: Entry) -> list[Entry]:
    nodes = entry.node.value if isinstance(entry.node, yaml.SequenceNode) else [entry.node]
    if not nodes:
        raise InputError(f"{entry.where}: {entry.key} is an empty list; fill it or remove it")
    return [Entry(entry.key, node, entry.path, node.start_mark.line + 1) for node in nodes]


def _settings(section: Entry) -> Iterator[Entry]:
    for child in section.children():
        entry = Entry(child.key.partition(".")[2], child.node, child.path, child.line)
        yield from entry.children() if isinstance(entry.node, yaml.MappingNode) else [entry]


def _sweep(section: Entry | None) -> Sweep:
    sweep: Sweep = {}
    for name, entry in unique(_settings(section) if section else (), short_name).items():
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
