"""Tables and figures that go into a folder together, and replace nothing."""

import csv
import io
import itertools
import os
from pathlib import Path
from typing import Any

from aircomp.support.storage import new_file


def csv_of(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def write_new(contents: dict[str, bytes], folder: Path) -> list[Path]:
    """If a name is taken, all files of this call get the same new ending: `_2`, `_3` and so on."""
    for copy in itertools.count(1):
        ending = f"_{copy}." if copy > 1 else "."
        paths = [folder / name.replace(".", ending) for name in contents]
        if not any(map(os.path.lexists, paths)):
            break
    for path, content in zip(paths, contents.values(), strict=True):
        with new_file(path) as file:
            file.write(content)
    return paths
