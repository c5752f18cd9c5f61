"""What can be wrong with an RTE source, in words that name the cause and the remedy."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta

from collector.model.status import Problem
from collector.model.time import HOUR, Minute, to_text
from collector.model.values import Product
from collector.monitor.words import count, duration
from collector.rte.planning import repair
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import Direction
from collector.rte.planning.situation import Situation
from collector.rte.settings import RestSettings, RteSettings

# With 100 points a call and a call in 61 s, these are 1,400 and 2,700 points.
_BUSY, OVERLOADED = 0.5, 0.93
SKEW_LIMIT = 60
_LOW_SLACK = timedelta(hours=6)
_GRACE = timedelta(minutes=20)


def is_stopped(s: Situation) -> bool:
    """Whether no call has been made for longer than any wait explains."""
    waiting = s.memory.back_off if s.memory.failures else timedelta(0)
    return s.has_passed(s.memory.called_at, waiting + max(_GRACE, 3 * s.policy.interval))


def is_overdue(s: Situation, valued_until: Minute, usual_lag: int) -> bool:
    """Whether a newer value than this should have been stored by now."""
    return valued_until > 0 and timedelta(minutes=s.present - valued_until - usual_lag) > _GRACE


def of_calls(s: Situation, *, is_down: bool) -> Iterator[str]:
    memory, search = s.memory, s.search
    if search and search.parts:
        points = count(len({code for part in search.parts for code in part.points}), "point")
        yield f"Calls that hold one of {points} fail, and the cause is sought: {search.error}."
    elif memory.problem:
        calls = "The last call" if memory.failures == 1 else f"The last {memory.failures} calls"
        yield f"{calls} failed. {memory.problem}."
        if s.policy.follows_perimeter and not s.points and memory.failures > 4:
            yield "If one point makes every such call fail, list the others in `points`."
    elif is_down and is_stopped(s):
        since = "for over 20 minutes" if memory.called_at else "yet"
        yield f"No call has been made {since}: is `collector run` running?"
    elif is_down:
        newest = f"none after {to_text(s.newest)}" if s.newest else "none at all"
        yield (
            f"RTE answers, but with no new values ({newest}). If it lasts, give its hotline a "
            "call id from metering.calls."
        )


def of_source(settings: RteSettings, s: Situation, slack: timedelta | None) -> Iterator[str]:
    memory = s.memory
    if isinstance(settings, RestSettings) and repair.must_compare(s):
        if memory.direction != "unchecked":
            why = direction_text(memory.direction, settings, settings.repairs)
            yield f"Nothing is repaired. {why}"
        elif not repair.is_standing_by(s):
            yield (
                f"Nothing is repaired until the direction is checked against {settings.repairs}, "
                "which must first collect some values."
            )
    if slack is not None and slack < _LOW_SLACK:
        hours = max(0, slack / timedelta(hours=1))
        yield (
            f"Unread values have {hours:.1f} hours to spare before they expire: "
            "keep the daemon running until it has caught up."
        )
    if s.is_shallow:
        yield (
            "RTE refuses windows that ended over 30 minutes ago (F05), so only live ones are read. "
            "Backfill is tried again hourly: ask RTE's hotline, or add a repairing REST source."
        )
    if abs(memory.clock_skew) > SKEW_LIMIT:
        yield skew_text(memory.clock_skew)
    elif (delay := s.frontier.delay or 0) > s.policy.publication_delay + s.policy.step:
        yield (
            f"RTE publishes up to {duration(round(delay))} late. The values are collected as they "
            "come, and are gaps until then. If this is usual, raise publication_delay."
        )
    if s.learned.size_error and any(s.learned.size[:3]):
        yield (
            f"Calls are kept small, as larger ones fail: {s.learned.size_error}. "
            "If they time out, raise call_timeout."
        )
    if memory.survey_error and memory.survey_error != memory.problem:
        yield (
            "A point that joins the perimeter goes unnoticed, as calls for all of it fail: "
            f"{memory.survey_error}. If it lasts, tell RTE's hotline, or list `points`."
        )
    if not s.policy.repairs and (overload := load_text(s)):
        yield overload


def of_obstacles(s: Situation) -> Iterator[Problem]:
    obstacles = [obstacle for obstacle in s.memory.obstacles if obstacle.is_set_aside]
    remedy = "It is tried again at growing waits. If it lasts, tell RTE's hotline."
    if whole := [obstacle for obstacle in obstacles if obstacle.is_whole_point]:
        codes = tuple(obstacle.point for obstacle in whole if obstacle.point)
        yield _about(codes, "Set aside, as it makes calls fail", f"{whole[-1].error}. {remedy}")
    if windows := [obstacle for obstacle in obstacles if not obstacle.is_whole_point]:
        codes = tuple(sorted({obstacle.point for obstacle in windows if obstacle.point}))
        last = windows[-1]
        which = str(last.window) + (f" of {last.point}" if last.point else "")
        more = f" and {count(len(windows) - 1, 'other window')}" if windows[1:] else ""
        yield Problem(
            f"Set aside, as it makes calls fail: {which}{more}. {last.error}. {remedy}", codes
        )


def of_points(s: Situation, usual_lag: int | None) -> Iterator[Problem]:
    """With no `usual_lag` the whole source is down, and no point is named for that."""
    refused = f"{s.memory.last_refusal or 'Check the mandate'}."
    hotline = "If it lasts, tell RTE's hotline."
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    for point in s.points:
        if point.is_refused:
            alike["Refused, and tried again at least daily", refused].append(point.code)
        elif usual_lag is None or point.aside:
            continue
        elif not _is_stale(s, point, usual_lag):
            for product in _stopped_products(point):
                alike[f"No recent {product} value, unlike its others", hotline].append(point.code)
        elif point.is_straggler:
            late = f"Its values are collected as they come. {hotline}"
            alike["Published much later than the other points", late].append(point.code)
        elif point.silence:
            alike["No recent value", f"The meter is dead or late. {hotline}"].append(point.code)
        else:
            wait = "More urgent calls go first: keep the daemon running until it has caught up."
            alike["Not read lately", wait].append(point.code)
    return (_about(codes, *words) for words, codes in alike.items())


def _is_stale(s: Situation, point: Point, usual_lag: int) -> bool:
    live_at = s.live_at.get(point.code)
    is_passed_over = live_at is not None and s.has_passed(live_at, s.live_period() + _GRACE)
    since = point.valued_until or min([point.first_seen - s.delay, *point.silence.edges[:1]])
    return is_passed_over or is_overdue(s, since, usual_lag)


def _stopped_products(point: Point) -> list[Product]:
    ends = {product: spans.end for product, spans in point.settled.items() if spans}
    return [product for product, end in ends.items() if max(ends.values()) - end > 2 * HOUR]


def _about(points: Iterable[str], what: str, why: str) -> Problem:
    codes = tuple(sorted(points))
    listed = ", ".join(codes[:10]) + (f" and {len(codes) - 10} more" if len(codes) > 10 else "")
    return Problem(f"{what}: {listed}. {why}", codes)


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
