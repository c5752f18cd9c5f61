"""Finding where a mandate starts and ends, from refusals that say only "not all of this"."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from collector.model.calls import Call, CallFailure, Fault
from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, FOREVER, HOUR, Minute, Window, floor, to_minute
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR, Instant
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.situation import Situation

_SHORT = 6 * HOUR
_FADING = 20
"""Minutes from expiry within which the edge of a mandate is not worth a search: whole steps."""


def sure(s: Situation, point: Point, steps: Spans) -> Spans:
    """Those of some unread steps that an ordinary call may ask for."""
    return steps - _unsure(s, point) if point.barred else steps


def sure_until(s: Situation, point: Point, end: Minute) -> Minute:
    """How far a call may run on past the end of some steps that it may ask for."""
    unsure = point.barred and _unsure(s, point).within(end, FOREVER)
    return unsure.start if unsure else FOREVER


def _unsure(s: Situation, point: Point) -> Spans:
    """The unread runs that may hold the edge of a mandate, which only probes can find."""
    refused = point.refused.within(s.oldest + _FADING, FOREVER)
    runs = (run for run in point.unread if run.start - 1 in refused or run.end in refused)
    return Spans(tuple(chain(*runs))) | (point.unread & point.disputed)


def last_allowed(s: Situation, point: Point) -> Spans:
    """The step before each refused run. While it counts as asked, that edge is not sought again."""
    return Spans.of_steps((run.start - s.policy.step for run in point.refused), s.policy.step)


def _untried(s: Situation, point: Point) -> Spans:
    """The unread steps that a probe may ask for."""
    return point.unread - _in_the_way(s, point)


def _in_the_way(s: Situation, point: Point) -> Spans:
    """What is set aside for a point. Steps that fail for others do not, if it was refused there."""
    steps = NOTHING
    for owner, window, *_ in s.memory.obstacles:
        if owner == point.code or not (owner or point.barred.overlaps(*window)):
            steps |= Spans.of(*window)
    return steps


def awaits_a_probe(s: Situation, point: Point, newest: Minute) -> bool:
    """Whether a refusal of steps after its newest value can yet be looked into."""
    return point.disputed.end > newest and bool(point.disputed & _untried(s, point))


def disputes(s: Situation) -> list[Need]:
    """Look inside a refused window for one step that is outside the mandate."""
    step, newest = s.policy.step, s.newest_step.end

    def probe(point: Point) -> Window | None:
        for start, end in point.disputed.within(s.horizon, FOREVER):
            unread = _untried(s, point).within(start, end)
            if start in unread and start < newest:
                return Window(start, start + step)
            if unread and end <= newest:
                if end - step in unread:
                    return Window(end - step, end)
                half = max(step, floor((unread.end - unread.start) // 2, step))
                return Window(
                    unread.start, min(unread.edges[1], unread.start + min(half, s.span(1)))
                )
        return None

    return _probe(s, [point for point in s.points if point.disputed], probe)


def edges(s: Situation) -> list[Need]:
    """Halve each unread run that touches a refused step, newest first."""

    def probe(point: Point) -> Window | None:
        steps = (_unsure(s, point) & _untried(s, point)) - point.disputed
        if not (runs := list(steps.within(s.horizon, s.newest_step.end))):
            return None
        middle = floor(sum(runs[-1]) // 2, s.policy.step)
        return Window(middle, middle + s.policy.step)

    return _probe(s, [point for point in s.points if point.refused], probe)


def retries(s: Situation) -> list[Need]:
    """Ask if a refused point is allowed now."""
    refused = [point for point in s.points if point.is_refused and not point.has_left]
    return _probe(s, _due_again(s, refused), lambda _: s.newest_step)


def second_opinions(s: Situation) -> list[Need]:
    """SOAP has one code for a period outside the mandate and for a fault of its own that passes."""
    if s.policy.limits.names_culprits:
        return []
    start, step = s.horizon + _FADING, s.policy.step
    partly = [p for p in s.points if p.refused.overlaps(start, FOREVER) and not p.is_refused]
    due = _due_again(s, partly)
    return _probe(s, due, lambda point: Window(point.refused.end - step, point.refused.end))


def _due_again(s: Situation, refused: list[Point]) -> list[Point]:
    """If every point is refused, no other call would show that the provider is up again."""
    wait = _retry_wait(s, len(refused))
    is_idle = all(point.is_refused for point in s.points)
    waits = wait, min(wait, 10 * len(refused) * s.interval) if is_idle else wait
    return [point for point in refused if all(map(s.has_passed, _last_tries(s, point), waits))]


def was_refused_lately(s: Situation, code: str) -> bool:
    return not s.has_passed(_last_tries(s, s.coverage.points[code])[0], DAY)


def have_failed(s: Situation, codes: tuple[str, ...]) -> bool:
    """Whether their last retry failed too, so that this failure is no chance."""
    tries = (_last_tries(s, s.coverage.points[code]) for code in codes)
    return all(failed_at > refused_at for refused_at, failed_at in tries)


def put_off(s: Situation, codes: tuple[str, ...]) -> Situation:
    """A retry that fails for another reason waits like one that is refused."""
    failed = s.memory.mandate_failed_at | dict.fromkeys(codes, s.instant)
    refused = {point.code for point in s.points if point.refused}
    return s.remembering(mandate_failed_at={c: at for c, at in failed.items() if c in refused})


def still_put_off(s: Situation) -> dict[str, Instant]:
    """Once the provider answers again. Retries that failed in an outage do not wait."""
    trouble = s.memory.trouble
    began = trouble.since if trouble and trouble.is_outage else FOREVER
    return {code: at for code, at in s.memory.mandate_failed_at.items() if at < began}


def retry_at(s: Situation, point: Point) -> Instant:
    alike = (other for other in s.points if other.refused and other.is_refused == point.is_refused)
    return max(_last_tries(s, point)) + _retry_wait(s, sum(1 for _ in alike))


def _retry_wait(s: Situation, refused: int) -> int:
    """One call an hour serves them all on REST, and one of them on SOAP."""
    return HOUR if s.policy.limits.names_culprits else min(refused * HOUR, DAY)


def _last_tries(s: Situation, point: Point) -> tuple[Instant, Instant]:
    """When it was last refused, and when a retry last failed."""
    refused_at = point.tried_at.timestamp() / 60 if point.tried_at else 0
    return refused_at, s.memory.mandate_failed_at.get(point.code, 0)


def _probe(
    s: Situation, points: list[Point], probe: Callable[[Point], Window | None]
) -> list[Need]:
    wishes = [
        (point.code, window)
        for point in points
        if (window := probe(point)) and not _in_the_way(s, point).overlaps(*window)
    ]
    if not wishes:
        return []
    first, window = wishes[0]
    suspects = s.memory.past_suspects
    alike = [c for c, wish in wishes if wish == window and suspects.get(c) == suspects.get(first)]
    together = s.policy.limits.names_culprits and window.minutes <= s.block
    room = min(s.group, suspects.get(first, CLEAR).room) if together else 1
    return [Need(*window, tuple(alike[:room]), Reason.MANDATE)]


def after_answer(s: Situation, point: Point, window: Window) -> Point:
    if point.refused.overlaps(*window) or (point.is_refused and window == s.newest_step):
        return readmitted(s, point)
    return point


def readmitted(s: Situation, point: Point) -> Point:
    """Once a refused point is answered for, whatever else was refused may be allowed too."""
    if not point.is_refused and s.policy.limits.names_culprits:
        return point
    # What was refused until it expired keeps that name, and does not count as lost.
    kept = min(s.oldest + _FADING, _last_tried(s, point))
    return replace(point, refused=point.refused.within(0, kept))


def _last_tried(s: Situation, point: Point) -> Minute:
    return floor(to_minute(point.tried_at or s.now), s.policy.step)


def after_refusal(s: Situation, call: Call, refusal: CallFailure, culprits: list[str]) -> Situation:
    changed = {}
    for point in (s.coverage.points[code] for code in culprits if code in s.coverage.points):
        # SOAP may give the same code for a bad period, so an old window is no proof. But a point
        # that was not served lately counts as refused, until a retry at once says otherwise.
        is_new = call.window.end >= s.newest_step.end
        is_sure = is_new or point.is_refused or s.policy.limits.names_culprits
        is_likely = s.has_passed(s.frontier(point).read_at, HOUR)
        outright = (is_sure or is_likely) and refusal.fault is not Fault.PERIOD_REFUSED
        refused = _refused(s, point, call.window, outright=outright).labelled()
        if not s.policy.limits.names_culprits:
            refused = replace(refused, tried_at=None if outright and not is_sure else s.now)
        changed[point.code] = refused
    return s.with_points(changed).remembering(last_refusal=str(refusal))


def _refused(s: Situation, point: Point, window: Window, *, outright: bool) -> Point:
    """The point, once it is known to be why a window was refused."""
    if s.policy.limits.names_culprits and window.minutes > s.policy.step:
        # An empty answer may have been a fault, and then it did not show that a step is allowed.
        runs = (run for run in point.doubtful if Spans.of(*run).overlaps(*window))
        point = replace(point, asked=point.asked - Spans(tuple(chain(*runs))))
    if outright:
        # What had expired by then was lost, not refused.
        steps = point.unread.within(s.oldest, FOREVER) | Spans.of(window.start, FOREVER)
        point = replace(point, refused=point.refused | steps, tried_at=s.now)
    elif window.minutes > s.policy.step and point.unread.overlaps(*window):
        return _disputed(point, window)
    elif window.end > s.newest_step.end - 30:
        point = _bridged(s, _refused_lately(s, point, window))
    else:
        # Doubtful steps were answered for once, so the others are blamed first.
        steps = (Spans.of(*window) - point.barred - point.doubtful) or Spans.of(*window)
        point = _bridged(s, replace(point, refused=point.refused | steps))
    return without_stale_disputes(
        s, replace(point, backfill_pending=point.backfill_pending - point.refused)
    )


def _disputed(point: Point, window: Window) -> Point:
    """A refusal inside a dispute narrows it."""
    wider = (w for w in point.disputed if w.start <= window.start and window.end <= w.end)
    others = point.disputed - Spans.of(*next(wider, window))
    return replace(point, disputed=others | Spans.of(*window))


def _refused_lately(s: Situation, point: Point, window: Window) -> Point:
    """If nothing later was ever answered, there is no mandate today."""
    is_newest = not (point.asked | point.complete).overlaps(window.start, FOREVER)
    refused = point.refused | Spans.of(window.start, FOREVER if is_newest else window.end)
    if point.is_refused and s.policy.limits.names_culprits:
        # A mandate may have come and gone while we were not asking.
        last_asked = floor(_last_tried(s, point) - s.policy.publication_delay, s.policy.step)
        unseen = Spans.of(last_asked, window.start)
        refused -= unseen if unseen.minutes > _SHORT else NOTHING
    point = replace(point, refused=refused)
    return replace(point, tried_at=s.now) if point.is_refused else point


def _bridged(s: Situation, point: Point) -> Point:
    """Take a short run between two refused steps as refused too.

    Short is a 32nd of the stretch that is not known to be allowed, or 6 hours if that is more. So
    a search costs some 64 calls at most, and misses only a mandate shorter than that.
    """
    unknown = (point.refused | point.unread).within(s.oldest, s.newest_step.end)
    # A step with a value may be marked refused for its window's sake, so it is no evidence.
    refused, outside = point.refused, point.refused - point.complete
    for stretch in unknown:
        short = max(_SHORT, stretch.minutes // 32)
        for run in point.unread.within(*stretch):
            if run.minutes <= short and run.start - 1 in outside and run.end in outside:
                refused |= Spans.of(*run)
    return replace(point, refused=refused)


def without_stale_disputes(s: Situation, point: Point) -> Point:
    """A dispute ends when a refused step explains it, or when nothing in it is left to ask for."""
    if not point.disputed:
        return point
    disputed = NOTHING
    for window in point.disputed:
        open_to_ask = point.unread.overlaps(max(window.start, s.oldest), window.end)
        if open_to_ask and not point.refused.overlaps(*window):
            disputed |= Spans.of(*window)
    return replace(point, disputed=disputed)
