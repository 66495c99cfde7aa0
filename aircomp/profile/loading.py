"""Finds a profile, follows what it extends, and applies overrides."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from aircomp.errors import InputError, located, require_instance, require_path, suggest
from aircomp.profile.schema import FORMAT_VERSION, NO_FILE, Profile, frame_conflict
from aircomp.profile.settings_file import FileKind
from aircomp.profile.values import is_path, parse_value
from aircomp.profile.yaml_file import Entry, normalized_key, read_entries

_SECTIONS = {section.name: section.type for section in msgspec.structs.fields(Profile)}
_SETTINGS = {
    f"{name}.{field.name}": field.type
    for name, section in _SECTIONS.items()
    for field in msgspec.structs.fields(section)
}


def _flattened(path: Path) -> Iterator[Entry]:
    for entry in read_entries(path):
        yield entry
        if entry.key in _SECTIONS:
            yield from entry.children()


PROFILES = FileKind("profile", "", FORMAT_VERSION, _flattened)


def built_in_profiles() -> dict[str, Path]:
    return PROFILES.built_in()


def load_profile(
    source: str | os.PathLike[str], overrides: Mapping[str, object] | None = None
) -> Profile:
    """Read a built-in profile ("1user" to "8user", or "adaptive") or a YAML file.

    `overrides` replaces settings by their dotted names, as in {"frame.slots": 6}.
    """
    require_path(source)
    require_instance(overrides or {}, Mapping, "a dict such as {'frame.slots': 3}")
    values = _read(PROFILES.locate(source)) | _parse_overrides(overrides or {})
    if "frame.slots" not in values:
        raise InputError(f"{source} does not set frame.slots; set it, or add 'extends: 4user'")
    return _build({name: {} for name in _SECTIONS}, values)


def with_overrides(profile: Profile, overrides: Mapping[str, object]) -> Profile:
    return _build(msgspec.to_builtins(profile), _parse_overrides(overrides))


def _parse_overrides(overrides: Mapping[str, object]) -> dict[str, Any]:
    texts = {normalized_key(str(key)): str(value) for key, value in overrides.items()}
    return {name: parse_setting(name, text, Path()) for name, text in texts.items()}


def _build(sections: dict[str, dict[str, Any]], values: dict[str, Any]) -> Profile:
    for name, value in values.items():
        section, setting = name.split(".")
        sections[section][setting] = value
    profile = msgspec.convert(sections, Profile)
    frame = profile.frame
    settings = frame.version, frame.slots, frame.code, frame.modulation, frame.rate
    if conflict := frame_conflict(*settings):
        raise InputError(conflict)
    return profile


def _read(path: Path) -> dict[str, Any]:
    values = {}
    for entry in PROFILES.with_inherited(path):
        if entry.key not in _SECTIONS:
            # A misspelt section is reported as that, not as a value of the wrong kind.
            text = entry.text() if entry.key in _SETTINGS else ""
            with located(entry.where):
                values[entry.key] = parse_setting(entry.key, text, entry.path.parent)
    return values


def parse_setting(name: str, text: str, folder: Path) -> Any:
    if name not in _SETTINGS:
        raise InputError(f"unknown key {name[:80]!r}; {_suggest_key(name[:80])}")
    value = parse_value(name, text, _SETTINGS[name])
    if is_path(_SETTINGS[name]) and value != NO_FILE:
        return os.path.abspath(folder / os.path.expanduser(value))
    return value


def _suggest_key(name: str) -> str:
    if name in _SECTIONS:
        return suggest("", (key for key in _SETTINGS if key.startswith(f"{name}.")))
    section, _, leaf = name.rpartition(".")
    for setting in _SETTINGS:
        if setting.endswith(f".{leaf}"):
            return f"did you mean {setting!r}?"
    if section in _SECTIONS:
        return suggest(name, (key for key in _SETTINGS if key.startswith(f"{section}.")))
    return suggest(name, _SETTINGS if section else ["version", "extends", *_SECTIONS, *_SETTINGS])
