"""`aircomp daemon`"""

import sys
from pathlib import Path
from typing import Any

import click

from aircomp.cli.logs import log_format_option, start_logging
from aircomp.cli.options import (
    RECEIVER_SHORTCUTS,
    capture_options,
    load_token,
    out_folder_option,
    override_options,
    overrides_from,
    profile_option,
    token_option,
)
from aircomp.daemon import DEFAULT_ADDRESS
from aircomp.errors import InputError


@click.command()
@profile_option
@out_folder_option
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Of the HTTP API.",
    default=DEFAULT_ADDRESS,
    show_default=True,
)
@token_option
@click.option("--replay", metavar="CAPTURE", help="Decode a recording in place of the radio.")
@capture_options()
@override_options("mode", *RECEIVER_SHORTCUTS)
@log_format_option
def daemon(
    profile: str,
    out: Path,
    listen: str,
    token_file: str | None,
    replay: str | None,
    reading: dict[str, Any],
    log_format: str,
    **flags: Any,
) -> None:
    """Run unattended as the server's radio, with an HTTP API.

    On simulated air, which is the default, the devices are simulated too. SIGHUP reloads the
    profile and the token; SIGTERM stores what has arrived and stops.
    """
    if replay is None and any(reading.values()):
        raise InputError(
            "--format, --rate, --shift and --swap-iq describe a recording; "
            "add --replay, or drop them"
        )
    overrides = overrides_from(**flags)
    start_logging(log_format)

    from aircomp import load_profile, open_capture
    from aircomp.daemon.service import Setup, serve

    def open_replay(settings: Any) -> Any:
        return open_capture(replay or "", settings, **reading)

    setup = Setup(
        load_profile=lambda: load_profile(profile, overrides),
        load_token=lambda: load_token(token_file),
        folder=out,
        address=listen,
        open_replay=None if replay is None else open_replay,
    )
    sys.exit(0 if serve(setup) else 1)
