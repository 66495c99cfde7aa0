"""A trial's output folder: its manifest, and a journal of batches that survives a kill."""

import fcntl
import hashlib
import json
import logging
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from aircomp import __version__
from aircomp.errors import InputError
from aircomp.profile.schema import Daemon
from aircomp.support.cores import usable_cores
from aircomp.support.storage import new_file, refuse_existing
from aircomp.trials.hardware import processor_name
from aircomp.trials.own_parts import fingerprints
from aircomp.trials.point import Point
from aircomp.trials.records import Batch
from aircomp.trials.trial_file import Options, Trial

FORMAT_VERSION = 1
MANIFEST, JOURNAL, RESULTS = "manifest.json", "journal.jsonl", "results.csv"
REPORT, FIGURES, IQ = "report.html", "figures", "iq"

_LOG = logging.getLogger("aircomp")


class Journal:
    def __init__(self, file: IO[bytes], manifest: dict[str, Any]) -> None:
        self._file, self.manifest = file, manifest

    def replay(self) -> Iterator[Batch]:
        """What earlier runs measured. A line that a kill cut short is dropped."""
        self._file.seek(0)
        whole = 0
        for number, line in enumerate(self._file, 1):
            if line.endswith(b"\n"):
                try:
                    yield msgspec.json.decode(line, type=Batch)
                except msgspec.DecodeError:
                    raise InputError(
                        f"{self._file.name}, line {number} is damaged; delete that line, and it "
                        "will be measured again"
                    ) from None
                whole += len(line)
        self._file.truncate(whole)

    def append(self, batch: Batch) -> None:
        self._file.write(msgspec.json.encode(batch) + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def open_journal(folder: Path, trial: Trial, recordings: list[str]) -> Iterator[Journal]:
    """`recordings` are the digests of the samples that the trial reads."""
    if (folder / MANIFEST).exists():
        manifest = _same_trial(folder / MANIFEST, trial, recordings)
    else:
        for name in (JOURNAL, RESULTS, REPORT, FIGURES, IQ):
            refuse_existing(folder / name)
        manifest = _manifest(trial, recordings)
        with new_file(folder / MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode())
    with (folder / JOURNAL).open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a trial is running in {folder}; wait for it, or stop it") from None
        yield Journal(file, manifest)


def holds_another(folder: Path, trial: Trial) -> bool:
    """Whether other settings were begun there. For trials that read no recordings."""
    return (folder / MANIFEST).exists() and not _matching_manifest(folder / MANIFEST, trial, [])


def _manifest(trial: Trial, recordings: list[str]) -> dict[str, Any]:
    points = msgspec.to_builtins(trial.points)
    return {
        "version": FORMAT_VERSION,
        "fingerprint": _fingerprint(__version__, trial.options, recordings, points),
        "started": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "software": {
            "aircomp": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
        "hardware": {
            "processor": processor_name(),
            "cores": usable_cores(),
            "system": platform.platform(),
        },
        "options": msgspec.to_builtins(trial.options),
        "own_parts": fingerprints(trial.points),
        "points": points,
    }


def _fingerprint(
    release: str, options: Options, recordings: list[str], points: list[dict[str, Any]]
) -> str:
    settings = [(point["method"], point["profile"], point["channel"]) for point in points]
    decisive = FORMAT_VERSION, release, options.seed, recordings or options.source, settings
    return hashlib.sha256(msgspec.json.encode(decisive)).hexdigest()


def _same_trial(path: Path, trial: Trial, recordings: list[str]) -> dict[str, Any]:
    if not (stored := _matching_manifest(path, trial, recordings)):
        raise InputError(
            f"{path.parent} holds the results of other settings or another --quick choice; "
            "choose a new folder, or restore those to resume"
        )
    for part, code in fingerprints(trial.points).items():
        if stored.get("own_parts", {}).get(part) != code:
            raise InputError(
                f"the {part} has changed since {path.parent} was begun; choose a new folder, or "
                "restore its code to resume"
            )
    if (release := stored["software"]["aircomp"]) != __version__:
        _LOG.warning("%s was begun by aircomp %s, whose batches are kept.", path.parent, release)
    return stored


def _matching_manifest(path: Path, trial: Trial, recordings: list[str]) -> dict[str, Any] | None:
    """Settings that its release did not have count as their defaults."""
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        release, points = stored["software"]["aircomp"], stored["points"]
        is_same = stored["fingerprint"] == _fingerprint(release, trial.options, recordings, points)
        is_same &= _measured(msgspec.convert(points, list[Point])) == _measured(trial.points)
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError):
        return None
    return stored if is_same else None


def _measured(points: list[Point]) -> list[object]:
    """What decides the results. No trial runs a daemon."""
    return [
        (point.method, msgspec.structs.replace(point.profile, daemon=Daemon()), point.channel)
        for point in points
    ]
