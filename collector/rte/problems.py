"""What can be wrong with an RTE source, in words that name the cause and the remedy."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from collector.model.status import Problem
from collector.model.time import HOUR, to_text
from collector.model.values import Product
from collector.monitor.words import clock, count, duration, some
from collector.rte.planning import forecast
from collector.rte.planning.coverage import Point
from collector.rte.planning.forecast import Backlog
from collector.rte.planning.memory import Direction
from collector.rte.planning.repair import is_standing_by, must_compare
from collector.rte.planning.situation import Situation
from collector.rte.settings import RestSettings, RteSettings

# With 100 points a call and a call in 61 s, these are 1,400 and 2,700 points.
_BUSY, OVERLOADED = 0.5, 0.93
SKEW_LIMIT = 60
GRACE = 20
"""Minutes by which anything may be overdue before it is a problem."""
_LOW_SLACK = 6 * HOUR
_HOTLINE = "If it lasts, tell RTE's hotline."


def of_source(
    settings: RteSettings, s: Situation, promised: Backlog, is_down: bool, usual_lag: int | None
) -> Iterator[Problem]:
    """`usual_lag` is None for a source that reads nothing live."""
    if settings.sandbox:
        yield Problem("This is the sandbox, which collects nothing: remove `sandbox` to collect.")
        return
    yield from map(Problem, _of_calls(s, is_down=is_down))
    yield from map(Problem, _of_repair(settings, s))
    yield from map(Problem, [] if is_down else _of_backlog(s, promised))
    yield from map(Problem, _of_provider(s))
    yield from _of_obstacles(s)
    if usual_lag and not s.policy.repairs:
        yield from _of_points(s, None if is_down else usual_lag)


def is_stopped(s: Situation) -> bool:
    """Whether no call has been made for longer than any wait explains."""
    waiting = s.memory.trouble.wait if s.memory.trouble else s.least_gap
    return s.has_passed(s.memory.called_at, waiting + max(GRACE, 3 * s.interval))


def _of_calls(s: Situation, *, is_down: bool) -> Iterator[str]:
    memory = s.memory
    suspects = (memory.live_suspects | memory.past_suspects).items()
    if trouble := memory.trouble:
        calls = "The last call" if trouble.failures == 1 else f"The last {trouble.failures} calls"
        yield f"{calls} failed. {trouble.error}."
        if s.policy.follows_perimeter and not s.points and trouble.failures > 2:
            yield "If the perimeter is too large, or one point makes its calls fail, list `points`."
    elif is_down and is_stopped(s):
        since = "for over 20 minutes" if memory.called_at else "yet"
        yield f"No call has been made {since}: is `collector run` running?"
    elif is_down:
        newest = max((point.valued_until for point in s.points), default=0)
        none = f"none after {to_text(newest)}" if newest else "none at all"
        yield (
            f"RTE answers, but with no new values ({none}). If it lasts, give its hotline a "
            "call id from metering.calls."
        )
    elif sought := sum(found.strikes > 1 for _, found in suspects) * (not is_standing_by(s)):
        points = count(sought, "point")
        yield f"Calls that hold one of {points} fail, and the cause is sought: {memory.last_error}."


def _of_repair(settings: RteSettings, s: Situation) -> Iterator[str]:
    if isinstance(settings, RestSettings) and must_compare(s):
        if s.memory.direction != "unchecked":
            why = direction_text(s.memory.direction, settings, settings.repairs)
            yield f"Nothing is repaired. {why}"
        elif not is_standing_by(s) and s.coverage.repaired and s.coverage.repaired.memory.trouble:
            yield (
                f"Nothing is repaired until the direction is checked against {settings.repairs}, "
                "which must first collect some values."
            )


def _of_backlog(s: Situation, promised: Backlog) -> Iterator[str]:
    remedy = "Split the points among more credentials, or add a repairing REST source."
    if promised.loss_from is not None:
        yield (
            "The calls that are answered do not suffice: values will be lost from "
            f"{clock(promised.loss_from)}. {remedy}"
        )
    elif promised.slack is not None and promised.slack < _LOW_SLACK:
        yield (
            f"Unread values have {duration(max(0, int(promised.slack)))} to spare before they "
            "expire: keep the daemon running until it has caught up."
        )
    elif promised.calls > 2 * s.passes and forecast.finish(s, promised.calls) is None:
        yield f"The backlog is not shrinking, as live reading takes every call. {remedy}"
    elif not s.policy.repairs and (overload := load_text(s)):
        yield overload


def _of_provider(s: Situation) -> Iterator[str]:
    memory = s.memory
    if s.only_live_windows:
        yield (
            "RTE refuses windows that ended over 30 minutes ago (F05), so only live ones are read. "
            "Backfill is tried again hourly: ask RTE's hotline, or add a repairing REST source."
        )
    if abs(memory.clock_skew) > SKEW_LIMIT:
        yield skew_text(memory.clock_skew)
    elif (delay := s.usual_delay or 0) > s.policy.publication_delay + s.policy.step:
        yield (
            f"RTE publishes up to {duration(delay)} late. The values are collected as they "
            "come, and are gaps until then. If this is usual, raise publication_delay."
        )
    if memory.volume.is_lasting:
        yield "Calls are kept small, as larger ones fail. If they time out, raise call_timeout."
    if memory.pace.is_lasting:
        yield (
            "Calls are slowed down, as RTE refuses one every call_interval. Raise it, or stop the "
            "other program that uses these credentials."
        )
    if memory.whole_failures > 2 and s.points and not memory.trouble:
        yield (
            "A point that joins the perimeter goes unnoticed, as calls for all of it fail. "
            "If it lasts, tell RTE's hotline, or list `points`."
        )
    if s.omitted_alive > max(1, len(s.points) // 4):
        yield (
            f"Replies for the whole perimeter leave out {count(s.omitted_alive, 'point')}. "
            f"Those are asked for by name, but one that joins may go unnoticed. {_HOTLINE}"
        )


def _of_obstacles(s: Situation) -> Iterator[Problem]:
    remedy = f"It is tried again at growing waits. {_HOTLINE}"
    if whole := [obstacle for obstacle in s.memory.obstacles if obstacle.is_whole_point]:
        codes = tuple(obstacle.point for obstacle in whole if obstacle.point)
        yield _about(codes, "Set aside, as it makes calls fail", f"{whole[-1].error}. {remedy}")
    if windows := [obstacle for obstacle in s.memory.obstacles if not obstacle.is_whole_point]:
        codes = tuple(sorted({obstacle.point for obstacle in windows if obstacle.point}))
        last = windows[-1]
        which = str(last.window) + (f" of {last.point}" if last.point else "")
        more = f" and {count(len(windows) - 1, 'other window')}" if windows[1:] else ""
        yield Problem(
            f"Set aside, as it makes calls fail: {which}{more}. {last.error}. {remedy}", codes
        )


def _of_points(s: Situation, usual_lag: int | None) -> Iterator[Problem]:
    """With no `usual_lag` the whole source is down, and no point is named for that."""
    refused = f"{s.memory.last_refusal or 'Check the mandate'}."
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    for point in s.points:
        frontier = s.frontier(point)
        is_overdue = s.present - (point.valued_until or point.first_seen) > (usual_lag or 0) + GRACE
        if point.is_refused:
            alike["Refused, and tried again at least daily", refused].append(point.code)
        elif usual_lag is None or point.code in s.set_aside:
            continue
        elif frontier.is_stalled and (is_overdue or point.valued_until):
            alike["No recent value", f"The meter is dead or late. {_HOTLINE}"].append(point.code)
        elif frontier.is_sought and point.valued_until:
            alike["No recent value", "Its newest one is being sought."].append(point.code)
        elif s.has_passed(frontier.read_at or point.first_seen, s.live_period() + GRACE):
            wait = "More urgent calls go first: keep the daemon running until it has caught up."
            alike["Not read lately", wait].append(point.code)
        elif is_overdue:
            late = f"Its values are collected as they come. {_HOTLINE}"
            alike["Much later than the other points", late].append(point.code)
        else:
            for product in _stopped_products(point):
                alike[f"No recent {product} value, unlike its others", _HOTLINE].append(point.code)
    return (_about(codes, *words) for words, codes in alike.items())


def _stopped_products(point: Point) -> list[Product]:
    ends = {product: spans.end for product, spans in point.settled.items() if spans}
    return [product for product, end in ends.items() if max(ends.values()) - end > 2 * HOUR]


def _about(points: Iterable[str], what: str, why: str) -> Problem:
    codes = tuple(sorted(points))
    return Problem(f"{what}: {some(codes)}. {why}", codes)


def load_text(s: Situation) -> str | None:
    taken = f"{len(s.points):,} points take {s.load:.0%} of the quota"
    remedy = "Split them among more credentials."
    if s.load > OVERLOADED:
        return f"{taken}: data will be lost. {remedy}"
    return f"{taken}, so recovery from an outage is slow. {remedy}" if s.load > _BUSY else None


def skew_text(seconds: float) -> str:
    way = "behind" if seconds > 0 else "ahead of"
    return (
        f"This machine's clock is {abs(seconds):.0f} s {way} RTE's: mend the clock skew with NTP."
    )


def direction_text(direction: Direction, settings: RestSettings, other: str | None) -> str:
    opposite = "withdrawn" if settings.in_means == "injected" else "injected"
    return {
        "agreed": f'With in_means = "{settings.in_means}", the direction agrees with {other}.',
        "reversed": f'The direction is the opposite of {other}\'s: set in_means = "{opposite}".',
        "different": f"The values differ from {other}'s in both directions, whatever in_means is: "
        "ask RTE's hotline why.",
    }.get(
        direction,
        f"The values shared with {other} are absent, or equal in both directions, so they prove "
        "nothing about in_means: it will be tried again once power flows.",
    )
