"""From a request to a page: the overview, one point with ?point=, or that point's values as CSV."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from collector.config.settings import HttpSettings
from collector.model.errors import UsageError
from collector.model.follower import Follower
from collector.model.state import DaemonState
from collector.model.time import Minute, to_minute
from collector.monitor.page import access, headline, heatmap, point, search
from collector.monitor.page.address import BadAddress, Query
from collector.monitor.page.headline import Headline
from collector.monitor.page.paging import page_of
from collector.monitor.page.reading import Reader, Unavailable
from collector.monitor.page.rendering import render
from collector.monitor.server import Request, Response
from collector.store import survey
from collector.store.database import Database

T = TypeVar("T")

_POINTS_ON_A_PAGE = 50
_DOWNLOADS = ("csv", "excel-fr")


class StatusPage:
    def __init__(
        self,
        settings: HttpSettings,
        database: Database,
        daemon: DaemonState,
        export: point.Export,
        timeout: float = 4.0,
        *,
        workers: Callable[[], Sequence[Follower]] = list,
    ) -> None:
        """After `timeout` seconds, a page is shown without what the database was asked for."""
        self._settings, self._database, self._daemon = settings, database, daemon
        self._export, self._workers, self._reader = export, workers, Reader(timeout)

    def __call__(self, request: Request) -> Response:
        if refusal := access.refusal(self._settings, request):
            return refusal
        query = Query(request.query)
        try:
            if not query.text("point"):
                return self._overview(query)
            return self._download(query) if query.text("format") else self._point(query)
        except BadAddress as error:
            return _notice(400, Headline("warning", "This address is wrong", [str(error)]))
        except UsageError as error:
            return _notice(404, Headline("warning", "No such point", [str(error)]))
        except Unavailable as error:
            unavailable = Headline("warning", "This point cannot be shown now", [str(error)])
            return _notice(503, headline.of_database(self._daemon, _now()) or unavailable)

    def _overview(self, query: Query) -> Response:
        def read() -> tuple[Minute, list[survey.Completeness]]:
            with self._database.transaction() as tx:
                now = survey.present(tx)
                return now, survey.completeness(tx, heatmap.window_at(now))

        wanted, number = query.text("q"), query.page_number("page")
        try:
            (now, points), unavailable = self._read(read), None
        except Unavailable as error:
            now, points, unavailable = _now(), [], str(error)
        statuses, state = self._daemon.statuses, headline.of_daemon(self._daemon, now)
        if unavailable and state.level != "bad" and not self._daemon.is_starting:
            state = Headline("warning", "The points cannot be shown", [unavailable])
        matching = search.find(points, self._daemon, wanted)
        return render(
            200,
            "overview.html",
            now=now,
            state=state,
            statuses=statuses,
            is_stale=headline.of_database(self._daemon, now) is not None,
            unavailable=unavailable,
            anomalies=self._daemon.anomalies,
            points={found.point: found for found in points},
            search=wanted,
            matching=matching,
            page=page_of(matching, number, _POINTS_ON_A_PAGE),
        )

    def _point(self, query: Query) -> Response:
        statuses = self._daemon.statuses
        view = self._read(lambda: point.gather(self._database, self._workers(), statuses, query))
        own = [status for status in statuses if status.name in view.point.sources]
        number = query.page_number("page")
        return render(
            200,
            "point.html",
            **view._asdict(),
            outage=headline.of_failure(self._daemon, own, view.now),
            statuses=own,
            overview={"q": query.text("q"), "page": number if number > 1 else None},
        )

    def _download(self, query: Query) -> Response:
        form = query.choice("format", _DOWNLOADS)
        name, body = self._read(lambda: point.download(self._database, query, self._export, form))
        attachment = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(200, body, "text/csv; charset=utf-8", attachment)

    def _read(self, query: Callable[[], T]) -> T:
        if not self._daemon.database_up:
            why = "is being prepared" if self._daemon.is_starting else "does not answer"
            raise Unavailable(f"The database {why}.")
        return self._reader.read(query)


def _now() -> Minute:
    return to_minute(datetime.now(UTC))


def _notice(status: int, state: Headline) -> Response:
    return render(status, "notice.html", now=_now(), state=state)
