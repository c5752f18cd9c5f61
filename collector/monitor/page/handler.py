"""From a request to a page: the overview, or with ?point= one point's load curve."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from collector.config.settings import HttpSettings
from collector.model.time import HOUR, Minute, Window, ceil, parse_moment, to_minute, to_text
from collector.model.values import Series, point_code
from collector.monitor import words
from collector.monitor.explain import Source
from collector.monitor.metrics import Metrics
from collector.monitor.page import access, chart, headline, heatmap
from collector.monitor.page.reading import Reader, Unavailable
from collector.monitor.server import Request, Response
from collector.store import survey
from collector.store.database import Database, Transaction

T = TypeVar("T")

_SPANS = {"6": "6 hours", "48": "48 hours", "168": "7 days"}
_LONGEST_TEXT = 200
_STYLE = (files(__package__) / "templates" / "style.css").read_text(encoding="utf-8")
_STYLE_DIGEST = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; style-src 'sha256-{_STYLE_DIGEST}'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
}


class _Detail(NamedTuple):
    now: Minute
    window: Window
    standing: survey.Completeness
    curves: dict[Series, list[survey.Step]]


class _BadRequest(Exception):
    pass


class StatusPage:
    def __init__(
        self,
        settings: HttpSettings,
        database: Database,
        metrics: Metrics,
        patience: float = 4.0,
        *,
        workers: Callable[[], Sequence[Source]] = list,
    ) -> None:
        """After `patience` seconds, a page is shown without what the database was asked for."""
        self._settings, self._metrics, self._workers = settings, metrics, workers
        self._reader = Reader(database, patience)

    def __call__(self, request: Request) -> Response:
        if refusal := access.refusal(self._settings, request):
            return refusal
        query = {key: text.strip() for key, text in request.query.items()}
        try:
            return self._point(query) if "point" in query else self._overview(query)
        except _BadRequest as error:
            return _notice(400, "This address is wrong", str(error))
        except Unavailable as error:
            return _notice(503, "This point cannot be shown now", str(error))

    def _overview(self, query: Mapping[str, str]) -> Response:
        search, page = _text(query, "q"), _text(query, "page") or "1"
        if not page.isdecimal():
            raise _BadRequest("page must be a whole number.")
        statuses = self._metrics.statuses
        state = headline.of_daemon(statuses, self._metrics.database_up)
        try:
            now, standings = self._read(_everything)
        except Unavailable as error:
            now, standings = to_minute(datetime.now(UTC)), None
            if self._metrics.database_up:
                state = headline.Headline("warning", "The points cannot be shown", str(error))
        return _render(
            200,
            "overview.html",
            now=now,
            window=heatmap.window_at(now),
            state=state,
            statuses=statuses,
            standings=standings,
            search=search,
            listing=heatmap.listing(standings or [], search, int(page)),
        )

    def _point(self, query: Mapping[str, str]) -> Response:
        code, hours = point_code(_text(query, "point")), query.get("hours", "48")
        if hours not in _SPANS:
            raise _BadRequest(f"hours must be one of {', '.join(_SPANS)}.")
        until = _parse_time(query["until"]) if "until" in query else None
        found = self._read(lambda tx: _detail(tx, code, int(hours) * HOUR, until))
        if found is None:
            return _notice(404, "No such point", f"No source follows {code}, and it has no values.")
        return _render(200, "point.html", **found._asdict(), hours=hours, until=until, spans=_SPANS)

    def _read(self, query: Callable[[Transaction], T]) -> T:
        if not self._metrics.database_up:
            raise Unavailable("The database does not answer.")
        return self._reader.read(query)


def _everything(tx: Transaction) -> tuple[Minute, list[survey.Completeness]]:
    now = survey.present(tx)
    return now, survey.completeness(tx, heatmap.window_at(now))


def _detail(tx: Transaction, point: str, minutes: int, until: Minute | None) -> _Detail | None:
    now = survey.present(tx)
    end = ceil(until or now + 1, HOUR)
    window = Window(end - minutes, end)
    for standing in survey.completeness(tx, window, point):
        return _Detail(now, window, standing, survey.curves(tx, point, window))
    return None


def _text(query: Mapping[str, str], key: str) -> str:
    text = " ".join(query.get(key, "").split())
    if len(text) > _LONGEST_TEXT or not text.isprintable():
        raise _BadRequest(f"{key} must be at most {_LONGEST_TEXT} printable characters.")
    return text


def _parse_time(text: str) -> Minute:
    try:
        # In an address, the + of an offset stands for a space.
        return to_minute(parse_moment(text.replace(" ", "+") if "T" in text else text))
    except ValueError as error:
        raise _BadRequest(f"until {error}.") from None


def _link(**query: object) -> str:
    """Relative, so that the page works under any path of a proxy."""
    return "?" + urlencode({key: value for key, value in query.items() if value}, safe=":")


def _notice(status: int, title: str, detail: str) -> Response:
    state = headline.Headline("warning", title, detail)
    return _render(status, "notice.html", now=to_minute(datetime.now(UTC)), state=state)


def _render(status: int, template: str, **values: Any) -> Response:
    page = _environment().get_template(template).render(values)
    return Response(status, page.encode(errors="replace"), "text/html; charset=utf-8", _HEADERS)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(
        style=_STYLE, link=_link, words=words, heatmap=heatmap, chart=chart, headline=headline
    )
    environment.filters.update(iso=to_text)
    return environment
