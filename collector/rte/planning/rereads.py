"""Steps that came missing or incomplete are asked for again, less and less often."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta

from collector.model.spans import Spans
from collector.model.time import FOREVER, HOUR, Minute, Window, floor
from collector.rte.planning.coverage import Point, Reread
from collector.rte.planning.memory import Instant
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.policy import SOAP_REACH
from collector.rte.planning.situation import BLOCK, Situation

LAST_CHANCES = (SOAP_REACH - 2 * HOUR, SOAP_REACH - HOUR)
"""Ages. There are two, as a reply may leave a point out."""

_FIRST_WAIT, _GROWTH = 10, 2.5
"""Minutes. The waits are longer where calls are scarce."""
_EARLY_ROUNDS = 2
_SKIPPED_FOR_A_SILENCE = 3
"""Live reading watches both ends of a silence, so its middle skips the first rounds."""


def last_chances(s: Situation) -> list[Need]:
    last = s.present - LAST_CHANCES[0]
    due = _due(s, Reason.LAST_CHANCE, lambda point: (s.urgent_from(point), last + 1))
    return sorted(need for _, need in due)


def early(s: Situation) -> list[Need]:
    """Most corrections come early, so the newest steps go first."""
    if s.memory.live_share > s.live_share():
        return []
    due = _due(s, Reason.REREAD, lambda point: (s.urgent_from(point), point.valued_until))
    return sorted((need for times, need in due if times < _EARLY_ROUNDS), reverse=True)


def later(s: Situation) -> list[Need]:
    """The more often steps came back unchanged, the longer they can wait."""
    due = _due(s, Reason.LATE_REREAD, lambda point: (0, point.valued_until))
    return [need for _, need in sorted(due)]


def of_silences(s: Situation) -> list[Need]:
    due = _due(s, Reason.LATE_REREAD, lambda point: (point.valued_until, FOREVER))
    return [need for _, need in sorted(due)]


def _due(
    s: Situation, reason: Reason, bounds: Callable[[Point], tuple[Minute, Minute]]
) -> Iterator[tuple[int, Need]]:
    """Each need that is due, paired with how many times its steps were read again."""
    for point in (point for point in s.sound_points if point.rereads):
        first, last = bounds(point)
        for block, reread in point.rereads.items():
            if first <= block < last and _is_due(s, point, block, reread):
                if steps := _in_doubt(s, point, block, reread.resume):
                    yield reread.times, Need(steps.start, steps.end, (point.code,), reason)


def are_owed(point: Point, start: Minute, end: Minute) -> bool:
    planned = (block for block, reread in point.rereads.items() if reread.due_at < FOREVER)
    return any(point.doubtful.overlaps(max(start, b), min(end, b + BLOCK)) for b in planned)


def lately_absent(s: Situation, point: Point) -> Spans:
    """The doubtful steps of the half-hours that were asked for in the last hour."""
    lately = (b for b, reread in point.rereads.items() if not s.has_passed(reread.asked_at, HOUR))
    return point.doubtful & Spans.of_steps(lately, BLOCK)


def _is_due(s: Situation, point: Point, block: Minute, reread: Reread) -> bool:
    """Steps that were asked for long before a late provider or meter had them do not wait."""
    for delay in (s.usual_delay or 0, s.frontier(point).delay):
        if delay > HOUR and reread.asked_at < block + delay <= s.instant - BLOCK:
            return True
    return s.has_passed(reread.asked_at, reread.due_at - reread.asked_at)


def _in_doubt(s: Situation, point: Point, block: Minute, resume: Minute) -> Spans:
    start, end = max(block, resume, s.horizon), min(block + BLOCK, s.present)
    return point.doubtful.within(start, end) - s.closed(point)


def after_answer(s: Situation, point: Point, window: Window) -> Point:
    """The point, with a plan for each half-hour that has a doubtful step."""
    if not (point.rereads or point.doubtful.overlaps(s.recent, FOREVER)):
        return point
    # Where nothing expires, a last chance that an outage took away is still owed.
    owed = (t for t, reread in point.rereads.items() if reread.due_at < FOREVER)
    first = max(s.oldest, min([s.recent, *owed]))
    rereads = {}
    for block in _blocks(point.doubtful.within(first, FOREVER)):
        reread = point.rereads.get(block)
        is_read = window.start < block + BLOCK and block < window.end
        if reread is None and block + BLOCK <= s.recent:
            continue
        if reread is None:
            times = _SKIPPED_FOR_A_SILENCE if block >= point.valued_until else 0
            reread = _planned(s, block, times) if is_read else Reread(0)
        elif is_read and _is_due(s, point, block, reread):
            steps = _in_doubt(s, point, block, reread.resume)
            if steps and window.start <= steps.start and window.end < steps.end:
                reread = reread._replace(resume=window.end)
            elif not steps or window.start <= steps.start:
                reread = _planned(s, block, reread.times + 1)
        rereads[block] = reread
    return point if rereads == point.rereads else replace(point, rereads=rereads)


def _planned(s: Situation, block: Minute, times: int) -> Reread:
    wait: Instant = _FIRST_WAIT * max(1, 6 * s.load) * _GROWTH ** min(times, 10)
    if times:
        # Steps that were already old at their first read do not get the rounds of young ones.
        wait = max(wait, (s.instant - block - (s.usual_delay or 0)) / 2)
    if waits := s.policy.recheck:
        wait = waits[min(times, len(waits) - 1)] / timedelta(minutes=1)
    if block + LAST_CHANCES[0] <= s.instant:
        wait = FOREVER
    chance = next((block + age for age in LAST_CHANCES if block + age > s.instant), None)
    return Reread(FOREVER if chance is None else min(s.instant + wait, chance), s.instant, times)


def _blocks(steps: Spans) -> Iterator[Minute]:
    """The starts of the half-hours that some steps fall in."""
    following = 0
    for start, end in steps:
        yield from range(max(following, floor(start, BLOCK)), end, BLOCK)
        following = floor(end - 1, BLOCK) + BLOCK
