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

from aircomp.errors import InputError, suggest
from aircomp.learning.links import settings as links
from aircomp.learning.links.settings import LinkSettings
from aircomp.profile import built_in_profiles, load_profile
from aircomp.profile.values import parse_value
from aircomp.profile.yaml_file import Entry, normalized_key, read_entries
from aircomp.shipped import shipped_folder

FORMAT_VERSION = 1
MAX_EXTENDS = 8
MAX_RUNS = 1000
SWEPT = ("link", "users", "snr_db", "sum_ber", "seed")
"""Settings that may have several values. Every combination is a run."""


class Training(Struct, frozen=True, kw_only=True):
    dataset: Literal["digits", "mnist", "cifar10"]
    model: Literal["mlp", "shufflenet-0.5x", "shufflenet-1x"] = "mlp"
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


def built_in_experiments() -> dict[str, Path]:
    folder = shipped_folder("configs") / "learning"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_experiment(source: str, overrides: Mapping[str, list[str]]) -> Experiment:
    """A built-in experiment or a YAML file, with `overrides` in place of its settings."""
    named = {normalized_key(key): texts for key, texts in overrides.items()}
    given = {name: _parse(name, texts, Path()) for name, texts in named.items()}
    values = _read(_locate(source, Path()), ()) | given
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
    run = Run(training, links.link_settings(used))
    if run.participants > training.devices:
        raise InputError(
            f"a round cannot have {run.participants} participants out of {training.devices} "
            "devices; raise devices, or lower participants or users"
        )
    return run


def _locate(name: str, folder: Path) -> Path:
    built_in, path = built_in_experiments(), folder / os.path.expanduser(name)
    if found := built_in.get(name.lower().replace("_", "-").replace("cifar-10", "cifar10")):
        return found
    if not name or not os.path.exists(path):
        raise InputError(
            f"{name!r} is neither a file nor a built-in experiment; {suggest(name, built_in)}"
        )
    return path


def _read(path: Path, extended_by: tuple[Path, ...]) -> Values:
    inherited: Values = {}
    own: Values = {}
    lines: dict[str, int] = {}
    chain = (*extended_by, path.resolve())
    for entry in read_entries(path):
        texts, parent = _texts(entry), None
        try:
            if entry.key in lines:
                raise InputError(f"{entry.key} is already set on line {lines[entry.key]}; keep one")
            if entry.key == "version":
                _check_version(texts[0])
            elif entry.key == "extends":
                parent = _parent(texts[0], path.parent, chain)
            else:
                own[entry.key] = _parse(entry.key, texts, path.parent)
        except InputError as error:
            raise InputError(f"{entry.where}: {error}") from None
        lines[entry.key] = entry.line
        inherited = _read(parent, chain) if parent else inherited
    return inherited | own


def _texts(entry: Entry) -> list[str]:
    if entry.key in SWEPT and isinstance(entry.node, yaml.SequenceNode):
        items = [Entry(entry.key, node, entry.path, entry.line) for node in entry.node.value]
        return [item.text() for item in items] or [""]
    # A misspelt key is reported as that, not as a value of the wrong kind.
    return [entry.text() if entry.key in (*_NAMES, "version", "extends") else ""]


def _check_version(text: str) -> None:
    if text.strip().removesuffix(".0") != str(FORMAT_VERSION):
        raise InputError(
            f"this release reads experiments of version {FORMAT_VERSION}, not {text!r}; "
            "upgrade aircomp or correct the line"
        )


def _parent(name: str, folder: Path, chain: tuple[Path, ...]) -> Path:
    parent = _locate(name.strip(), folder)
    if parent.resolve() in chain or len(chain) > MAX_EXTENDS:
        raise InputError(
            f"extends goes in a circle, or over {MAX_EXTENDS} levels deep; merge some files"
        )
    return parent


def _parse(name: str, texts: list[str], folder: Path) -> list[Any]:
    if name not in _NAMES:
        raise InputError(f"unknown setting {name[:80]!r}; {suggest(name[:80], _NAMES)}")
    if len(texts) > 1 and name not in SWEPT:
        raise InputError(f"{name} takes one value; only {', '.join(SWEPT)} take several")
    if name in _PATHS:
        text = texts[0].strip()
        if not text:
            raise InputError(f"{name} is empty; give a path")
        is_built_in = name == "profile" and text.lower() in built_in_profiles()
        return [text if is_built_in else folder / os.path.expanduser(text)]
    if name in _TRAINING:
        return [parse_value(name, text, _TRAINING[name]) for text in texts]
    return [links.parse_setting(name, text) for text in texts]
