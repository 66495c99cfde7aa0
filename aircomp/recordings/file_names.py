"""What recording programs say in the names of their files."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from aircomp.recordings.sample_formats import is_extension
from aircomp.recordings.source import Fact, Source
from aircomp.support.text import decode_text

EXTENSION = "its extension"

_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_SCIENTIFIC = r"\d{1,12}(?:\.\d+)?(?:e\+?\d{1,2})?"
_URH = r"\d{1,12}(?:[_,.]\d+)?[kmg]?"
_PATTERNS = {
    "Gqrx": r"gqrx_\d{8}_\d{6}_(?P<frequency>\d{1,12})_(?P<rate>\d{1,10})_(?P<datatype>fc)",
    "osmocom": rf"-f(?P<frequency>{_SCIENTIFIC})-s(?P<rate>{_SCIENTIFIC})(?![\de+])",
    "URH": rf"(?:^|-)(?P<frequency>{_URH})hz-(?P<rate>{_URH})sps",
    "SDR++, SDR# or PortaPack": r"_(?P<frequency>\d{4,12}k?)hz(?![a-z])",
}
_OWN_EXTENSIONS = {"URH": r"complex(16[su]|32[su])?", "PortaPack": r"c8|c16"}
_SIDECAR_BYTES = 4096


def with_name(source: Source, file_name: str) -> Source:
    """What the file itself says comes first."""
    for field, fact in _facts_in(file_name, Path(source.name).parent):
        if getattr(source, field) is None:
            source = replace(source, **{field: fact})  # type: ignore[arg-type]
    return source


def _facts_in(file_name: str, folder: Path) -> Iterator[tuple[str, Fact[object]]]:
    extension = Path(file_name).suffix[1:].lower()
    program = next((p for p, own in _OWN_EXTENSIONS.items() if re.fullmatch(own, extension)), None)
    if is_extension(extension):
        yield (
            "datatype",
            Fact(extension, f"its extension, as {program} names it" if program else EXTENSION),
        )
    if program == "PortaPack":
        yield from _portapack_sidecar(folder / file_name)
    for program, pattern in _PATTERNS.items():
        if match := re.search(pattern, file_name.lower()):
            for field, text in match.groupdict().items():
                value = "cf32" if field == "datatype" else _number(text)
                yield field, Fact(value, f"its name, as {program} writes it")
            return


def _number(text: str) -> float:
    digits = text.rstrip("kmg")
    return round(float(re.sub("[_,]", ".", digits)) * _MULTIPLES[text[len(digits) :]], 3)


def _portapack_sidecar(path: Path) -> Iterator[tuple[str, Fact[object]]]:
    for sidecar in filter(os.path.isfile, map(path.with_suffix, (".TXT", ".txt"))):
        with sidecar.open("rb") as file:
            text = decode_text(file.read(_SIDECAR_BYTES))
        for field, key in (("rate", "sample_rate"), ("frequency", "center_frequency")):
            if match := re.search(rf"^\s*{key}\s*=\s*({_SCIENTIFIC})\s*$", text, re.MULTILINE):
                yield field, Fact(float(match[1]), f"PortaPack's {sidecar.name}")
