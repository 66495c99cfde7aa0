"""What every kind of capture comes down to: its samples' bytes, and what is known of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

META, DATA = ".sigmf-meta", ".sigmf-data"
GIVEN, ASSUMED = "the options", "assumption"
HEADER, METADATA, NUMBERS = "its header", "its metadata", "its numbers"

Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Fact(Generic[Value]):
    value: Value
    origin: str
    """GIVEN, ASSUMED, or a place such as "its header"."""


def stated(value: Value | None, origin: str) -> Fact[Value] | None:
    return None if value is None else Fact(value, origin)


@dataclass(frozen=True, kw_only=True)
class Source:
    name: str
    kind: str
    """Such as "a WAV file"."""
    blocks: Callable[[int], Iterator[bytes]]
    """The samples with no headers, given the size of one. A silent pipe gives empty blocks."""
    size: int | None
    """About how many bytes that is; None if only reading tells."""
    datatype: Fact[str] | None = None
    rate: Fact[object] | None = None
    """As written: it is only parsed if nothing overrides it."""
    frequency: Fact[float] | None = None
    antennas: int | None = None
    is_pipe: bool = False
    is_parsed: bool = False
    """Whether the bytes were made from numbers, so that no other format can apply."""
    notes: tuple[str, ...] = ()
