"""What an answered call teaches. "No data" is an answer too, unless it is known to be false."""

from collections.abc import Mapping
from dataclasses import replace

from collector.model.batch import Batch
from collector.model.calls import Call
from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, FOREVER, HOUR, Minute, Window
from collector.rte.planning import (
    failures,
    live,
    mandates,
    obstacles,
    perimeter,
    rereads,
    reviews,
    strikes,
)
from collector.rte.planning.coverage import Coverage, Heard, Point
from collector.rte.planning.memory import Direction, Frontier
from collector.rte.planning.needs import LIVE_REASONS, PROBES, Reason
from collector.rte.planning.situation import BLOCK, Situation

Reply = Mapping[str, Heard]

_UNHEARD = Heard(0, 0, {})
_FOR_A_FRONTIER = (Reason.LIVE, Reason.DELAY, Reason.STALLED)


def heard_in(batch: Batch, step: int) -> Reply:
    reply: dict[str, Heard] = {}
    for curve in (curve for curve in batch if curve.series.resolution == step):
        held, valued, settled = reply.get(curve.series.point, _UNHEARD)
        reply[curve.series.point] = Heard(
            max(held, curve.held.end),
            max(valued, curve.valued.end if curve.valued else 0),
            settled | {curve.series.product: curve.settled},
        )
    return reply


def after_answer(s: Situation, call: Call, reply: Reply) -> Coverage:
    """The coverage once the reply is stored. `s.now` is when the call was planned."""
    if not reply and _is_false(s, call):
        return failures.after_failure(_with_denials_in_doubt(s, call), call, failures.NO_DATA)
    if not call.points:
        s = perimeter.after_answer(s, call, reply)
    asked = s.points_of(call)
    s, window = _answered_part(s, call, asked, reply)
    changed, frontiers, moved_at = {}, dict(s.memory.frontiers), s.memory.moved_at
    for point in asked:
        before, heard = s.frontier(point), reply.get(point.code, _UNHEARD)
        is_first_absence = before.read_at == before.moved_at and window.end > before.newest
        if heard is _UNHEARD and reply and is_first_absence and before.read_at:
            # A reply may leave out a point for no reason, so it stays due, once.
            frontiers[point.code] = before._replace(read_at=before.read_at + 0.001)
            continue
        if heard is _UNHEARD and reply and point.complete.overlaps(*window):
            # It was left out, which says nothing of its steps. It waits for its next turn.
            if window.end >= before.newest and call.reason is not Reason.WANTED:
                frontiers[point.code] = before._replace(read_at=s.instant)
                continue
            if len(reply) > 1 and call.reason in (Reason.REVIEW, Reason.LAST_REVIEW):
                continue
        seen = window if heard.valued_until > before.newest else call.window
        after = frontiers[point.code] = live.after_answer(s, point, seen, heard.valued_until)
        moved_at = s.instant if after.newest > before.newest else moved_at
        admitted = mandates.after_answer(s, point, window) if call.points else point
        if call.reason is Reason.MANDATE:
            # These steps are allowed, however late the meter is. It is still due a live call.
            admitted = replace(admitted, asked=admitted.asked | Spans.of(*window))
            frontiers[point.code] = after._replace(read_at=before.read_at)
        if (read := _read(s, admitted, window, heard, before, after)) is not point:
            changed[point.code] = read
    if call.reason in _FOR_A_FRONTIER and frontiers == s.memory.frontiers:
        # No frontier moved, so the same call would go first for ever. Make its points wait.
        for point in asked:
            stuck = s.frontier(point)
            frontiers[point.code] = stuck._replace(empty_from=stuck.newest, read_at=s.instant)
    if call.reason is Reason.CAUGHT_UP:
        delays = ((s.frontier(p).delay, frontiers.get(p.code, s.frontier(p)).delay) for p in asked)
        if all(now > was - BLOCK for was, now in delays):
            s = s.remembering(found_late_at=s.instant)
    s = s.with_points(changed).remembering(frontiers=frontiers, moved_at=moved_at)
    return _answered(s, call, reply).coverage


def after_comparison(s: Situation, call: Call, reply: Reply, direction: Direction) -> Coverage:
    """A comparison stores nothing, so it covers nothing."""
    return (
        _answered(s, call, reply).remembering(direction=direction, compared_at=s.instant).coverage
    )


def _is_false(s: Situation, call: Call) -> bool:
    """Whether "no data" is a failure."""
    if call.reason is Reason.RETRY and (tried := obstacles.tried_by(s, call)):
        return tried.is_empty and _known(s, call) > 0
    if _has_denying_suspect(s, call):
        return call.reason is not Reason.CONTROL or _known(s, call) > 0
    if len(call.points) != 1 and s.points and call.window.start < s.present - DAY:
        # With no value in reach there is no witness, and it is unlikely that all are dead.
        if not any(point.valued_until > s.oldest for point in s.points):
            return call.reason in (*LIVE_REASONS, Reason.EXPIRING)
    # A file may have brought values that the provider never had.
    needed = {Reason.WANTED: FOREVER, Reason.REVIEW: 2, Reason.LAST_REVIEW: 2}
    return _known(s, call) >= needed.get(Reason(call.reason or Reason.WANTED), 1)


def _has_denying_suspect(s: Situation, call: Call) -> bool:
    """One strike counts only for calls of its own kind, live or past, as it may be chance."""
    is_live = call.reason in LIVE_REASONS
    return any(
        found.is_empty and (live is is_live or found.strikes > 1)
        for live in (True, False)
        for code, found in s.suspects(live=live).items()
        if code in call.points or not call.points
    )


def _with_denials_in_doubt(s: Situation, call: Call) -> Situation:
    """After a second false "no data", what its points were lately said to lack is unread again."""
    if not (_has_denying_suspect(s, call) and _known(s, call)):
        return s
    denied = ((point, rereads.lately_absent(s, point)) for point in s.points_of(call))
    return s.with_points(
        {p.code: replace(p, asked=p.asked - steps) for p, steps in denied if steps}
    )


def _known(s: Situation, call: Call) -> int:
    """How many of the call's points are known to have values in its window."""
    return sum(not p.is_refused and p.complete.overlaps(*call.window) for p in s.points_of(call))


def _answered_part(
    s: Situation, call: Call, asked: list[Point], reply: Reply
) -> tuple[Situation, Window]:
    """A reply may stop short of its window. What follows then counts as not asked for."""
    (start, end), span = call.window, s.memory.span
    stop = min(end, max((heard.held_until for heard in reply.values()), default=0))
    if stop <= start:
        return s, call.window
    is_cut = stop < end and any(point.valued_until > stop for point in asked)
    may_be_cut = is_cut or stop - start >= span.proven
    is_telling = is_cut or (stop < end and stop - start == span.proven)
    span = span.after_answer(stop - start)
    if is_telling and stop - start >= s.block // 2:
        span = span.after_failure(stop - start + s.policy.step)
    return s.remembering(span=span), Window(start, stop if may_be_cut else end)


def _read(
    s: Situation, point: Point, window: Window, heard: Heard, before: Frontier, after: Frontier
) -> Point:
    settled = point.settled
    for product, steps in heard.settled.items():
        if (more := settled.get(product, NOTHING) | steps) != settled.get(product):
            settled = settled | {product: more}
    pending = point.backfill_pending
    facts = {
        "settled": settled,
        "heard_until": max(point.heard_until, heard.held_until),
        "valued_until": max(point.valued_until, heard.valued_until),
        "asked": _asked(s, point, window, heard, before, after),
        "backfill_pending": pending and (pending - Spans.of(*window)).within(s.oldest, FOREVER),
        "reviewed": reviews.after_answer(s, point, window, point.reviewed, reviews.REVIEW_AGE),
        "last_reviewed": reviews.after_answer(
            s, point, window, point.last_reviewed, reviews.LAST_REVIEW_AGE
        ),
    }
    if changes := {name: fact for name, fact in facts.items() if fact != getattr(point, name)}:
        point = replace(point, **changes)  # type: ignore[arg-type]
    point = rereads.after_answer(s, point, window)
    return mandates.without_stale_disputes(s, point).labelled()


def _asked(
    s: Situation, point: Point, window: Window, heard: Heard, before: Frontier, after: Frontier
) -> Spans:
    asked = point.asked
    # When the newest value moves, what was asked beyond the old one may have been asked too early.
    limit: Minute = before.newest if after.newest > before.newest else s.present
    if asked and asked.end > limit:
        asked = asked.within(0, limit) | (asked & mandates.last_allowed(s, point))
    # However late the meter seems, a step that is about 34 hours old counts as asked.
    due = max(after.newest, point.valued_until, s.mature(after), s.recent + 2 * HOUR)
    end = min(window.end, due)
    steps = Spans.of(window.start, end)
    # Settled steps need no asking, so the point's row is rewritten only hourly while all is well.
    is_recent = asked and asked.start <= window.start and end - asked.end < HOUR
    if is_recent and heard.settled.keys() >= point.settled.keys() and heard.settled:
        if all(not steps - settled for settled in heard.settled.values()):
            return asked
    asked |= steps
    if len(asked.edges) > 2:
        # Counting them in keeps this set in few pieces.
        asked |= point.complete.within(max(asked.start, s.recent), asked.end)
    return asked


def _answered(s: Situation, call: Call, reply: Reply) -> Situation:
    """An answer ends a run of failures. It is a success unless values were due and none came."""
    memory, points = s.memory, len(call.points) or len(s.points)
    valued = {code for code, heard in reply.items() if heard.valued_until}
    if valued or call.window.start >= s.newest_step.end:
        s = replace(s, coverage=replace(s.coverage, last_success=s.now))
    is_hole = call.reason in (Reason.HOLE, Reason.EXPIRING)
    is_search = strikes.has_suspect(s, call)
    is_usual = call.reason not in PROBES and not is_search
    is_fresh_work = (call.reason in LIVE_REASONS or call.reason is Reason.REREAD) and not is_search
    live_share = 0.95 * memory.live_share + 0.05 * is_fresh_work
    trouble = memory.trouble
    if (
        trouble
        and trouble.error == str(failures.NO_DATA)
        and not reply
        and call.reason not in PROBES
    ):
        # This "no data" may be as false as the last.
        return s.remembering(called_at=s.instant, trouble=trouble._replace(wait=0))
    if trouble and trouble.is_outage:
        s = obstacles.after_an_outage(s, trouble.since)
    s = obstacles.after_answer(strikes.after_answer(s, call), call, valued)
    return s.remembering(
        called_at=s.instant,
        trouble=None,
        mandate_failed_at=mandates.still_put_off(s),
        points=memory.points.after_answer(points),
        volume=memory.volume.after_answer(points * call.window.minutes if reply else 0),
        # A call that was turned away may not have counted, so the next one shows no pace.
        pace=memory.pace if trouble else memory.pace.after_answer(failures.pace(s)),
        answered_share=0.99 * memory.answered_share + 0.01 if is_usual else memory.answered_share,
        live_at=s.instant if call.reason is Reason.LIVE else memory.live_at,
        live_share=min(live_share, s.live_share() + 0.1),
        hole_read_at=s.instant if is_hole else memory.hole_read_at,
    )
