"""Writes SigMF recordings."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from aircomp import __version__
from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.recordings.source import DATA, META
from aircomp.support.arrays import Complex
from aircomp.support.storage import draft_in, publish

SIGMF_VERSION = "1.2.0"
MAX_GAPS = 10_000  # keeps the metadata within what `open_capture` reads


def write_recording(
    stem: Path, chunks: Iterable[Complex], profile: Profile, description: str
) -> None:
    """Write a cf32_le pair. The metadata appears last, so it marks a whole recording."""
    metadata = _metadata(profile, description)
    metadata["captures"].append(_segment(profile, 0))
    _write_pair(stem, chunks, metadata)


def write_live_recording(
    stem: Path, blocks: Iterable[Block], profile: Profile, description: str
) -> list[int]:
    """As `write_recording`, with a timestamped segment after each gap. Returns the gaps' lengths.

    `core:global_index` is the radio's own clock. `core:datetime` is the host's at the first read,
    carried on by the radio's.
    """
    metadata = _metadata(profile, description)
    gaps: list[int] = []

    def chunks() -> Iterable[Complex]:
        written, expected, origin = 0, None, None
        for block in blocks:
            origin = origin or (datetime.now(UTC), block.end)
            if block.start != expected:
                if expected is not None:
                    gaps.append(block.start - expected)
                    metadata["annotations"].append(_gap(written, gaps[-1]))
                seconds = (block.start - origin[1]) / profile.radio.sample_rate
                time = f"{origin[0] + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%fZ}"
                stamps = {"core:global_index": max(block.start, 0), "core:datetime": time}
                metadata["captures"].append(_segment(profile, written) | stamps)
            yield block.samples
            written, expected = written + block.length, block.end
            if len(gaps) == MAX_GAPS:
                return

    _write_pair(stem, chunks(), metadata)
    return gaps


def stored_bytes(samples: Complex) -> bytes:
    """As in a data file, where the antennas take turns."""
    return np.ascontiguousarray(samples.T, "<c8").tobytes()


def _metadata(profile: Profile, description: str) -> dict[str, Any]:
    return {
        "global": {
            "core:datatype": "cf32_le",
            "core:sample_rate": profile.radio.sample_rate,
            "core:version": SIGMF_VERSION,
            "core:recorder": f"aircomp {__version__}",
            "core:description": description,
        },
        "captures": [],
        "annotations": [],
    }


def _segment(profile: Profile, start: int) -> dict[str, Any]:
    return {"core:sample_start": start, "core:frequency": profile.radio.center_frequency}


def _gap(position: int, lost: int) -> dict[str, Any]:
    amount = lost if lost > 1 else "an unknown number of"
    return {
        "core:sample_start": position,
        "core:sample_count": 1,
        "core:label": "gap",
        "core:comment": f"{amount} samples were lost before this one",
    }


def _write_pair(stem: Path, chunks: Iterable[Complex], metadata: dict[str, Any]) -> None:
    with draft_in(stem.parent) as data, draft_in(stem.parent) as meta:
        with data.open("wb") as file:
            for chunk in chunks:
                file.write(stored_bytes(chunk))
                if chunk.ndim > 1:
                    metadata["global"]["core:num_channels"] = len(chunk)
        meta.write_text(json.dumps(metadata, indent=2) + "\n", "utf-8")
        publish(data, Path(f"{stem}{DATA}"))
        publish(meta, Path(f"{stem}{META}"))
