"""Reads a YAML file as located pieces of text. No YAML object is ever constructed."""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from aircomp.errors import InputError
from aircomp.support.text import decode_text

MAX_BYTES = 65536
MAX_DEPTH = 8
MAX_ALIASES = 32
MAX_ITEMS = 10_000

_PLAIN_TAGS = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)")
# What word processors and web pages leave in pasted text.
_LOOKALIKES = str.maketrans("\u00a0\u202f", "  ", "\u200b\x1a")
_CURLY_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_NO_LINE = yaml.Mark("", 0, -1, 0, None, 0)


@dataclass(frozen=True)
class Entry:
    """One `key: value` line."""

    key: str
    node: yaml.Node
    path: Path
    line: int

    @property
    def where(self) -> str:
        return _where(self.path, self.line)

    @property
    def is_empty(self) -> bool:
        return isinstance(self.node, yaml.ScalarNode) and self.node.tag.endswith(":null")

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise InputError(f"{self.where}: {self.key} takes one value, not a list or a section")
        if "\ufffd" in self.node.value:
            raise InputError(
                f"{self.where}: {self.key} is in a legacy encoding; save the file as UTF-8"
            )
        # JSON, which is YAML too, spells an emoji as two escapes.
        return (
            str(self.node.value).encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
        )

    def children(self) -> Iterator["Entry"]:
        return iter(()) if self.is_empty else _entries(self.node, self.path, f"{self.key}.")


def normalized_key(key: str) -> str:
    return re.sub(r"[- ]", "_", key.strip().lower())


def unique(entries: Iterable[Entry], name_of: Callable[[str], str] = str) -> dict[str, Entry]:
    """By name. Plain YAML would let the last of a repeated key win unnoticed."""
    found: dict[str, Entry] = {}
    for entry in entries:
        if (first := found.setdefault(name_of(entry.key), entry)) is not entry:
            earlier = f" (first on line {first.line})" if first.line else ""
            raise InputError(f"{entry.where}: {entry.key} is repeated{earlier}; keep one")
    return found


def read_entries(path: Path) -> Iterator[Entry]:
    """The file's top-level entries."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES} bytes; is it the right file?")
    typed = decode_text(raw).translate(_LOOKALIKES)
    try:
        return _parsed(typed.translate(_CURLY_QUOTES), path)
    except InputError:
        with suppress(InputError):  # the curly quotes may be part of a text
            return _parsed(typed, path)
        raise


def entries_of(settings: Mapping[str, Any], label: Path) -> Iterator[Entry]:
    """Those of a file that holds `settings`. `label` stands for it in messages."""
    items = 0

    def node_of(value: Any, key: object, depth: int) -> yaml.Node:
        nonlocal items
        if depth > MAX_DEPTH or (items := items + 1) > MAX_ITEMS:
            raise InputError(
                f"{label} is over the limit of {MAX_DEPTH} levels or {MAX_ITEMS} items; shorten it"
            )
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers
            value = value.tolist()
        if isinstance(value, Mapping):
            pairs = [(node_of(k, key, depth), node_of(v, k, depth + 1)) for k, v in value.items()]
            return yaml.MappingNode("", pairs, _NO_LINE)
        if isinstance(value, Sequence) and not isinstance(value, str | bytes):
            return yaml.SequenceNode("", [node_of(v, key, depth + 1) for v in value], _NO_LINE)
        if not isinstance(value, str | numbers.Real | os.PathLike):
            raise InputError(
                f"{label}: {key} takes text, numbers or lists of them, not {repr(value)[:60]}; "
                "give its name, which for your own code comes from aircomp.register"
            )
        text = ("on" if value else "off") if isinstance(value, bool) else str(value)
        return yaml.ScalarNode("", text, _NO_LINE)

    return _entries(node_of(settings, "a key", 0), label, "")


def _where(path: Path, line: int) -> str:
    return f"{path}, line {line}" if line else str(path)


def _parsed(typed: str, path: Path) -> Iterator[Entry]:
    text = typed.expandtabs()
    try:
        _check_limits(text, path)
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node.value]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        remedy = (
            "the file indents with tabs in places; use spaces throughout"
            if "\n\t" in typed
            else "check the indentation, quotes and the space after each colon, here and just above"
        )
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}); {remedy}"
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} holds characters that are not text; save it as UTF-8") from None
    if len(documents) != 1:
        raise InputError(
            f"{path} holds {len(documents)} YAML documents; write one of 'key: value' lines"
        )
    return _entries(documents[0], path, "")


def _check_limits(text: str, path: Path) -> None:
    depth = aliases = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        tag = getattr(event, "tag", None)
        where = f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        if depth > MAX_DEPTH:
            raise InputError(f"{where}: nested over the limit of {MAX_DEPTH} levels; flatten it")
        if aliases > MAX_ALIASES:
            raise InputError(f"{where}: over the limit of {MAX_ALIASES} aliases; write values out")
        if tag and not _PLAIN_TAGS.fullmatch(tag):
            raise InputError(f"{where}: the tag {tag!r} is not allowed; write a plain value")


def _entries(node: yaml.Node, path: Path, prefix: str) -> Iterator[Entry]:
    if not isinstance(node, yaml.MappingNode):
        raise InputError(
            f"{_where(path, node.start_mark.line + 1)}: expected 'key: value' lines here, "
            "with a space after each colon"
        )
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{_where(path, line)}: a key must be a plain word")
        yield Entry(prefix + normalized_key(key.value), value, path, line)
