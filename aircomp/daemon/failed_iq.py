"""Keeps the newest failed frames as SigMF recordings, within a size."""

import os
import re
from collections import deque
from contextlib import suppress
from pathlib import Path

from aircomp.profile import Profile
from aircomp.recordings.recording import write_recording
from aircomp.recordings.source import DATA, META
from aircomp.support.arrays import Complex

_FILE_NAME = re.compile(r"frame-([0-9]{8,})\.sigmf-(?:data|meta)")
_METADATA_BYTES = 4096  # more than any takes


class FailedFrames:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        sizes: dict[int, int] = {}
        for name in os.listdir(folder) if folder.is_dir() else ():
            if found := _FILE_NAME.fullmatch(name):
                number = int(found[1])
                sizes[number] = sizes.get(number, 0) + (folder / name).stat().st_size
        self._kept = deque(sorted(sizes.items()))
        self._total, self._next = sum(sizes.values()), max(sizes, default=-1) + 1

    def keep(self, samples: Complex, problem: str, profile: Profile) -> None:
        cap, size = profile.daemon.keep_failed_iq, samples.nbytes + _METADATA_BYTES
        if isinstance(cap, str) or size > cap:
            return
        while self._total + size > cap:
            oldest, freed = self._kept.popleft()
            self._total -= freed
            for suffix in (META, DATA):
                with suppress(OSError):
                    os.unlink(f"{self._stem(oldest)}{suffix}")
        number, self._next = self._next, self._next + 1
        self._kept.append((number, size))
        self._total += size
        self._folder.mkdir(exist_ok=True)
        description = f"one frame, without its DC offset, that was not accepted: {problem}"
        write_recording(self._stem(number), [samples], profile, description)

    def _stem(self, number: int) -> Path:
        return self._folder / f"frame-{number:08d}"
