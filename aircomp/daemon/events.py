"""Hands events from any thread to the API's subscribers, without ever waiting for one."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

Event = tuple[str, object]
"""A name, and a struct of messages.py."""


class Events:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._subscribers: set[Callable[[Event], None]] = set()

    def publish(self, name: str, content: object) -> None:
        if self._subscribers:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._fan_out, (name, content))

    @contextmanager
    def subscription(self, receive: Callable[[Event], None]) -> Iterator[None]:
        """`receive` is called on the event loop."""
        self._subscribers.add(receive)
        try:
            yield
        finally:
            self._subscribers.discard(receive)

    def _fan_out(self, event: Event) -> None:
        for receive in list(self._subscribers):
            receive(event)
