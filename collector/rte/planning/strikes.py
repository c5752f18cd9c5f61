"""Find what makes calls fail, with no help from the provider.

A failed call gives a strike to each of its points, to its steps and to its size, and an answer
clears its own. Points with strikes go in ever smaller calls. A point or steps that go on failing
are set aside as an obstacle. A control call, which must succeed, tells an outage from all that.
"""

from collections.abc import Iterable

from collector.model.calls import Call
from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, Window
from collector.rte.planning import obstacles, retries
from collector.rte.planning.ceiling import Ceiling
from collector.rte.planning.memory import CLEAR, Obstacle, Suspicion
from collector.rte.planning.needs import LIVE_REASONS, Need, Reason
from collector.rte.planning.situation import BLOCK, Situation

_CONTROL_AFTER = 3


def control_after(s: Situation) -> int:
    """The failures in a row that call for a control."""
    return _CONTROL_AFTER + s.put_down_to_chance


def has_suspect(s: Situation, call: Call) -> bool:
    suspects = s.suspects(live=call.reason in LIVE_REASONS)
    return bool(suspects) and not suspects.keys().isdisjoint(call.points or suspects)


def control(s: Situation) -> list[Need]:
    """One step that is known to be there. In a long outage, every other call is ordinary work."""
    trouble = s.memory.trouble
    turn = trouble.failures - control_after(s) if trouble else -1
    if turn < 0 or (turn > 1 and turn % 2 == 0):
        return []
    if s.only_live_windows or not (points := retries.most_trusted(s, s.newest_step)):
        return []
    if trouble and trouble.is_outage:
        # The points that are trusted may be the only ones that still fail.
        whole = {each.point for each in s.memory.obstacles if each.is_whole_point}
        points += [point for point in s.points if point.code in whole]
    # Each control has another point, in case the last one was itself at fault.
    point = points[(turn + 1) // 2 % len(points)]
    end = s.frontier(point).newest
    is_held = s.first_open(point, point.complete, end - s.policy.step, min(end, s.present))
    return [Need(*(is_held or s.newest_step), (point.code,), Reason.CONTROL)]


def after_failure(
    s: Situation, call: Call, error: str, *, blames_a_point: bool, is_empty: bool
) -> Situation:
    size = (len(call.points) or len(s.points)) * call.window.minutes
    # A long window of one point may fail for its length alone.
    is_long = call.window.minutes > BLOCK and len(call.points) == 1
    if not (blames_a_point or is_long) and (explained := obstacles.grown(s, call)):
        if is_empty or (call.window.minutes <= BLOCK and size <= s.memory.volume.proven):
            return explained
        # It may as well have been too large, which no retry of one point would show.
        return explained.remembering(volume=s.memory.volume.after_failure(size))
    is_live = call.reason in LIVE_REASONS
    codes = call.points or tuple(point.code for point in s.points_of(call) if not point.is_refused)
    if not codes:
        return s
    suspects = s.suspects(live=is_live)
    strikes = min(suspects.get(code, CLEAR).strikes for code in codes)
    is_whole = obstacles.is_about_all_steps(s, call, codes[0])
    # With no other point to compare it with, only a control can say what fails.
    is_sole = is_whole and all(p.code == codes[0] for p in retries.most_trusted(s, s.newest_step))
    if len(call.points) == 1 and strikes >= 2 and not (is_long or is_sole):
        window = Window(0, FOREVER) if is_whole else obstacles.failed_steps(s, call)
        tries = s.memory.earlier_retries.get(codes[0], 0)
        s = obstacles.added(s, Obstacle(codes[0], window, error, s.instant, tries, is_empty))
        # It keeps its strikes, and so stays out of others' calls, unless all of it is set aside.
        return _without_doubtful_size(cleared(s, codes, live=is_live) if is_whole else s)
    # One failure may be chance, so the same call is made once more before it is halved.
    count = max(strikes + 1, 2 * blames_a_point)
    suspicion = Suspicion(count, len(codes) if count < 2 else -(-len(codes) // 2), is_empty)
    s = _with_suspects(s, suspects | dict.fromkeys(codes, suspicion), live=is_live)
    if blames_a_point or (strikes > 2 and not is_long):
        return s
    if (strikes < 2 or is_long) and not is_empty:
        s = s.remembering(volume=s.memory.volume.after_failure(size))
    # What has failed for one point's past may yet be served for the others.
    owner = codes[0] if len(call.points) == 1 < len(s.points) and not is_live else None
    return _with_struck_steps(s, Obstacle(owner, call.window, error, s.instant, 0, is_empty))


def _with_struck_steps(s: Situation, suspected: Obstacle) -> Situation:
    (once, twice), steps = s.memory.struck_steps, Spans.of(*suspected.window)
    if twice & steps:
        s = obstacles.added(s, suspected)
        return s.remembering(struck_steps=(once - steps, twice - steps))
    struck = ((once | steps).within(s.oldest, FOREVER), twice | (once & steps))
    return s.remembering(struck_steps=struck)


def after_answer(s: Situation, call: Call) -> Situation:
    if (struck := s.memory.struck_steps)[0]:
        steps = Spans.of(*call.window) | Spans.of(0, s.oldest)
        s = s.remembering(struck_steps=(struck[0] - steps, struck[1] - steps))
    is_live = call.reason in LIVE_REASONS or call.reason is Reason.CONTROL
    return cleared(s, call.points or s.coverage.points, live=is_live)


def cleared(s: Situation, codes: Iterable[str], *, live: bool) -> Situation:
    if not (suspects := s.suspects(live=live)):
        return s
    gone = set(codes)
    return _with_suspects(s, {c: x for c, x in suspects.items() if c not in gone}, live=live)


def withdrawn(s: Situation, since: float) -> Situation:
    """An outage began at some time, so the failures since then say nothing of what was asked."""

    def lighter(suspects: dict[str, Suspicion]) -> dict[str, Suspicion]:
        return {code: found for code, found in suspects.items() if found.strikes > _CONTROL_AFTER}

    memory = s.memory
    return _without_doubtful_size(s).remembering(
        live_suspects=lighter(memory.live_suspects),
        past_suspects=lighter(memory.past_suspects),
        struck_steps=(NOTHING, NOTHING),
        whole_failures=0,
        obstacles=tuple(o for o in memory.obstacles if o.retries or o.tried_at < since),
    )


def _without_doubtful_size(s: Situation) -> Situation:
    """Another cause has been found, and the strikes against the size may have been its doing."""
    volume = s.memory.volume
    return s if volume.is_lasting else s.remembering(volume=Ceiling(proven=volume.proven))


def _with_suspects(s: Situation, suspects: dict[str, Suspicion], *, live: bool) -> Situation:
    return s.remembering(live_suspects=suspects) if live else s.remembering(past_suspects=suspects)
