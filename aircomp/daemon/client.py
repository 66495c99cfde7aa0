"""Talks to a running daemon. Importing this loads neither NumPy nor the server."""

import http.client
import io
import json
import math
import operator
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from aircomp.daemon import DEFAULT_ADDRESS
from aircomp.errors import InputError, require_instance, require_seconds
from aircomp.support.secret_files import checked_secret

if TYPE_CHECKING:
    from aircomp.aggregation.aggregate import Aggregate

_POLL_SECONDS = 20.0
_SOCKET_SECONDS = 40.0
_UNENDED = ("queued", "running", "storing")

Json = dict[str, Any]


class DaemonError(RuntimeError):
    """The daemon refused, or could not be reached. `status` is the HTTP status, if there is one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """Rounds and the status are dicts, as the HTTP API gives them."""

    def __init__(self, url: str = DEFAULT_ADDRESS, *, token: str | None = None) -> None:
        require_instance(url, str, f"'http://{DEFAULT_ADDRESS}'")
        try:
            self._url = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
            is_valid = self._url.scheme in ("http", "https") and self._url.hostname
            self._port = self._url.port
        except ValueError:
            is_valid = False
        if not is_valid or self._url.username:
            raise InputError(f"give the daemon's address as in http://{DEFAULT_ADDRESS}")
        self._headers = {"Content-Type": "application/json"}
        if token is not None:
            self._headers["Authorization"] = f"Bearer {checked_secret(token, 'the token')}"

    def status(self) -> Json:
        return self._json("GET", "/v1/status")

    def start_round(
        self,
        devices: Iterable[int],
        length: int,
        scale: float | None = None,
        *,
        value_bits: int | None = None,
    ) -> Json:
        try:
            body = {
                "devices": [operator.index(device) for device in devices],
                "length": operator.index(length),
                "scale": None if scale is None else float(scale),
            }
            if value_bits is not None:
                body["value_bits"] = operator.index(value_bits)
            text = json.dumps(body, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                "give a list of whole device numbers, a whole length, and a finite scale or None; "
                "value_bits too is whole or None"
            ) from None
        try:
            return self._json("POST", "/v1/rounds", text)
        except DaemonError as error:
            if "unknown field `value_bits`" not in str(error):
                raise
            problem = "this daemon cannot set value_bits for a round; upgrade its aircomp"
            raise DaemonError(problem, error.status) from None

    def wait(self, id: str, timeout: float | None = None) -> Json:
        """The round once it has ended, however it did. Raises TimeoutError after `timeout`."""
        waiting = math.inf if timeout is None else require_seconds("the timeout", timeout)
        deadline = time.monotonic() + waiting
        while True:
            seconds = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
            found = self._json("GET", f"{_path_of(id)}?wait={seconds:.3f}")
            if found["state"] not in _UNENDED:
                return found
            if time.monotonic() >= deadline:
                raise TimeoutError(f"round {id} is still {found['state']}")

    def cancel(self, id: str) -> Json:
        return self._json("DELETE", _path_of(id))

    def aggregate(self, id: str) -> "Aggregate":
        from aircomp.aggregation.aggregate import read_aggregate

        with self._request("GET", f"{_path_of(id)}/aggregate") as response:
            content = io.BytesIO(response.read())
        return read_aggregate(content, f"round {id}")

    def rounds(self, limit: int = 100) -> list[Json]:
        """Newest first."""
        return list(self._json("GET", f"/v1/rounds?limit={quote(str(limit))}")["rounds"])

    def events(self) -> Iterator[tuple[str, Json]]:
        """("health", ...) at once, then ("round", ...) and ("health", ...) on each change."""
        with self._request("GET", "/v1/events") as response:
            name = ""
            for line in response:
                field, _, value = line.decode().partition(": ")
                if field == "event":
                    name = value.strip()
                elif field == "data" and value.endswith("\n"):
                    yield name, json.loads(value)

    def _json(self, method: str, path: str, body: str | None = None) -> Json:
        with self._request(method, path, body) as response:
            return self._parse(response)

    def _parse(self, response: http.client.HTTPResponse) -> Json:
        try:
            return dict(json.loads(response.read()))
        except (ValueError, TypeError):
            message = f"{self._url.netloc} is not an aircomp daemon; check the address"
            raise DaemonError(message, response.status) from None

    @contextmanager
    def _request(
        self, method: str, path: str, body: str | None = None
    ) -> Iterator[http.client.HTTPResponse]:
        """With no proxy and no redirect, so that the token goes nowhere else."""
        is_secure = self._url.scheme == "https"
        kind = http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
        try:
            with closing(kind(self._url.hostname or "", self._port, timeout=_SOCKET_SECONDS)) as to:
                to.request(method, self._url.path.rstrip("/") + path, body, self._headers)
                response = to.getresponse()
                if response.status >= 300:
                    problem = self._parse(response).get("error", response.reason)
                    raise DaemonError(str(problem), response.status)
                yield response
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise DaemonError(
                f"no answer from {self._url.netloc}: {getattr(error, 'strerror', None) or error}; "
                "check that `aircomp daemon` runs there"
            ) from None


def _path_of(id: str) -> str:
    if isinstance(id, dict):
        raise InputError("give the round's id, as in round['id'], not the whole round")
    return f"/v1/rounds/{quote(str(id), safe='')}"
