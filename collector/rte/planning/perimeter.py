"""With `points = []`, replies for the whole perimeter show which points come and go."""

from collections.abc import Mapping
from dataclasses import replace

from collector.model.calls import Call
from collector.model.status import PointState
from collector.model.time import DAY, FOREVER, HOUR, Window, floor
from collector.rte.planning import enrolment, mandates
from collector.rte.planning.coverage import Heard, Point
from collector.rte.planning.needs import LIVE_REASONS, Need, Reason
from collector.rte.planning.policy import SOAP_REACH
from collector.rte.planning.situation import Situation

_OLD = SOAP_REACH - 3 * HOUR
_SOUGHT_FOR = 4 * DAY


def survey(s: Situation) -> list[Need]:
    """One step shows which points there are. A very late meter shows only in an old one."""
    if not s.policy.follows_perimeter:
        return []
    memory = s.memory
    wait = 2.0 ** min(memory.whole_failures - 1, 10) * s.interval
    if not memory.whole_failures:
        wait = HOUR if s.points else 10 * s.interval
        if memory.surveys < 2 and (s.policy.history >= _OLD or not s.is_whole):
            # The first two, of a new step and an old one, are made at once.
            wait = 0
    if not s.has_passed(memory.whole_called_at, min(wait, HOUR)):
        return []
    start = floor(s.present - _OLD, s.policy.step)
    is_old = (memory.surveys + memory.whole_failures) % 2 and start >= s.horizon
    window = Window(start, start + s.policy.step) if is_old else s.latest_step
    return [] if window.start in s.set_aside[None] else [Need(*window, (), Reason.SURVEY)]


def after_answer(s: Situation, call: Call, reply: Mapping[str, Heard]) -> Situation:
    known, window = s.coverage.points, call.window
    changed = {code: enrolment.new_point(s, code) for code in reply if code not in known}
    omitted = set(s.memory.omitted - reply.keys())
    for code, point in known.items():
        if (heard := reply.get(code)) and point.has_left:
            changed[code] = _returned(s, point, heard)
        elif point.has_left and s.policy.has_repairer and point.heard_until > point.until:
            # A repair may bring later values, and a hole among those is a gap like any other.
            changed[code] = replace(point, until=point.heard_until)
        elif heard and point.is_refused:
            # A point may be served unnamed, and still be refused by name. A retry shows that.
            retried = replace(point, tried_at=None)
            changed[code] = mandates.readmitted(s, point).labelled() if s.is_whole else retried
        elif reply and not (heard or point.has_left):
            if _is_gone(s, point, window):
                changed[code] = enrolment.left(point)
                omitted.discard(code)
            elif _should_be_in_reply(s, point, window):
                # Only a call that names it can tell a dead meter from one that is left out.
                omitted.add(code)
    # After a failure, "no data" may be the same fault in another form.
    has_failed = s.memory.whole_failures and s.points and not reply
    # A live call is no survey, as its steps may be too new for a meter that is not yet known.
    is_survey = call.reason is Reason.SURVEY
    is_too_new = call.reason in LIVE_REASONS and not is_survey
    return s.with_points(changed).remembering(
        omitted=frozenset(omitted),
        whole_failures=s.memory.whole_failures + 1 if has_failed else 0,
        whole_called_at=s.memory.whole_called_at if is_too_new else s.instant,
        surveys=s.memory.surveys + (is_survey and not has_failed),
    )


def _should_be_in_reply(s: Situation, point: Point, window: Window) -> bool:
    """Steps count only once they are two hours overdue, as the meter may publish hourly."""
    is_overdue = point.valued_until < window.end < s.mature(s.frontier(point)) - 2 * HOUR
    return is_overdue or point.complete.overlaps(*window) or point.state is PointState.SILENT


def _returned(s: Situation, point: Point, heard: Heard) -> Point:
    if heard.held_until > point.until:
        return mandates.readmitted(s, replace(point, until=FOREVER)).labelled()
    return point


def _is_gone(s: Situation, point: Point, window: Window) -> bool:
    """A dead or late meter may be absent too, so one that is not refused gets longer."""
    absent = (point.asked | point.refused).within(point.heard_until, s.newest_step.end)
    is_sought = point.heard_until > s.present - _SOUGHT_FOR and not point.is_refused
    return absent.minutes >= DAY and window.start >= point.heard_until and not is_sought
