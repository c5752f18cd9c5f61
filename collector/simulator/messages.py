"""What goes in and out of the simulator, whatever carries it."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from math import ceil
from typing import Literal, Self
from urllib.parse import parse_qsl

Api = Literal["token", "soap", "rest", "enedis_token", "enedis"]
ID_HEADER = "X-CorrelationID"
"""Where RTE's gateway states `Call.id`. The guides name no such header: this one is a guess."""


@dataclass(slots=True)
class Call:
    """One line of the log, filled in as far as the request was understood."""

    at: datetime
    api: Api
    id: str
    client_id: str | None = None
    request_id: str | None = None
    """The id that the caller gave it."""
    points: tuple[str, ...] = ()
    """The points named: none for a whole-perimeter call."""
    window: tuple[datetime, datetime] | None = None
    status: int = 0
    """0 where the connection was dropped."""
    code: str | None = None
    fault: str | None = None
    is_spoiled: bool = False
    """Whether the fault is due to a point or a window that the call holds."""
    left_out: str | None = None
    """The point that the reply says nothing of."""
    seconds: float = 0.0
    """How long the reply takes."""


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    query: str
    url_length: int
    headers: dict[str, str]
    """By lower-case name."""
    body: bytes
    call: Call

    @property
    def now(self) -> datetime:
        return self.call.at

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def parameters(self) -> dict[str, str]:
        return dict(parse_qsl(self.query, keep_blank_values=True))

    @property
    def form(self) -> dict[str, str]:
        if self.media_type != "application/x-www-form-urlencoded":
            return {}
        return dict(parse_qsl(self.body.decode(errors="replace")))

    def credentials(self, scheme: str) -> str:
        stated, _, credentials = self.headers.get("authorization", "").partition(" ")
        return credentials if stated.lower() == scheme else ""


@dataclass(slots=True)
class Response:
    """A reply, and how badly to deliver it. The simulator never sleeps: its caller does."""

    status: int
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    delay: float = 0.0
    """Seconds of silence before the first byte."""
    drip: float = 0.0
    """Seconds over which the body trickles out."""
    dropped: bool = False
    """After `delay`, the connection closes with nothing sent."""

    @classmethod
    def json(cls, status: int, document: object) -> Self:
        return cls(status, {"Content-Type": "application/json"}, json.dumps(document).encode())

    @classmethod
    def page(cls, status: int, text: str) -> Self:
        """What a proxy in front of the service would send."""
        body = f"<!DOCTYPE html><html><body><h1>{text}</h1><hr></body></html>"
        return cls(status, {"Content-Type": "text/html"}, body.encode())


class Refusal(Exception):
    """An error that a service words in its own way. With no code, it is a bare HTTP status."""

    def __init__(
        self,
        code: str | None = None,
        *,
        status: int | None = None,
        wait: float | None = None,
        points: tuple[str, ...] = (),
    ) -> None:
        super().__init__(code or status)
        self.code = code
        self.status = status
        self.wait = wait
        self.points = points

    def as_page(self) -> Response:
        """As a gateway words it."""
        status = self.status or 500
        response = Response.page(status, f"Error {status}")
        if self.wait is not None:
            response.headers["Retry-After"] = str(ceil(self.wait))
        return response
