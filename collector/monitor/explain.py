"""Why one step of one point is there, or is not: the answer of `collector explain` and the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from collector.daemon.worker import Worker
from collector.model.errors import UsageError, quoted
from collector.model.status import SourceStatus
from collector.model.time import Minute, Window, floor, to_datetime
from collector.model.values import SETTLING, point_code
from collector.store import explain as queries
from collector.store import survey
from collector.store.database import Database, Transaction
from collector.store.explain import Gap, KnownPoint, LoggedCall, Version

REASONS = {
    "expired": "It was not stored in time, and the provider no longer keeps it.",
    "missing": "The provider was asked, and had no value.",
    "incomplete": "The provider sent a value that it does not vouch for.",
    "refused": "The provider refuses to give it: the mandate or the consent does not cover it.",
    "unread": "Not read yet: it waits its turn, calls failed, or the provider is late.",
}
"""Each cause of metering.gaps, in plain words."""

_STORED = "Its values are in the database."
_TOO_RECENT = "The provider need not have published it yet."
_TOO_OLD = (
    "It comes before what is collected for this point, or `keep_for` has dropped it. "
    "`collector backfill` and `collector import` bring older values."
)
_LEFT = "The point had left the perimeter or the settings by then."
_FILES_ONLY = "No source follows this point, and no imported file holds this step."


@dataclass(frozen=True)
class Explanation:
    now: Minute
    point: KnownPoint
    step: Window
    state: str
    """`stored`, `not_due`, or a cause of metering.gaps: the worst, if its products differ."""
    reason: str
    gaps: list[Gap]
    values: list[Version]
    revisions: list[Version]
    calls: list[LoggedCall]
    next_attempt: datetime | None
    expires_at: datetime | None
    problems: list[str]
    """What is wrong with the point or its sources now, while the step is still awaited."""


def explain(
    database: Database,
    workers: Sequence[Worker],
    statuses: Sequence[SourceStatus],
    code_or_name: str,
    minute: Minute,
) -> Explanation:
    """Raises UsageError unless exactly one point has this code or name."""
    with database.transaction() as tx:
        now, point = survey.present(tx), _only_point(tx, code_or_name)
        scopes = queries.scopes(tx, point.code)
        # Gaps before values: a value that arrives in between is then shown, and not denied.
        gaps = queries.gaps(tx, point.code, minute)
        versions = queries.versions(tx, point.code, minute)
        calls = queries.calls(tx, point, minute)
    gaps.sort(key=lambda gap: survey.CAUSES.index(gap.cause))
    values = [version for version in versions if version.replaced_at is None]
    following = [scope for scope in scopes if minute < scope.followed_until]
    is_recent = bool(following) and all(minute >= scope.due_until for scope in following)

    lengths = [value.minutes for value in values] + [scope.resolution for scope in following]
    length = min(lengths, default=1)
    step = Window(floor(minute, length), floor(minute, length) + length)

    expiries: list[Minute | None] = []
    if gaps:
        state, reason = gaps[0].cause, REASONS[gaps[0].cause]
        expiries = [gap.expiry_of(step.start) for gap in gaps if gap.cause == state]
    elif values and all(value.quality in SETTLING for value in values):
        state, reason = "stored", _STORED
    elif is_recent:
        state, reason = "not_due", _TOO_RECENT
        expiries = [step.start + scope.reach for scope in following if scope.reach]
    elif values:
        # No source answers for this step, so it lacks only what its values say it does.
        state = "missing" if any(value.value is None for value in values) else "incomplete"
        reason = REASONS[state]
    else:
        state, reason = "not_due", _TOO_OLD if following else _LEFT if scopes else _FILES_ONLY

    is_awaited = state != "stored" and (bool(gaps) or is_recent)
    own = [worker for worker in workers if worker.name in point.sources]
    [attempt] = next_attempts(own, point.code, [step.start]) if is_awaited else [None]
    expiry = min(filter(None, expiries), default=None)
    return Explanation(
        now,
        point,
        step,
        state,
        reason,
        gaps,
        values,
        [version for version in versions if version.replaced_at is not None],
        calls,
        attempt,
        None if expiry is None else to_datetime(expiry),
        _problems(statuses, point) if is_awaited and (attempt or state != "expired") else [],
    )


def next_attempts(
    workers: Sequence[Worker], point: str, steps: Sequence[Minute]
) -> list[datetime | None]:
    """For each step, the first time that any source will ask for it."""
    answers = [worker.next_attempts(point, steps) for worker in workers] if steps else []
    return [
        min(filter(None, (times[index] for times in answers)), default=None)
        for index in range(len(steps))
    ]


def _only_point(tx: Transaction, text: str) -> KnownPoint:
    found = queries.points(tx, point_code(text)) if text.isprintable() else []
    if not found:
        raise UsageError(
            f"There is no point {quoted(text)}. Give a code or a name that metering.points lists."
        )
    if len(found) > 1:
        codes = ", ".join(point.code for point in found)
        raise UsageError(f"Several points are named {quoted(text)}. Give one's code: {codes}.")
    return found[0]


def _problems(statuses: Sequence[SourceStatus], point: KnownPoint) -> list[str]:
    return [
        f"{status.name}: {problem.text}"
        for status in statuses
        if status.name in point.sources
        for problem in status.problems
        if not problem.points or point.code in problem.points
    ]
