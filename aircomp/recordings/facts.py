"""What is known of a capture, and how."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value", covariant=True)

GIVEN = "given"
ASSUMED = "assumed"


@dataclass(frozen=True)
class Fact(Generic[Value]):
    value: Value
    origin: str
    """GIVEN, ASSUMED, or a place such as "the WAV header"."""
