"""The log of a long-running command, on standard error."""

import json
import logging
import sys
from datetime import UTC, datetime

import click

log_format_option = click.option(
    "--log-format",
    type=click.Choice(["plain", "json"], case_sensitive=False),
    default="plain",
    show_default=True,
)


class _OneLine(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = super().format(record)
        if self._as_json:
            return json.dumps({"time": time, "level": record.levelname.lower(), "message": message})
        # A name with a line break or an escape in it must not pass for a line of the log.
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        return f"{time} {record.levelname} {shown}"


def start_logging(log_format: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine(log_format == "json"))
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("aircomp").setLevel(logging.INFO)
    logging.raiseExceptions = False  # a full disk under the log must not add tracebacks
