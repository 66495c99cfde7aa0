"""The handlers of the routes in openapi.py."""

import asyncio
import re
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from aircomp import __version__
from aircomp.daemon import access
from aircomp.daemon.access import Refusal
from aircomp.daemon.engine import Engine
from aircomp.daemon.events import Event, Events
from aircomp.daemon.messages import FINAL_STATES, NewRound, Problem, Round, RoundList, Status
from aircomp.daemon.metrics import make_registry
from aircomp.daemon.openapi import MAX_WAIT_SECONDS, ROUTES, describe
from aircomp.daemon.roles import Replayer, Runner, Services
from aircomp.daemon.rounds import REMEMBERED
from aircomp.daemon.store import ROUND_ID, Store
from aircomp.errors import InputError
from aircomp.mac.server.coordinator import CANCELLED
from aircomp.support.text import decode_text

MAX_BODY_BYTES = 65536
MAX_STREAMS = 32
_EVENTS_BEHIND = 256
_EVENT_BUFFER_BYTES = 65536
_BODY_SECONDS = 5.0
_KEEP_ALIVE_SECONDS = 15.0
_EXAMPLE = '{"devices": [0, 1], "length": 1000}'

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Api:
    def __init__(
        self, engine: Engine, services: Services, store: Store, events: Events, token: str | None
    ) -> None:
        self.token = token
        self.is_stopping = False
        self._engine, self._store, self._events = engine, store, events
        self._monitor, self._rounds = services.monitor, services.rounds
        self._writer = services.writer
        self._registry = make_registry(services.monitor, services.rounds)
        self._submitting, self._streams = asyncio.Lock(), 0

    def application(self) -> web.Application:
        application = web.Application(
            middlewares=[self._check_access], client_max_size=MAX_BODY_BYTES
        )
        application.add_routes(web.route(r.method, r.path, getattr(self, r.name)) for r in ROUTES)
        return application

    @web.middleware
    async def _check_access(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            access.refuse_web_pages(request.headers, self.token)
            if request.path != "/healthz" and not access.has_token(request.headers, self.token):
                raise Refusal(401, "send the daemon's token as 'Authorization: Bearer TOKEN'")
            return await handler(request)
        except Refusal as refusal:
            response = _json(Problem(str(refusal)), refusal.status)
            if refusal.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        except InputError as error:
            return _json(Problem(str(error)), 400)
        except web.HTTPClientError as error:
            return _json(Problem(f"{error.reason}; see /v1/openapi.json"), error.status)

    async def health(self, request: web.Request) -> web.Response:
        health = self._monitor.health()
        if not access.has_token(request.headers, self.token):
            hidden = dict.fromkeys(health.problems, "send the token for details")
            health = msgspec.structs.replace(health, problems=hidden)
        return _json(health, 200 if health.healthy else 503)

    async def metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(self._registry), headers=headers)

    async def description(self, _: web.Request) -> web.Response:
        return _json(describe())

    async def status(self, _: web.Request) -> web.Response:
        monitor, role = self._monitor, self._engine.role
        decoder = role.receiver.decoder
        status = Status(
            version=__version__,
            mode=role.mode,
            source=role.profile.radio.device if role.radio else "a recording",
            decoder=f"{decoder.name}, {decoder.backend} {decoder.detail}",
            uptime_seconds=time.monotonic() - monitor.started_at,
            health=monitor.health(),
            replay_finished=isinstance(role, Replayer) and role.is_finished,
            reload_error=self._engine.reload_error,
            radio=monitor.radio_counts(),
            frames=monitor.frames(),
            frame_problems=monitor.frame_problems(),
            rounds=self._rounds.counts(),
            links=monitor.links(),
            offset_hz=monitor.offset_hz(),
            room=monitor.room(),
        )
        return _json(status)

    async def start_round(self, request: web.Request) -> web.Response:
        wanted = await _read_new_round(request)
        async with self._submitting:
            role = self._engine.role
            if not isinstance(role, Runner):
                raise Refusal(
                    409,
                    f"this daemon is in {role.mode} mode and sends no triggers; start it without "
                    "--replay, with --mode rounds and, on a real radio, a radio.tx_gain",
                )
            checked = role.check(wanted.devices, wanted.length, wanted.scale, wanted.value_bits)
            if self._rounds.counts()["pending"] >= (most := role.profile.daemon.max_pending):
                raise Refusal(429, f"{most} rounds are pending; wait, or raise daemon.max_pending")
            if problem := self._monitor.health().problems.get("radio"):
                raise Refusal(503, f"the radio has a problem: {problem}")
            try:
                number = await asyncio.to_thread(self._store.reserve_number)
            except OSError as error:
                raise Refusal(507, self._writer.note_failure(error)) from None
            if self.is_stopping or not isinstance(self._engine.role, Runner):
                raise Refusal(503, "the daemon is stopping or changing mode; try again")
            record = self._rounds.submit(number, checked)
        response = _json(record, 202)
        response.headers["Location"] = f"/v1/rounds/{record.id}"
        return response

    async def list_rounds(self, request: web.Request) -> web.Response:
        limit = _number(request, "limit", 100, REMEMBERED)
        return _json(RoundList(self._rounds.newest(int(limit))))

    async def get_round(self, request: web.Request) -> web.Response:
        seconds, record = _number(request, "wait", 0, MAX_WAIT_SECONDS), await self._find(request)
        ended = asyncio.Event()

        def receive(event: Event) -> None:
            content = event[1]
            if isinstance(content, Round) and content.id == record.id:
                if content.state in FINAL_STATES:
                    ended.set()
            elif content is None:
                ended.set()

        with self._events.subscription(receive), suppress(TimeoutError):
            if (self._rounds.get(record.id) or record).state not in FINAL_STATES:
                await asyncio.wait_for(ended.wait(), seconds)
        return _json(self._rounds.get(record.id) or record)

    async def cancel_round(self, request: web.Request) -> web.Response:
        self._rounds.cancel((await self._find(request)).id, CANCELLED)
        return _json(await self._find(request))

    async def get_aggregate(self, request: web.Request) -> web.StreamResponse:
        record = await self._find(request)
        if record.file is None:
            cause = record.problem if record.state in FINAL_STATES else "wait for it to end"
            raise Refusal(409, f"round {record.id} is {record.state} and has no aggregate: {cause}")
        if not (path := self._store.folder / record.file).is_file():
            raise Refusal(410, f"{record.file} was removed from the daemon's folder")
        return web.FileResponse(path, headers={"Content-Type": "application/octet-stream"})

    async def events(self, request: web.Request) -> web.StreamResponse:
        if self._streams >= MAX_STREAMS:
            raise Refusal(429, f"{MAX_STREAMS} event streams are open; close one")
        queue: asyncio.Queue[Event] = asyncio.Queue()
        transport = request.transport
        assert transport
        # Or the kernel would hide megabytes of a stuck client's backlog.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _EVENT_BUFFER_BYTES)

        def receive(event: Event) -> None:
            if queue.qsize() < _EVENTS_BEHIND:
                queue.put_nowait(event)
            elif not transport.is_closing():
                self._monitor.tallies["slow_clients"] += 1
                transport.abort()

        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        self._streams += 1
        try:
            with self._events.subscription(receive), suppress(ConnectionError):
                await response.prepare(request)
                event: Event = "health", self._monitor.health()
                while event[1] is not None:
                    name, content = event[0].encode(), msgspec.json.encode(event[1])
                    await response.write(b"event: %s\ndata: %s\n\n" % (name, content))
                    event = await _next_event(queue, response)
        finally:
            self._streams -= 1
        return response

    async def _find(self, request: web.Request) -> Round:
        id = request.match_info["id"]
        id = id.zfill(5) if id.isdecimal() else id
        record = self._rounds.get(id)
        if record is None and re.fullmatch(ROUND_ID, id):
            record = await asyncio.to_thread(self._store.record_of, id)
        if record is None:
            raise Refusal(404, f"there is no round {id[:40]!r}; GET /v1/rounds lists them")
        return record


async def _next_event(queue: asyncio.Queue[Event], response: web.StreamResponse) -> Event:
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(_KEEP_ALIVE_SECONDS):
                return await queue.get()
        await response.write(b":\n\n")


async def _read_new_round(request: web.Request) -> NewRound:
    # A page can post a form without asking first, but not JSON.
    if request.content_type != "application/json":
        raise Refusal(415, f"send 'Content-Type: application/json' and a body such as {_EXAMPLE}")
    too_large = Refusal(413, f"the body is over the limit of {MAX_BODY_BYTES} bytes")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            body = await request.read()
        return msgspec.json.decode(decode_text(body), type=NewRound, strict=False)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {_BODY_SECONDS:g} s") from None
    except (msgspec.MsgspecError, RecursionError, web.RequestPayloadError) as error:
        raise Refusal(400, f"{str(error)[:200]}; send a body such as {_EXAMPLE}") from None


def _number(request: web.Request, name: str, default: float, most: float) -> float:
    with suppress(ValueError):
        if 0 <= (number := float(request.query.get(name, default))) <= most:
            return number
    raise Refusal(400, f"{name} must be a number from 0 to {most:g}")


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content),
        status=status,
        content_type="application/json",
        headers={"X-Content-Type-Options": "nosniff"},
    )
