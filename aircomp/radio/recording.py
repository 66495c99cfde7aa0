"""Writes SigMF recordings."""

import json
from collections.abc import Iterable
from pathlib import Path

from aircomp import __version__
from aircomp.arrays import Complex
from aircomp.profile import Profile
from aircomp.radio.sources import DATA, META
from aircomp.storage import draft_in, publish

SIGMF_VERSION = "1.2.0"


def write_recording(
    stem: Path, chunks: Iterable[Complex], profile: Profile, description: str
) -> None:
    """Write a cf32_le pair. The metadata appears last, so it marks a whole recording."""
    metadata = {
        "global": {
            "core:datatype": "cf32_le",
            "core:sample_rate": profile.radio.sample_rate,
            "core:version": SIGMF_VERSION,
            "core:recorder": f"aircomp {__version__}",
            "core:description": description,
        },
        "captures": [{"core:sample_start": 0, "core:frequency": profile.radio.center_frequency}],
        "annotations": [],
    }
    with draft_in(stem.parent) as data, draft_in(stem.parent) as meta:
        with data.open("wb") as file:
            for chunk in chunks:
                file.write(chunk.astype("<c8", copy=False).tobytes())
        meta.write_text(json.dumps(metadata, indent=2) + "\n", "utf-8")
        publish(data, Path(f"{stem}{DATA}"))
        publish(meta, Path(f"{stem}{META}"))
