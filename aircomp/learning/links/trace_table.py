"""Looks up the error rates for an SNR in a trial's results.csv."""

import csv
import io
import math
import re
from dataclasses import dataclass

import numpy as np

from aircomp.errors import InputError, suggest
from aircomp.profile import Profile
from aircomp.support.text import decode_text

MAX_BYTES = 2**22

_REQUIRED = ("users", "snr_db", "sum_ber")
_RATES = ("sum_ber", "frame_error_rate")
_USUAL_DECODER = "ldpc-jd"


@dataclass(frozen=True)
class _Row:
    where: str
    cells: dict[str, str]

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        text = self.cells.get(column, "")
        value = _as_number(text)
        if not (math.isfinite(value) and low <= value <= high):
            wanted = "a number" if math.isinf(high) else f"a number from {low:g} to {high:g}"
            raise InputError(f"{self.where}: {column} must be {wanted}, not {text[:40]!r}")
        return value

    def has(self, column: str, wanted: str) -> bool:
        text = self.cells.get(column, "")
        return text.lower() == wanted.lower() or _as_number(text) == _as_number(wanted)


def error_rates_at(path: str, snr_db: float, profile: Profile, choice: str) -> tuple[float, float]:
    """The SUM BER and frame error rate of the profile's users, frame and decoder.

    `choice`, such as "decoder=psud, channel=indoor", picks rows by any column.
    """
    points: dict[float, _Row] = {}
    for row in _curve(_read(path), path, profile, choice):
        if (first := points.setdefault(row.number("snr_db"), row)).cells != row.cells:
            raise _ambiguous(first, row)
    snrs = sorted(points)
    if not snrs[0] <= snr_db <= snrs[-1]:
        raise InputError(
            f"{path} covers {snrs[0]:g} to {snrs[-1]:g} dB for these users, not {snr_db:g} dB; "
            "choose an SNR in that range, or extend the trial"
        )
    below, above = max(s for s in snrs if s <= snr_db), min(s for s in snrs if s >= snr_db)
    share = float(np.interp(snr_db, [below, above], [0, 1])) if above > below else 0.0
    sum_ber, frame_error_rate = (
        _between(points[below].number(rate, 0, 1), points[above].number(rate, 0, 1), share)
        if rate in points[below].cells
        else 1.0
        for rate in _RATES
    )
    return sum_ber, frame_error_rate


def _ambiguous(first: _Row, second: _Row) -> InputError:
    differing = [
        c for c, text in second.cells.items() if text != first.cells[c] and c not in _RATES
    ]
    remedy = "remove one of them"
    if differing:
        remedy = f"choose one, as with trace_rows={differing[0]}={second.cells[differing[0]][:40]}"
    return InputError(f"{second.where} has the same SNR as an earlier row; {remedy}")


def _between(first: float, second: float, share: float) -> float:
    """Along a straight line on a logarithmic axis, which a rate of zero is not on."""
    if share and first and second:
        return first * math.pow(second / first, share)
    return first + (second - first) * share


def _curve(rows: list[_Row], path: str, profile: Profile, choice: str) -> list[_Row]:
    columns, wanted = rows[0].cells, {"users": str(profile.frame.slots)}
    for row in rows:
        row.number("users")
    if "code" in columns:
        wanted["code"] = profile.frame.code
    for name in ("version", "modulation", "rate"):
        if f"frame_{name}" in columns:
            wanted[f"frame_{name}"] = str(getattr(profile.frame, name))
    if "radio_antennas" in columns:
        wanted["radio_antennas"] = str(profile.radio.antennas)
    elif profile.radio.antennas > 1:
        raise InputError(
            f"{path} has no column radio.antennas, so it is of one antenna; run the trial with "
            f"radio.antennas: {profile.radio.antennas}, or use a profile with one"
        )
    if "decoder" in columns and profile.receiver.decoder != "auto":
        wanted["decoder"] = profile.receiver.decoder
    for part in filter(str.strip, choice.split(",")):
        column, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"trace_rows takes COLUMN=VALUE, COLUMN=VALUE, not {choice[:80]!r}")
        if (column := _column_name(column)) not in columns:
            raise InputError(f"{path} has no column {column!r}; {suggest(column, columns)}")
        wanted[column] = value.strip()
    for column, value in wanted.items():
        present = sorted({row.cells[column][:40] for row in rows})[:10]
        if not (rows := [row for row in rows if row.has(column, value)]):
            raise InputError(
                f"{path} has no fitting row whose {column} is {value}, only {', '.join(present)}; "
                "change users, the profile or trace_rows"
            )
    return [row for row in rows if row.has("decoder", _USUAL_DECODER)] or rows


def _read(path: str) -> list[_Row]:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES} bytes; keep one trial's rows")
    text = decode_text(raw).rstrip("\x1a")
    for delimiter in ",;\t|":
        try:
            if rows := _rows(text, delimiter, path):
                return rows
        except csv.Error:
            continue
    raise InputError(
        f"{path} has no rows under the columns {', '.join(_REQUIRED)}; give the results.csv of "
        "`aircomp trial`"
    )


def _rows(text: str, delimiter: str, path: str) -> list[_Row]:
    """Whatever stands above the header, such as a title, is skipped."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    headers = (list(map(_column_name, line)) for line in reader)
    header = next((names for names in headers if set(_REQUIRED) <= set(names)), [])
    rows = []
    for line in reader:
        cells, where = [cell.strip() for cell in line], f"{path}, line {reader.line_num}"
        if not any(cells) or cells[0].startswith("#") or list(map(_column_name, line)) == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(f"{where} has more cells than the header; write decimal points")
        cells = (cells + [""] * len(header))[: len(header)]
        rows.append(_Row(where, dict(zip(header, cells, strict=True))))
    return rows


def _column_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def _as_number(text: str) -> float:
    """NaN if it is none. No column reaches a thousand, so a comma is a decimal one."""
    digits = text.replace(",", ".").replace("\u2212", "-").removeprefix("'")
    try:
        return float(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
    except ValueError:
        return math.nan
