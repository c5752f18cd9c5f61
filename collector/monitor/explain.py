"""Why one step of one point is there, or is not: the answer of `collector explain` and the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from collector.model.follower import Follower
from collector.model.status import SourceStatus
from collector.model.time import PARIS, Minute, Window, floor, to_datetime
from collector.model.values import SETTLING, Stage
from collector.store import explain as queries
from collector.store import survey
from collector.store.database import Database
from collector.store.explain import Gap, KnownPoint, LoggedCall, Version

REASONS = {
    "expired": "It was not stored in time, and the provider no longer keeps it.",
    "missing": "The provider was asked, and had no value.",
    "incomplete": "The provider sent a value that it does not vouch for.",
    "refused": "The provider refuses to give it: the mandate or the consent does not cover it.",
    "unread": "Not read yet: it waits its turn, calls failed, or the provider is late.",
}
"""Each cause of metering.gaps, in plain words."""

_IN_FILES = {
    "missing": "The file had no value for it.",
    "incomplete": "The file holds a value that it does not vouch for.",
}
_EXCLUDED = "An override has excluded it. `collector undo` brings it back."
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
    workers: Sequence[Follower],
    statuses: Sequence[SourceStatus],
    code_or_name: str,
    minute: Minute,
) -> Explanation:
    """Raises UsageError unless exactly one point has this code or name."""
    with database.transaction() as tx:
        now, point = survey.present(tx), queries.only_point(tx, code_or_name)
        scopes = queries.scopes(tx, point.code)
        # Gaps before values: a value that arrives in between is then shown, and not denied.
        gaps = queries.gaps(tx, point.code, Window(minute, minute + 1))
        versions = queries.versions(tx, point.code, minute)
        calls = queries.calls(tx, point, minute)
        erasure = queries.erasure(tx, point.code, minute)
        products = queries.owed_products(tx, point.code)
        resolutions = queries.resolutions(tx, point.code)
    gaps.sort(key=lambda gap: survey.CAUSES.index(gap.cause))
    values = [version for version in versions if version.replaced_at is None]
    following = [scope for scope in scopes if minute < scope.followed_until]
    is_recent = bool(following) and all(minute >= scope.due_until for scope in following)

    counted = [value for value in values if value.counts]
    lengths = [value.minutes for value in counted] or [gap.resolution for gap in gaps]
    length = min(lengths or [scope.resolution for scope in following] or resolutions, default=1)
    step = Window(floor(minute, length), floor(minute, length) + length)

    expiries: list[Minute | None] = []
    if any(value.stage == Stage.MANUAL and value.value is None for value in counted):
        state, reason, gaps = "missing", _EXCLUDED, []
    elif gaps:
        state, reason = gaps[0].cause, _reason(gaps[0], counted, calls)
        expiries = [gap.expiry_of(step.start) for gap in gaps if gap.cause == state]
    elif _has_all(counted, products if is_recent else []):
        state, reason = "stored", _STORED
    elif is_recent:
        state, reason = "not_due", _TOO_RECENT
        expiries = [step.start + scope.reach for scope in following if scope.reach]
    elif counted:
        state = "missing" if any(value.value is None for value in counted) else "incomplete"
        reason = _IN_FILES[state]
    elif erasure:
        when = f"{erasure.made_at.astimezone(PARIS):%d %b %Y}"
        state, reason = "not_due", f"{erasure.made_by} erased it on {when}: {erasure.reason}"
    else:
        state, reason = "not_due", _TOO_OLD if following else _LEFT if scopes else _FILES_ONLY

    is_awaited = state != "stored" and (any(gap.source for gap in gaps) or is_recent)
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
    workers: Sequence[Follower], point: str, steps: Sequence[Minute]
) -> list[datetime | None]:
    """For each step, the first time that any source will ask for it."""
    answers = [worker.next_attempts(point, steps) for worker in workers] if steps else []
    return [
        min(filter(None, (times[index] for times in answers)), default=None)
        for index in range(len(steps))
    ]


def _has_all(values: list[Version], products: list[str]) -> bool:
    settled = {value.product for value in values if value.quality in SETTLING}
    return bool(settled) and settled >= {*products, *(value.product for value in values)}


def _reason(gap: Gap, values: list[Version], calls: list[LoggedCall]) -> str:
    came_in_a_file = not gap.source or (not calls and any(value.file_name for value in values))
    return (_IN_FILES if came_in_a_file else {}).get(gap.cause) or REASONS[gap.cause]


def _problems(statuses: Sequence[SourceStatus], point: KnownPoint) -> list[str]:
    return [
        f"{status.name}: {problem.text}"
        for status in statuses
        if status.name in point.sources
        for problem in status.problems
        if not problem.points or point.code in problem.points
    ]
