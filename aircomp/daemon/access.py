"""Where the API listens, and who may use it."""

import hmac
import ipaddress
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit

from aircomp.errors import InputError


class Refusal(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def bind(address: str, has_token: bool) -> socket.socket:
    """Bound but not yet listening, so that clients are refused until the daemon is ready."""
    host, port = _split(address)
    if not (is_loopback(host) or has_token):
        raise InputError(
            f"{address} can be reached from other hosts, so it needs a token; give --token-file, "
            "or listen on 127.0.0.1"
        )
    host = "127.0.0.1" if host == "localhost" else host
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise cannot_listen(address, error) from None
    return listener


def cannot_listen(address: str, error: OSError) -> InputError:
    return InputError(f"cannot listen on {address}: {error.strerror}; choose another with --listen")


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def has_token(headers: Mapping[str, str], token: str | None) -> bool:
    """Whether the request bears the token, or none is needed."""
    if token is None:
        return True
    scheme, _, given = headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    return scheme.lower() == "bearer" and matches


def refuse_web_pages(headers: Mapping[str, str], token: str | None) -> None:
    """A browser marks what a page sends, and a page cannot remove the marks."""
    if "Origin" in headers or headers.get("Sec-Fetch-Site", "none") != "none":
        raise Refusal(403, "requests from web pages are refused; use a client outside the browser")
    if token is None and "Host" in headers:
        # A page can point its own name at 127.0.0.1, but that name then shows here.
        try:
            host = urlsplit(f"//{headers['Host']}").hostname or ""
        except ValueError:
            host = ""
        if not is_loopback(host):
            raise Refusal(403, "without a token, address the daemon as 127.0.0.1 or localhost")


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not (host and port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 2**16):
        raise InputError(f"--listen takes HOST:PORT, as in 127.0.0.1:8750, not {address!r}")
    return host.strip("[]").lower(), int(port)
