"""Options that several commands share."""

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import click

from aircomp.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])


class _Duration(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from msgspec import Meta

        from aircomp.profile.schema import Seconds
        from aircomp.profile.values import parse_value

        try:
            return parse_value("it", str(value), Annotated[Seconds, Meta(ge=0, le=1e7)])
        except InputError as error:
            self.fail(str(error), param, ctx)


SEED = click.IntRange(0, 2**32 - 1)
SECONDS = _Duration()

# Flag, the profile setting that it stands for, and its help.
_SHORTCUTS = {
    "code": ("frame.code", "NAME", "Channel code: ldpc or conv."),
    "decoder": (
        "receiver.decoder",
        "NAME",
        "auto, ldpc-cascade, ldpc-jd, fsjd, rsjd, bcjr, psud, or an installed one of your own.",
    ),
    "backend": ("receiver.backend", "NAME", "Back end: auto, native, opencl or reference."),
    "opencl_device": ("receiver.opencl_device", "D", "A number such as 0:1, or part of a name."),
    "threads": ("receiver.threads", "N", "Frames decoded at once.  [default: one a core]"),
}

RECEIVER_SHORTCUTS = tuple(_SHORTCUTS)
_SHORTCUTS["mode"] = "daemon.mode", "NAME", "passive or rounds.  [default: rounds, if it may send]"

profile_option = click.option(
    "--profile",
    required=True,
    metavar="P",
    help="A built-in profile (1user to 8user, adaptive) or a YAML file.",
)
out_folder_option = click.option(
    "--out",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for one .npz a round. Nothing in it is overwritten.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
token_option = click.option(
    "--token-file",
    metavar="FILE",
    help="Holds the API's token. The variable AIRCOMP_TOKEN can hold it instead.",
)


def load_token(path: str | None) -> str | None:
    from aircomp.support.secret_files import checked_secret, read_secret

    if path is not None:
        return read_secret(path, "token")
    token = os.environ.get("AIRCOMP_TOKEN")
    return checked_secret(token, "AIRCOMP_TOKEN") if token else None


def capture_options(default_rate: str = "the profile's") -> Callable[[Command], Command]:
    """Adds the flags that say how to read a capture. The command gets them as one dictionary,
    `reading`, of `open_capture`'s keywords."""
    options = (
        click.option(
            "--format",
            metavar="TYPE",
            help="Sample format: cf32, ci16, ...  [default: what the capture says]",
        ),
        click.option(
            "--rate",
            metavar="RATE",
            help=f"Sample rate, as in 10e6.  [default: what the capture says, or {default_rate}]",
        ),
        click.option(
            "--shift",
            metavar="HZ",
            help="How far above the signal the capture was tuned, as in 4e6 or -2.5MHz.",
        ),
        click.option("--swap-iq", is_flag=True, help="Exchange I and Q."),
    )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_reading(**arguments: Any) -> Any:
            reading = {key: arguments.pop(key) for key in ("format", "rate", "shift", "swap_iq")}
            return command(reading=reading, **arguments)

        for option in reversed(options):
            option(with_reading)
        return cast(Command, with_reading)

    return decorate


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
