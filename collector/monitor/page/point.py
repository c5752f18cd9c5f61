"""Gather what one point's page shows, and the file that it offers."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from collector.model.errors import UsageError
from collector.model.follower import Follower
from collector.model.status import SourceStatus
from collector.model.time import FOREVER, Minute, Window
from collector.model.values import point_code
from collector.monitor import explain, words
from collector.monitor.explain import Explanation
from collector.monitor.page import chart, period
from collector.monitor.page.address import Query
from collector.monitor.page.paging import Page, page_of
from collector.store import anomalies, survey
from collector.store import explain as queries
from collector.store.database import Database, Transaction
from collector.store.explain import Gap

_GAPS_ON_A_PAGE = 20

Export = Callable[[Transaction, str, Window, str], bytes]
"""Writes the values of a point over a window, in a format of `collector export`."""


class PointView(NamedTuple):
    now: Minute
    point: survey.Completeness
    period: period.Period
    charts: list[chart.Chart]
    anomalies: list[anomalies.Anomaly]
    finest_step: int
    cursor: Minute
    """Where the charts are read at first: the minute that is explained, or the last value."""
    gaps: Page[Gap]
    attempts: list[datetime | None]
    """When each of the gaps shown will next be asked for."""
    details: dict[str, dict[str, str]]
    """By source."""
    explanation: Explanation | None
    meanings: list[Minute]
    """The two minutes to choose between, if the one to explain is in October's repeated hour."""


def gather(
    database: Database, workers: Sequence[Follower], statuses: Sequence[SourceStatus], query: Query
) -> PointView:
    """Raises UsageError if there is no such point."""
    code, meanings = point_code(query.text("point")), query.repeated_time("at")
    explained = meanings[0] if meanings else query.time("at")
    with database.transaction() as tx:
        now = survey.present(tx)
        shown = period.chosen(query, now, explained)
        point = _known(tx, shown.window, code)
        curves = survey.curves(tx, code, shown.window)
        energies = survey.energies(tx, code, shown.window)
        odd = anomalies.of_point(tx, code, shown.window)
        every_gap = queries.gaps(tx, code, Window(0, FOREVER))

    every_gap.sort(key=lambda gap: _most_urgent_first(gap, now))
    gaps = page_of(every_gap, query.page_number("gaps"), _GAPS_ON_A_PAGE)
    following = [worker for worker in workers if worker.name in point.sources]
    explanation = None
    if explained is not None and not meanings:
        explanation = explain.explain(database, workers, statuses, code, explained)
    last_values = [steps[-1].start for steps in curves.values()]
    return PointView(
        now,
        point,
        shown,
        chart.charts(curves, energies, shown.window),
        odd,
        min((series.resolution for series in curves), default=1),
        explained
        or query.time("cursor")
        or min(max(last_values, default=now), shown.window.end - 1),
        gaps,
        _attempts(following, code, gaps.shown),
        {worker.name: details for worker in following if (details := worker.details(code))},
        explanation,
        meanings,
    )


def download(database: Database, query: Query, export: Export, form: str) -> tuple[str, bytes]:
    """The name and content of a file with the period's values."""
    code = point_code(query.text("point"))
    with database.transaction() as tx:
        window = period.chosen(query, survey.present(tx), None).window
        _known(tx, window, code)
        body = export(tx, code, window, form)
    start, end = (words.clock(minute, "%Y-%m-%d_%H%M") for minute in window)
    return re.sub(r"[^A-Za-z0-9-]", "_", f"{code}_{start}_to_{end}_{form}") + ".csv", body


def _known(tx: Transaction, window: Window, code: str) -> survey.Completeness:
    for point in survey.completeness(tx, window, code):
        return point
    raise UsageError(f"No source follows {code}, and it has no values.")


def _attempts(workers: Sequence[Follower], code: str, gaps: Sequence[Gap]) -> list[datetime | None]:
    """A gap's first step may be about to expire while its last is still worth a call."""
    ends = [step for gap in gaps for step in (gap.window.start, gap.window.end - gap.resolution)]
    times = explain.next_attempts(workers, code, ends)
    return [
        min(filter(None, pair), default=None) for pair in zip(times[::2], times[1::2], strict=True)
    ]


def _most_urgent_first(gap: Gap, now: Minute) -> tuple[int, int, list[str]]:
    """Those that will expire, soonest first; then those that never do; then those that have."""
    last_expiry = gap.expiry_of(gap.window.end)
    if last_expiry is None:
        return 1, -gap.window.start, gap.products
    if gap.cause == "expired" or last_expiry <= now:
        return 2, -gap.window.start, gap.products
    return 0, gap.expires or 0, gap.products
