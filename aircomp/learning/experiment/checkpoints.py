"""A run's model and history on disk, so that it can go on after an interruption."""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from aircomp.errors import InputError
from aircomp.learning.experiment.history import Round, label_of
from aircomp.learning.experiment.settings import Run
from aircomp.learning.links.interface import Memory
from aircomp.learning.tensors import Arrays, layout_of
from aircomp.profile.parts import fingerprint, own_parts_in
from aircomp.support.storage import new_file

FORMAT_VERSION = 3
"""Version 2 adds the residuals of error feedback, and 3 an adaptive link's memory.

A run is saved in the oldest version that holds it.
"""

_TENSOR, _RESIDUAL, _MEMORY = "model/", "residual/", "link_memory"
_WITHOUT_EFFECT = ("rounds", "threads")


class Progress(NamedTuple):
    model: Arrays
    rounds: list[Round]
    residuals: dict[Hashable, Arrays]
    """By device."""
    memory: Memory


class Checkpoints:
    """Files are named for all that decides the run's course, so no run can take up another's."""

    def __init__(self, folder: Path, run: Run, data_checksum: int) -> None:
        settings = _chosen(run.training) | _chosen(run.link) | {"data_checksum": data_checksum}
        for kind, name in (*own_parts_in(run.training), *own_parts_in(run.link)):
            settings[f"code_of_{kind}"] = fingerprint(kind, name)
        self._settings = msgspec.json.encode(settings, order="sorted")
        words = f"{run.training.dataset}, {label_of(run)}, seed {run.training.seed}"
        digest = hashlib.sha256(self._settings).hexdigest()[:12]
        self._words, self._mark = words.replace(", ", "_").replace(" ", ""), f"_{digest}_round"
        self._folder = folder
        self._written: Path | None = None

    def latest(self, up_to_round: int, like: Arrays) -> Progress | None:
        # The words are for people, and differ between releases.
        pattern = re.compile(rf".*{self._mark}(\d{{5}})\.npz")
        found = {int(m[1]): p for p in self._folder.glob("*") if (m := pattern.fullmatch(p.name))}
        number = max((number for number in found if number <= up_to_round), default=None)
        return None if number is None else _load(found[number], number, like)

    def save(self, progress: Progress) -> None:
        """Then removes the one that this object wrote before. Older files are never touched."""
        model, rounds, residuals, memory = progress
        path = self._folder / f"{self._words}{self._mark}{rounds[-1].round:05d}.npz"
        arrays = {_TENSOR + name: array for name, array in model.items()}
        for device, residual in residuals.items():
            arrays |= {f"{_RESIDUAL}{device}/{name}": array for name, array in residual.items()}
        if memory:
            arrays[_MEMORY] = np.array([(device, *known) for device, known in memory.items()])
        with new_file(path) as file:
            np.savez(
                file,
                allow_pickle=False,
                format_version=3 if memory else 2 if residuals else 1,
                settings=self._settings,
                rounds=msgspec.json.encode(rounds),
                **arrays,
            )
        if self._written:
            self._written.unlink(missing_ok=True)
        self._written = path


def _chosen(settings: msgspec.Struct, prefix: str = "") -> dict[str, object]:
    """Those that are off their defaults, so that a release with more settings finds old runs."""
    chosen: dict[str, object] = {}
    for field in msgspec.structs.fields(settings):
        value = getattr(settings, field.name)
        if field.name in _WITHOUT_EFFECT or value == field.default:
            continue
        if isinstance(value, msgspec.Struct):
            chosen |= _chosen(value, f"{prefix}{field.name}.")
        else:
            chosen[prefix + field.name] = value
    return chosen


def _load(path: Path, number: int, like: Arrays) -> Progress:
    damaged = InputError(f"{path} is damaged; delete it to repeat its rounds")
    residuals: dict[Hashable, Arrays] = {}
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            version = int(stored["format_version"])
            if 1 <= version <= FORMAT_VERSION:
                rounds = msgspec.json.decode(stored["rounds"].item(), type=list[Round])
                model = {name: stored[_TENSOR + name] for name in like}
                rows = stored[_MEMORY].tolist() if version >= 3 else []
                memory: Memory = {int(d): (float(snr), float(margin)) for d, snr, margin in rows}
                for key in stored:
                    if key.startswith(_RESIDUAL):
                        _, device, name = key.split("/", 2)
                        residuals.setdefault(int(device), {})[name] = stored[key]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise damaged from None
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"{path} has checkpoint format version {version}; upgrade aircomp")
    if layout_of(model) != layout_of(like) or len(rounds) != number + 1:
        raise damaged
    return Progress(model, rounds, residuals, memory)
