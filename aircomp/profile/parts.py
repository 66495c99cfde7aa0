"""Users' own parts, by name. A file can only name code that Python has registered or installed."""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal, get_args

import msgspec
from msgspec import Meta, Struct

from aircomp.errors import InputError, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Part = Callable[..., Any]

PublishedModel = Literal[
    "tgn-b",
    "tgn-d",
    "tgn-e",
    "tgn-f",
    "tdl-a",
    "tdl-c",
    "rural-los",
    "urban-approaching-los",
    "urban-crossing-nlos",
    "highway-los",
    "highway-nlos",
]
BUILT_IN = {
    "decoder": ("auto", "ldpc-cascade", "ldpc-jd", "fsjd", "rsjd", "bcjr", "psud"),
    "channel": ("awgn", "indoor", "room", *get_args(PublishedModel)),
    "quantizer": ("auto",),
    "link": ("ideal", "digital", "tdma", "orthogonal", "trace", "analog-aligned", "analog-random"),
    "model": ("mlp", "shufflenet-0.5x", "shufflenet-1x"),
    "dataset": ("digits", "mnist", "cifar10"),
    "split": ("paper",),
}
"""What settings may name of each kind, besides users' own."""

_RESERVED = ("auto", "none", "exhaustive")
_NAME = re.compile(r"[A-Za-z][\w.-]{0,63}", re.ASCII)  # safe in file names, tables and commands
_SEPARATORS = re.compile(r"[-_ ]")

_registered: dict[tuple[str, str], tuple[str, Part]] = {}


def register(kind: str, name: str, part: Part) -> None:
    """Let settings choose `part` by `name`, wherever they could choose a built-in one.

    `kind` is "decoder", "channel", "quantizer", "link", "model", "dataset" or "split";
    docs/own-parts.md says what each is called with. Registering a name again replaces its part.
    """
    if not isinstance(kind, str) or kind not in BUILT_IN:
        raise InputError(f"unknown kind of part {repr(kind)[:60]}; {suggest(str(kind), BUILT_IN)}")
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{repr(name)[:80]} cannot name a {kind}; begin with a letter, and use up to 64 "
            "letters, digits, dots, hyphens and underscores"
        )
    if _bare(name) in map(_bare, (*BUILT_IN[kind], *_RESERVED)):
        raise InputError(f"{name!r} is taken by aircomp; give your {kind} another name")
    if not callable(part):
        raise InputError(f"a {kind} is a function or a class, not {repr(part)[:60]}; pass that")
    _registered[kind, _bare(name)] = name, part


def names_a(kind: str, built_in: Iterable[str] | None = None) -> Meta:
    """Annotates a setting that takes a built-in name or a user's own."""
    return Meta(extra={"part": (kind, tuple(built_in or BUILT_IN[kind]))})


def chosen_name(setting: str, text: str, kind: str, built_in: Iterable[str]) -> str:
    """The name that `text` spells. This runs none of the part's code."""
    known = {_bare(name): name for name in built_in}
    if name := known.get(_bare(text)) or own_name(kind, text):
        return name
    names = [*known.values(), *_own_names(kind)]
    hint = suggest(text[:64], names)
    raise InputError(
        f"{setting} must be {' or '.join(names)}, not {repr(text[:64]) if text else 'empty'}; "
        f"{hint if hint.endswith('?') else how_to_add(kind)}"
    )


def own_name(kind: str, text: str) -> str | None:
    """How the user's part that `text` spells was named, if there is one."""
    if (key := (kind, _bare(text))) in _registered:
        return _registered[key][0]
    return next((entry.name for entry in _entry_points(kind, text)), None)


def own_part(kind: str, name: str) -> Part:
    if (key := (kind, _bare(name))) in _registered:
        return _registered[key][1]
    return _installed(kind, name)


def is_own(kind: str, name: str) -> bool:
    """Of a setting that has been checked."""
    return name not in BUILT_IN[kind] and name not in _RESERVED


def own_parts_in(settings: Struct) -> Iterator[tuple[str, str]]:
    """The kind and name of each of the user's parts that these settings choose, at any depth."""
    for field in msgspec.structs.fields(settings):
        value = getattr(settings, field.name)
        if isinstance(value, Struct):
            yield from own_parts_in(value)
        for meta in getattr(field.type, "__metadata__", ()):
            if (part := (meta.extra or {}).get("part")) and is_own(part[0], value):
                yield part[0], value


def is_registered(kind: str, name: str) -> bool:
    """Another process does not have such a part until it is sent there."""
    return (kind, _bare(name)) in _registered


def how_to_add(kind: str) -> str:
    return f"for a {kind} of your own, name it with aircomp.register, or install its package"


def fingerprint(kind: str, name: str) -> str:
    """Changes with the part's own code, so that stored results are not continued with other code.

    What the part calls or reads elsewhere is not covered.
    """
    return hashlib.sha256(_text_of(own_part(kind, name)).encode()).hexdigest()[:12]


def _text_of(part: object) -> str:
    if isinstance(part, functools.partial):
        return _text_of(part.func) + _plain([*part.args, *part.keywords.items()])
    if inspect.isfunction(part):
        closed_over = _plain(inspect.getclosurevars(part).nonlocals.items())
        try:
            return inspect.getsource(part) + closed_over
        except OSError:  # typed at a prompt
            return part.__code__.co_code.hex() + _plain(part.__code__.co_consts) + closed_over
    if inspect.isclass(part):
        return "".join(_text_of(own) for _, own in inspect.getmembers(part, inspect.isfunction))
    if inspect.ismethod(part):
        return _text_of(part.__self__)
    return _text_of(type(part)) + _plain(getattr(part, "__dict__", {}).items())


def _plain(values: Iterable[object]) -> str:
    """Only numbers and text, since other objects print their address or change as they run."""
    return "".join(
        _plain(value) if isinstance(value, tuple) else f"{value!r},"
        for value in values
        if isinstance(value, tuple | int | float | complex | str)
    )


@functools.cache
def _installed(kind: str, name: str) -> Part:
    entries = _entry_points(kind, name)
    if not entries:
        raise InputError(f"there is no {kind} named {name[:64]!r} here; {how_to_add(kind)}")
    if len(targets := sorted({entry.value for entry in entries})) > 1:
        raise InputError(
            f"the {kind} {name} is installed twice, as {' and '.join(targets)}; uninstall one"
        )
    try:
        part: Part = entries[0].load()
    except Exception as error:
        raise InputError(
            f"the {kind} {name} does not load from {targets[0]} ({type(error).__name__}: {error}); "
            "repair or reinstall its package"
        ) from error
    if not callable(part):
        raise InputError(f"the {kind} {name}, {targets[0]}, is no function or class; point to one")
    return part


def _own_names(kind: str) -> list[str]:
    registered = (name for (own_kind, _), (name, _) in _registered.items() if own_kind == kind)
    return sorted({*registered, *(entry.name for entry in _entry_points(kind))})


def _entry_points(kind: str, name: str | None = None) -> list["EntryPoint"]:
    from importlib.metadata import entry_points  # slow, and of no use for a built-in name

    taken = set(map(_bare, (*BUILT_IN[kind], *_RESERVED)))
    return [
        entry
        for entry in entry_points(group=f"aircomp.{kind}")
        if _NAME.fullmatch(entry.name)
        and _bare(entry.name) not in taken
        and (name is None or _bare(entry.name) == _bare(name))
    ]


def _bare(name: str) -> str:
    return _SEPARATORS.sub("", name.strip().lower())
