"""Turns what a person typed into a setting's value: `10e6`, `5.85 GHz`, `LDPC`, `yes`."""

import re
from decimal import Decimal
from typing import Any

import msgspec
from msgspec import inspect

from aircomp.errors import InputError, suggest
from aircomp.profile.parts import chosen_name
from aircomp.support.text import unprintable

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII)
# A lower-case m is mega too: `10 mhz` is a habit, and nothing here is set in millihertz.
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_BOOLEANS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)
_SEPARATORS = re.compile(r"(?<=\w)[-_ ](?=\w)| (?=/)|(?<=/) ")  # as in 16-QAM, or 3 / 4
_KEYWORDS = ("auto", "none", "simulated")  # in settings that otherwise take a name
_MAX_CHARACTERS = 64


def parse_value(name: str, text: str, annotation: Any) -> Any:
    """The value of type `annotation` that `text` spells."""
    text = text.strip().replace("\u2212", "-")  # the minus sign of a pasted data sheet
    kind = inspect.type_info(annotation)
    if part := _extra(kind).get("part"):
        return chosen_name(name, text, *part)
    alternatives = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    for alternative in alternatives:
        try:
            return msgspec.convert(_read(text, alternative), annotation)
        except (ValueError, KeyError):
            continue
    shown = repr(text[:_MAX_CHARACTERS]) if text else "empty"
    problem = f"{name} must be {' or '.join(map(_describe, alternatives))}, not {shown}"
    if isinstance(kind, inspect.LiteralType):
        hint = suggest(text[:_MAX_CHARACTERS], map(str, kind.values))
        problem += f"; {hint}" if hint.endswith("?") else ""
    elif code := unprintable(text):
        problem += f"; remove the character {code}"
    elif "," in text:
        problem += "; write a decimal point and no thousands separator"
    raise InputError(problem)


def is_path(annotation: Any) -> bool:
    return "is_path" in _extra(inspect.type_info(annotation))


def _read(text: str, kind: inspect.Type) -> object:
    if isinstance(kind, inspect.LiteralType):
        spellings = {_SEPARATORS.sub("", str(value)): value for value in kind.values}
        return spellings[_SEPARATORS.sub("", text.lower())]
    if isinstance(getattr(kind, "type", kind), inspect.StrType):
        if unprintable(text):
            raise ValueError(text)
        return text.lower() if text.lower() in _KEYWORDS else text
    if isinstance(kind, inspect.BoolType):
        return _BOOLEANS[text.lower()]
    match = _NUMBER.fullmatch(text.replace("_", ""))
    if not match or len(text) > _MAX_CHARACTERS:
        raise ValueError(text)
    number = Decimal(match[1]) * Decimal(str(_suffixes(kind)[match[2].casefold()]))
    is_whole = isinstance(kind, inspect.IntType) and number == int(number)
    return int(number) if is_whole else float(number)


def _extra(kind: inspect.Type) -> dict[str, Any]:
    return (kind.extra or {}) if isinstance(kind, inspect.Metadata) else {}


def _suffixes(kind: inspect.Type) -> dict[str, float]:
    if multiples := _extra(kind).get("multiples"):
        return {"": 1} | {unit.casefold(): factor for unit, factor in multiples.items()}
    return {
        prefix + unit.casefold(): factor
        for prefix, factor in _PREFIXES.items()
        for unit in ("", *_extra(kind).get("units", ()))
    }


def _describe(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.Metadata):
        units = _extra(kind).get("units") or _extra(kind).get("multiples")
        return f"{_describe(kind.type)} {next(iter(units))}" if units else _describe(kind.type)
    if isinstance(kind, inspect.LiteralType):
        return " or ".join(map(str, kind.values))
    if isinstance(kind, inspect.IntType):
        what = f"a multiple of {kind.multiple_of}" if kind.multiple_of else "a whole number"
        return f"{what} from {kind.ge} to {kind.le}"
    if isinstance(kind, inspect.FloatType):
        return f"a number from {kind.ge:g} to {kind.le:g}"
    if isinstance(kind, inspect.StrType):
        return f"one line of up to {kind.max_length or _MAX_CHARACTERS} characters"
    return "true or false"
