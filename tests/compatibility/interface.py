"""Lists the public interface of whichever aircomp is imported, one fact a line.

It runs on every release, so it uses only what all of them have. A release keeps the promise if its
lines include all of an earlier one's.
"""

import dataclasses
import importlib
import inspect
import re

import click
import msgspec
from prometheus_client.parser import text_string_to_metric_families

from aircomp import Profile
from aircomp.cli import main

PACKAGES = ("aircomp", "aircomp.learning", "aircomp.learning.flower")
_ONLY_HANDED_OUT = ("Capture", "Decoder")  # their constructors take internal objects
_METHODS = ("__call__", "__enter__", "__exit__", "__iter__", "__len__")
_CONSTANTS = (type(None), bool, int, float, str)


def names(package):
    """Each public name, with its arguments, bases and members."""
    module = importlib.import_module(package)
    for name in module.__all__:
        thing, where = getattr(module, name), f"{package}.{name}"
        yield where
        yield from _class(thing, where) if inspect.isclass(thing) else _arguments(thing, where)


def _class(kind, where):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("aircomp")]
    for base in kind.__mro__[1:-1]:
        if base not in ours and base.__name__ not in ("ABC", "Generic", "_StructMixin"):
            yield f"{where} is a {base.__name__}"
    has_signature = not issubclass(kind, Exception) or "__init__" in vars(kind)
    if has_signature and kind.__name__ not in _ONLY_HANDED_OUT:
        yield from _arguments(kind, where)
    for name in {name for base in ours for name in _members(base)}:
        if not name.startswith("_") or name in _METHODS:
            yield f"{where}.{name}"
            if inspect.isroutine(member := getattr(kind, name, None)) and name not in _METHODS:
                yield from _arguments(member, f"{where}.{name}")


def _members(kind):
    """Those that only instances have are found where the class assigns them."""
    assigned = re.findall(r"\bself\.(\w+)(?=(?:, self\.\w+)*(?::[^=\n]+)? = )", _source(kind))
    return [*vars(kind), *inspect.get_annotations(kind), *assigned]


def _source(kind):
    generated = dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct)
    return "" if generated else inspect.getsource(kind)


def _arguments(function, where):
    """A positional argument is pinned to its place. The last line forbids new required ones."""
    required, arguments = [], inspect.signature(function).parameters.values()
    for place, argument in enumerate(a for a in arguments if a.name != "self"):
        name, kind = argument.name, argument.kind
        if kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{where}() takes any {kind.description} argument"
        elif not name.startswith("_"):
            if kind != argument.KEYWORD_ONLY:
                yield f"{where}({name}) is at position {place}"
            if kind != argument.POSITIONAL_ONLY:
                yield f"{where}({name}) is a keyword"
            if argument.default is argument.empty:
                required.append(name)
            else:
                yield f"{where}({name}) {_default(argument.default)}"
    yield _requires(f"{where}()", required)


def _default(value):
    return f"defaults to {value!r}" if isinstance(value, _CONSTANTS) else "is optional"


def _requires(where, required):
    return f"{where} requires only: {' '.join(sorted(required))}".rstrip()


def missing(promised, present):
    """The promised lines that do not hold. Requiring less than before is allowed."""

    def split(line):
        subject, _, required = line.partition(" requires only:")
        return subject, set(required.split())

    requirements = dict(split(line) for line in present if " requires only:" in line)
    return [
        line
        for line in sorted(set(promised) - set(present))
        for subject, allowed in [split(line)]
        if not (subject in requirements and requirements[subject] <= allowed)
    ]


def commands():
    for name, command in {"": main, **main.commands}.items():
        where, required, place = f"aircomp {name}".strip(), [], 0
        for parameter in command.params:
            about = parameter.to_info_dict()
            spellings = [*about["opts"], *about["secondary_opts"]]
            if isinstance(parameter, click.Argument):
                spellings, place = [f"argument-{place}"], place + 1
            required += spellings[:1] if about["required"] else []
            for flag in (f"{where} {spelling}" for spelling in spellings):
                yield f"{flag} {'is a switch' if about.get('is_flag') else 'takes a value'}"
                if about["multiple"] or about["nargs"] == -1:
                    yield f"{flag} may be repeated"
                if about["default"] and isinstance(about["default"], _CONSTANTS):
                    yield f"{flag} {_default(about['default'])}"
                yield from (f"{flag} accepts {c}" for c in about["type"].get("choices", ()))
        yield _requires(where, required)


def routes(description):
    """From a daemon's OpenAPI description. Fields go by their path, not by their schema's name."""
    schemas = description["components"]["schemas"]

    def fields(schema, where, is_input):
        if "$ref" in schema:
            yield from fields(schemas[schema["$ref"].rpartition("/")[2]], where, is_input)
        if "type" in schema:
            yield f"{where} is {schema['type']}"
        yield from (f"{where} may be {value}" for value in schema.get("enum", ()))
        for part in schema.get("anyOf", ()):
            yield from fields(part, where, is_input)
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                yield from fields(schema[key], f"{where}[]", is_input)
        for name, part in schema.get("properties", {}).items():
            yield from fields(part, f"{where}.{name}", is_input)
        if is_input and "properties" in schema:
            yield _requires(where, schema.get("required", ()))

    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            where = f"{method.upper()} {path}"
            for parameter in operation["parameters"]:
                label = f"{where} {parameter['in']} {parameter['name']}"
                yield from fields(parameter["schema"], label, is_input=True)
            for part, message in (
                {"body": operation.get("requestBody", {})} | operation["responses"]
            ).items():
                for media, content in message.get("content", {}).items():
                    yield f"{where} {part} is {media}"
                    yield from fields(content.get("schema", {}), f"{where} {part}", part == "body")


def counts(status, ended):
    """The keys of the objects that the description leaves open."""
    for section in ("radio", "frames", "rounds"):
        yield from (f"status {section}.{key}" for key in status[section])
    yield from (f"round statistics.{key}" for key in ended["statistics"])


def metrics(page):
    """From a daemon that has run a round."""
    for family in text_string_to_metric_families(page):
        for sample in family.samples if family.name.startswith("aircomp_") else ():
            yield f"metric {sample.name} is a {family.type}"
            for label, value in sample.labels.items():
                is_named = label in ("stage", "state")
                yield f"metric {sample.name} has {label}{f'={value}' if is_named else ''}"


def profile_keys():
    """With the words that each accepts. Defaults may be tuned, so they are not listed."""
    for section in msgspec.inspect.type_info(Profile).fields:
        for field in section.type.fields:
            where = f"profile {section.name}.{field.name}"
            yield where
            for kind in getattr(field.type, "types", [field.type]):
                yield from (f"{where} accepts {word}" for word in getattr(kind, "values", ()))
            _, built_in = (getattr(field.type, "extra", None) or {}).get("part", (None, ()))
            yield from (f"{where} accepts {word}" for word in built_in)
