"""Columns of I and Q as text, however a program or a spreadsheet wrote them."""

import codecs
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aircomp.errors import InputError
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.recordings.blobs import Blob, DamageError
from aircomp.recordings.signatures import TEXT
from aircomp.recordings.source import NUMBERS, Fact, Source

MAX_LINE_CHARACTERS, MAX_HEADING_LINES = 4096, 200

_ROWS_TO_JUDGE = 50
_SEPARATORS = str.maketrans(',;"()[]\u00a0\x1a\u2212', " " * 9 + "-")
_DECIMAL_COMMA = re.compile(r'\d,\d.*[;\t]|[;\t].*\d,\d|"-?\d+,\d|^\s*-?\d+,\d\S* +-?\d+,\d')
_IMAGINARY = re.compile(r"\s*([+-])\s*(-?[\d.]+(?:e[+-]?\d+)?)[ij]\b", re.IGNORECASE)
_BRACKETED = re.compile(r"\(([\d.]+)\)")  # a negative number, in a spreadsheet
_HEADINGS = "i|re|real|in.?phase", "q|im|imag|imaginary|quadrature"


@dataclass(frozen=True)
class _Layout:
    has_decimal_comma: bool
    is_complex: bool
    """Whether values are written as 1+2j."""
    fields: tuple[int, ...] | None = None
    """Those that are numbers, where others are remarks or times of day."""
    first_line: int = 0
    width: int = 0
    columns: tuple[int, ...] = ()

    def plain(self, text: str) -> str:
        """With only spaces between its fields."""
        text = text.replace(",", ".") if self.has_decimal_comma else text
        if self.is_complex:
            text = _IMAGINARY.sub(r" \1\2", text).replace("+-", "-")
        return _BRACKETED.sub(r"-\1", text).replace("%", "#").translate(_SEPARATORS)

    def numbers(self, lines: list[str]) -> np.ndarray:
        """(row, column). Raises ValueError for anything else."""
        plain = self.plain("\n".join(lines)).split("\n")
        with warnings.catch_warnings(action="ignore"):  # of lines that are all blank
            rows = np.loadtxt(plain, ndmin=2, usecols=self.fields)
        if len(rows) and self.width not in (0, rows.shape[1]):
            raise ValueError
        return rows


def read(blob: Blob) -> Source:
    try:
        layout = _layout_of(blob.name, next(_line_blocks(blob), []))
    except DamageError as error:
        raise _not_samples(blob.name, str(error)) from None
    return Source(
        name=blob.name,
        kind=TEXT,
        blocks=lambda _: _samples(blob, layout),
        size=None,
        datatype=Fact("cf64", NUMBERS),
        antennas=len(layout.columns) // 2,
        is_parsed=True,
        notes=(f"taking I and Q from the columns {', '.join(str(n + 1) for n in layout.columns)}",),
    )


def _line_blocks(blob: Blob) -> Iterator[list[str]]:
    """Each but the last has many lines."""
    decoder = codecs.getincrementaldecoder(json.detect_encoding(blob.head(4)))("replace")
    rest = ""
    with blob.reader() as reader:
        while block := reader.read(2**17):
            text = rest + decoder.decode(block)
            whole = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            if len(rest := text[whole:]) > MAX_LINE_CHARACTERS:
                raise DamageError(f"a line is over the limit of {MAX_LINE_CHARACTERS} characters")
            if len(block) < 2**17:
                whole, rest = len(text), ""
            yield text[:whole].splitlines()
    yield [rest]


def _layout_of(name: str, lines: list[str]) -> _Layout:
    """From the last lines, since headings may hold numbers too."""
    typical = lines[: MAX_HEADING_LINES + _ROWS_TO_JUDGE]
    typical = [line for line in typical if line.strip() and line.lstrip()[0] not in "#%"]
    typical = typical[max(len(typical) // 2, len(typical) - _ROWS_TO_JUDGE) :][
        : max(len(typical) // 2 - 1, 1)
    ]
    layout = _Layout(any(map(_DECIMAL_COMMA.search, typical)), any(map(_IMAGINARY.search, typical)))
    if not any(_width(layout, line) for line in typical):
        layout = replace(layout, fields=_fields_of_numbers(layout, typical))
    widths = [_width(layout, line) for line in typical]
    if not (width := max(widths, key=widths.count, default=0)):
        is_sigmf = any('"core:' in line for line in lines)
        raise _not_samples(
            name, "it is SigMF metadata by another name" if is_sigmf else "it has none"
        )
    first = next(n for n, line in enumerate(lines) if _width(layout, line) == width)
    rows = layout.numbers([line for line, own in zip(typical, widths, strict=True) if own == width])
    heading = lines[first - 1] if first else ""
    columns = _named_columns(heading, width, layout.fields) or _unnamed_columns(rows)
    if len(columns) % 2 or not 2 <= len(columns) <= 2 * MAX_ANTENNAS:
        raise _not_samples(name, f"it has {width}")
    return replace(layout, first_line=first, width=width, columns=columns)


def _width(layout: _Layout, line: str) -> int:
    try:
        return layout.numbers([line]).size
    except ValueError:
        return 0


def _fields_of_numbers(layout: _Layout, lines: list[str]) -> tuple[int, ...] | None:
    columns = zip(*(layout.plain(line).split() for line in lines), strict=False)
    fields = tuple(n for n, words in enumerate(columns) if _width(layout, " ".join(words)))
    return fields if len(fields) > 1 else None


def _named_columns(heading: str, width: int, fields: tuple[int, ...] | None) -> tuple[int, ...]:
    words = re.split(r"[,;\t]" if re.search(r"[,;\t]", heading) else r"\s+", heading.strip("#% "))
    words = [word for n, word in enumerate(words) if not fields or n in fields]
    found = [
        [n for n, word in enumerate(words) if re.fullmatch(rf"\W*({rail})(\W.*)?", word, re.I)]
        for rail in _HEADINGS
    ]
    is_clear = len(words) == width and all(len(places) == 1 for places in found)
    return (found[0][0], found[1][0]) if is_clear else ()


def _unnamed_columns(rows: np.ndarray) -> tuple[int, ...]:
    """An odd one at the front must be a count or a time."""
    width = rows.shape[1]
    is_counted = width % 2 == 1 and bool((rows[1:, 0] > rows[:-1, 0]).all())
    return tuple(range(is_counted, width))


def _samples(blob: Blob, layout: _Layout) -> Iterator[bytes]:
    def packed(lines: list[str]) -> bytes:
        rows = layout.numbers(lines)
        return rows[:, layout.columns].astype("<f8").tobytes() if len(rows) else b""

    done = 0
    for block in _line_blocks(blob):
        lines = block[max(layout.first_line - done, 0) :]
        done += len(block)
        try:
            yield packed(lines)
        except ValueError:
            for number, line in enumerate(lines, done - len(lines) + 1):
                try:
                    yield packed([line])
                except ValueError:
                    raise DamageError(f"line {number} is not {layout.width} numbers") from None


def _not_samples(name: str, reason: str) -> InputError:
    return InputError(
        f"{name} is {TEXT}, which needs two columns of numbers for each antenna, but {reason}; "
        "write I and Q of one sample on each line, or name the recording itself"
    )
