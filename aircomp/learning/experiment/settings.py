"""An experiment's settings, from YAML and flags. configs/learning/digits.yaml explains them."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import yaml
from msgspec import Meta, Struct

from aircomp.errors import InputError, located, suggest
from aircomp.learning.links import settings as links
from aircomp.learning.links.settings import LinkSettings
from aircomp.profile.loading import PROFILES, load_profile
from aircomp.profile.parts import names_a
from aircomp.profile.settings_file import FileKind
from aircomp.profile.values import parse_value
from aircomp.profile.yaml_file import Entry, normalized_key

EXPERIMENTS = FileKind("experiment", "learning", version=1)
MAX_RUNS = 1000
SWEPT = (
    *("link", "users", "snr_db", "device_snr_db", "sum_ber"),
    *("value_bits", "rotate", "error_feedback", "quantizer", "private", "seed"),
)
"""Settings that may have several values. Every combination is a run."""


class Training(Struct, frozen=True, kw_only=True):
    dataset: Annotated[str, names_a("dataset")]
    model: Annotated[str, names_a("model")] = "mlp"
    split: Annotated[str, names_a("split")] = "paper"
    devices: Annotated[int, Meta(ge=1, le=2048)] = 40
    participants: Annotated[int, Meta(ge=1, le=2048)] | Literal["auto"] = "auto"
    rounds: Annotated[int, Meta(ge=1, le=10_000)] = 20
    local_epochs: Annotated[int, Meta(ge=1, le=1000)] = 1
    batch_size: Annotated[int, Meta(ge=2, le=100_000)] = 50
    learning_rate: Annotated[float, Meta(ge=0, le=1e30)] = 0.05
    learning_rate_decay: Annotated[float, Meta(ge=0, le=1)] = 1.0
    momentum: Annotated[float, Meta(ge=0, le=0.999)] = 0.9
    weight_decay: Annotated[float, Meta(ge=0, le=1)] = 0.0
    send: Literal["update", "model"] = "update"
    seed: Annotated[int, Meta(ge=0, le=2**32 - 1)] = 0


@dataclass(frozen=True)
class Run:
    training: Training
    link: LinkSettings

    @property
    def participants(self) -> int:
        chosen = self.training.participants
        return self.link.users if isinstance(chosen, str) else chosen


@dataclass(frozen=True)
class Experiment:
    runs: list[Run]
    data: Path | None
    threads: int | None


Values = dict[str, list[Any]]

_TRAINING = {field.name: field.type for field in msgspec.structs.fields(Training)}
_PATHS = ("data", "trace", "profile")
_NAMES = (*_TRAINING, "data", *links.SETTING_NAMES)


def load_experiment(source: str, overrides: Mapping[str, list[str]]) -> Experiment:
    """A built-in experiment or a YAML file, with `overrides` in place of its settings."""
    named = {normalized_key(key): texts for key, texts in overrides.items()}
    given = {name: _parse(name, texts, Path()) for name, texts in named.items()}
    values = _overridden(_read(EXPERIMENTS.locate(source)), given)
    if "dataset" not in values:
        raise InputError(f"{source} does not set dataset; set it, or add 'extends: mnist'")
    chosen_links = values.setdefault("link", ["digital"])
    links.refuse_unused((name for name in given if name in links.SETTING_NAMES), chosen_links)
    if (count := math.prod(map(len, values.values()))) > MAX_RUNS:
        raise InputError(f"{count} combinations are over the limit of {MAX_RUNS}; sweep fewer")
    values["profile"] = [load_profile(values.get("profile", [links.DEFAULT_PROFILE])[0])]
    choices = (dict(zip(values, row, strict=True)) for row in itertools.product(*values.values()))
    # Runs that differ only in what their link ignores are one run.
    runs = list(dict.fromkeys(map(_run, choices)))
    (data,), (threads,) = values.get("data", [None]), values.get("threads", [None])
    return Experiment(runs, data, threads)


def _run(choice: dict[str, Any]) -> Run:
    training = Training(**{name: value for name, value in choice.items() if name in _TRAINING})
    used = {name: value for name, value in choice.items() if links.applies_to(choice["link"], name)}
    if "device_snr_db" in used:
        used.pop("snr_db", None)  # inherited, and left for the links that know only that
    if choice.get("private") and "private" not in used:
        raise InputError(f"the link {choice['link']} cannot be private; run it on its own")
    run = Run(training, links.link_settings(used))
    if (count := len(run.link.device_snr_db)) > 1 and count != training.devices:
        raise InputError(
            f"device_snr_db has {count} numbers for {training.devices} devices; give one for "
            "each, or one for all. To sweep, repeat --device-snr-db, or write a list in the file"
        )
    if run.participants > training.devices:
        raise InputError(
            f"a round cannot have {run.participants} participants out of {training.devices} "
            "devices; raise devices, or lower participants or users"
        )
    if run.link.private and run.participants < run.link.min_group:
        raise InputError(
            f"a private group needs {run.link.min_group} devices, and a round has "
            f"{run.participants}; raise participants or users"
        )
    return run


def _overridden(inherited: Values, own: Values) -> Values:
    """Of the two ways to give an SNR, the later one holds."""
    if "snr_db" not in own:
        return inherited | own
    if "device_snr_db" in own:
        raise InputError(links.TWO_SNRS)
    return {name: value for name, value in inherited.items() if name != "device_snr_db"} | own


def _read(path: Path) -> Values:
    values: Values = {}
    for file, entries in itertools.groupby(EXPERIMENTS.with_inherited(path), lambda e: e.path):
        own = {}
        for entry in entries:
            texts = _texts(entry)
            with located(entry.where):
                own[entry.key] = _parse(entry.key, texts, file.parent)
        with located(str(file)):
            values = _overridden(values, own)
    return values


def _texts(entry: Entry) -> list[str]:
    if entry.key in SWEPT and isinstance(entry.node, yaml.SequenceNode):
        return [_swept_text(item) for item in _items(entry)] or [""]
    # A misspelt key is reported as that, not as a value of the wrong kind.
    return [entry.text() if entry.key in _NAMES else ""]


def _swept_text(item: Entry) -> str:
    if item.key == "device_snr_db" and isinstance(item.node, yaml.SequenceNode):
        return "; ".join(device.text() for device in _items(item))
    return item.text()


def _items(entry: Entry) -> list[Entry]:
    return [Entry(entry.key, node, entry.path, entry.line) for node in entry.node.value]


def _parse(name: str, texts: list[str], folder: Path) -> list[Any]:
    if name not in _NAMES:
        raise InputError(f"unknown setting {name[:80]!r}; {suggest(name[:80], _NAMES)}")
    if len(texts) > 1 and name not in SWEPT:
        raise InputError(f"{name} takes one value; only {', '.join(SWEPT)} take several")
    if name in _PATHS:
        text = texts[0].strip()
        if not text:
            raise InputError(f"{name} is empty; give a path")
        if name == "profile":
            return [PROFILES.locate(text, folder)]
        return [folder / os.path.expanduser(text)]
    if name in _TRAINING:
        return [parse_value(name, text, _TRAINING[name]) for text in texts]
    return [links.parse_setting(name, text) for text in texts]
