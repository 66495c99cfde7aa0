"""Text as people save and type it."""

import json
import unicodedata

_UNPRINTABLE = "Cc", "Cs", "Zl", "Zp"  # controls, halves of a pair, and line and paragraph breaks


def decode_text(raw: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and refused in a value.
    """
    return raw.decode(json.detect_encoding(raw), errors="replace").lstrip("\ufeff")


def unprintable(text: str) -> str | None:
    """The first character that has no place in a line of text, as in "U+001B".

    `str.isprintable` also refuses the joiners, marks and spaces that many scripts need, and
    whatever is newer than its tables.
    """
    return next((f"U+{ord(c):04X}" for c in text if unicodedata.category(c) in _UNPRINTABLE), None)
