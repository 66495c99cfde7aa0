"""Options that several commands share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from aircomp.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

SEED = click.IntRange(0, 2**32 - 1)

# Flag, the profile setting that it stands for, and its help.
_SHORTCUTS = {
    "code": ("frame.code", "NAME", "Channel code: ldpc or conv."),
    "decoder": ("receiver.decoder", "NAME", "auto, ldpc-jd, fsjd, rsjd, bcjr or psud."),
    "backend": ("receiver.backend", "NAME", "Back end: auto, native, opencl or reference."),
    "opencl_device": ("receiver.opencl_device", "D", "A number such as 0:1, or part of a name."),
    "threads": ("receiver.threads", "N", "Frames decoded at once.  [default: one a core]"),
}

RECEIVER_SHORTCUTS = tuple(_SHORTCUTS)

profile_option = click.option(
    "--profile",
    required=True,
    metavar="P",
    help="A built-in profile (1user, 2user, 3user, 4user) or a YAML file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def override_options(*shortcuts: str) -> Callable[[Command], Command]:
    """Adds --set and the named shortcuts. Pass what they collect to `overrides_from`."""

    def decorate(command: Command) -> Command:
        command = click.option(
            "--set",
            "assignments",
            multiple=True,
            metavar="KEY=VALUE",
            help="Override a profile setting, as in frame.slots=6. May be repeated.",
        )(command)
        for flag in reversed(shortcuts):
            _, metavar, text = _SHORTCUTS[flag]
            command = click.option(f"--{flag.replace('_', '-')}", metavar=metavar, help=text)(
                command
            )
        return command

    return decorate


def overrides_from(assignments: Iterable[str], **shortcuts: str | None) -> dict[str, str]:
    given = {_SHORTCUTS[flag][0]: value for flag, value in shortcuts.items() if value is not None}
    return parse_assignments("--set", assignments) | given


def parse_assignments(flag: str, assignments: Iterable[str]) -> dict[str, str]:
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, not {assignment!r}")
        values[key.strip()] = value
    return values
