"""A valid value can be revised with nothing to show it, so settled steps are read again."""

from collections.abc import Callable

from collector.model.time import FOREVER, HOUR, Minute, Window, floor
from collector.rte.planning import mandates, retries
from collector.rte.planning.coverage import Point
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.policy import SOAP_REACH
from collector.rte.planning.situation import Situation

REVIEW_AGE = 13 * HOUR
LAST_REVIEW_AGE = SOAP_REACH - 2 * HOUR
_PATIENCE = 2 * HOUR


def first(s: Situation) -> list[Need]:
    return _due(s, Reason.REVIEW, REVIEW_AGE, lambda point: point.reviewed)


def overdue(s: Situation) -> list[Need]:
    return [need for need in first(s) if need.start < s.present - REVIEW_AGE - _PATIENCE]


def last(s: Situation) -> list[Need]:
    return _due(s, Reason.LAST_REVIEW, LAST_REVIEW_AGE, lambda point: point.last_reviewed)


def _due(s: Situation, reason: Reason, age: int, done: Callable[[Point], Minute]) -> list[Need]:
    needs, old_enough = [], _old_enough(s, age)
    for point in (point for point in s.sound_points if done(point) <= old_enough - s.block):
        end = min(old_enough, _held_up_from(s, point, done(point)))
        if run := _next(s, point, done(point), min(end, old_enough - s.block + 1)):
            end = min(end, mandates.sure_until(s, point, run.end))
            needs.append(Need(run.start, end, (point.code,), reason))
    return sorted(needs)


def _held_up_from(s: Situation, point: Point, done: Minute) -> Minute:
    """Reviews pass over steps that are set aside only once those have been narrowed down."""
    ahead = (o for o in s.memory.obstacles if o.point in (None, point.code) and o.window.end > done)
    starts = (o.window.start for o in ahead if o.is_whole_point or retries.minutes_to_try(s, o))
    return min(starts, default=FOREVER)


def are_owed(s: Situation, point: Point, start: Minute, end: Minute) -> bool:
    done = min(point.reviewed, point.last_reviewed)
    return point.complete.overlaps(max(start, _first(s, point, done)), end)


def _next(s: Situation, point: Point, done: Minute, end: Minute) -> Window | None:
    return s.first_open(point, point.complete, _first(s, point, done), end)


def _first(s: Situation, point: Point, done: Minute) -> Minute:
    # What a repairing source did not read itself is not its to review.
    return max(done, point.since, s.recent if s.policy.repairs else 0)


def after_answer(s: Situation, point: Point, window: Window, done: Minute, age: int) -> Minute:
    """Any call that reads the next steps to review, late enough, does that work."""
    if window.end > done and window.start < s.present - age:
        if not _next(s, point, done, window.start):
            return max(done, min(window.end, _old_enough(s, age), _held_up_from(s, point, done)))
    # A clock that ran ahead may have claimed too much.
    return done if done <= s.present else _old_enough(s, age)


def _old_enough(s: Situation, age: int) -> Minute:
    ahead = max(0, int(-s.memory.clock_skew / 60))
    return floor(s.present - ahead - age, s.policy.step)
