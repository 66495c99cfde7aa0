"""The API's routes, and their OpenAPI description."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from aircomp import __version__
from aircomp.daemon.messages import Health, NewRound, Problem, Round, RoundList, Status
from aircomp.daemon.rounds import REMEMBERED
from aircomp.daemon.store import ROUND_ID

MAX_WAIT_SECONDS = 60


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    name: str
    summary: str
    gives: type | str
    """A message, or a media type."""
    status: int = 200
    takes: type | None = None
    query: dict[str, tuple[str, int]] = field(default_factory=dict)
    """Each parameter's type and largest value."""


ROUTES = (
    Route("GET", "/healthz", "health", "200 if all is well, else 503. Needs no token.", Health),
    Route("GET", "/metrics", "metrics", "Prometheus metrics.", "text/plain"),
    Route("GET", "/v1/status", "status", "Mode, health, counts and links.", Status),
    Route("GET", "/v1/openapi.json", "description", "This description.", "application/json"),
    Route(
        *("GET", "/v1/events", "events"),
        "Server-sent events: `round` with a Round, and `health` with a Health.",
        "text/event-stream",
    ),
    Route("POST", "/v1/rounds", "start_round", "Queue a round.", Round, 202, takes=NewRound),
    Route(
        *("GET", "/v1/rounds", "list_rounds", "The newest rounds; 100 by default.", RoundList),
        query={"limit": ("integer", REMEMBERED)},
    ),
    Route(
        *("GET", "/v1/rounds/{id}", "get_round", "A round, waiting so long for it to end.", Round),
        query={"wait": ("number", MAX_WAIT_SECONDS)},
    ),
    Route("DELETE", "/v1/rounds/{id}", "cancel_round", "Cancel it, if it has not ended.", Round),
    Route(
        *("GET", "/v1/rounds/{id}/aggregate", "get_aggregate", "Its .npz file."),
        "application/octet-stream",
    ),
)


def describe() -> dict[str, Any]:
    messages = (Health, NewRound, Problem, Round, RoundList, Status)
    references, schemas = msgspec.json.schema_components(
        messages, ref_template="#/components/schemas/{name}"
    )
    reference_to = dict(zip(messages, references, strict=True))

    def content(kind: Any) -> dict[str, Any]:
        if isinstance(kind, str):
            return {"content": {kind: {}}}
        return {"content": {"application/json": {"schema": reference_to[kind]}}}

    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        parameters: list[dict[str, Any]] = [
            {"name": name, "in": "query", "schema": {"type": kind, "minimum": 0, "maximum": most}}
            for name, (kind, most) in route.query.items()
        ]
        if "{id}" in route.path:
            schema = {"type": "string", "pattern": f"^{ROUND_ID}$"}
            parameters.append({"name": "id", "in": "path", "required": True, "schema": schema})
        responses = {
            str(route.status): {"description": "Done.", **content(route.gives)},
            "default": {"description": "Refused.", **content(Problem)},
        }
        if route.gives is Health:
            responses["503"] = {"description": "Not healthy.", **content(Health)}
        operation = {
            "operationId": route.name,
            "summary": route.summary,
            "parameters": parameters,
            "responses": responses,
        }
        body = {"requestBody": {"required": True, **content(route.takes)}} if route.takes else {}
        paths.setdefault(route.path, {})[route.method.lower()] = operation | body
    return {
        "openapi": "3.1.0",
        "info": {"title": "aircomp daemon", "version": __version__},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
