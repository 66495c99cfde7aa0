"""The exceptions that aircomp raises, and checks that raise them."""

import difflib
import numbers
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, setting or array cannot be used. The message names the cause and the remedy."""


class RadioError(RuntimeError):
    """A radio cannot be opened, has stalled or is gone. Trying again later may help."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """What to write in place of `word`, as the end of an error message."""
    options = list(choices)
    close = difflib.get_close_matches(word.lower(), options, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {', '.join(options)}"


def require_instance(value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOUaeiou" else "a"
        raise InputError(
            f"expected {article} {kind.__name__}, not {repr(value)[:60]}; use {example}"
        )


def require_path(value: object) -> None:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected a name or a path, not {repr(value)[:60]}; give a string")


def require_integer(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def require_seconds(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number of seconds from 0 up, not {value!r}")
    return float(value)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Puts `where` in front of an InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
