"""The steps that were never asked for: which to read next, and how long they will all take."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Literal

from collector.model.calls import Call, Purpose
from collector.model.coverage import Point
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute, ceil, to_datetime, to_minute
from collector.planning.policy import MARGIN, SOAP_REACH
from collector.planning.repair import is_standing_by
from collector.planning.situation import Situation

Part = Literal["all", "promised", "wanted"]


@dataclass(frozen=True)
class Backlog:
    calls: int
    slack: timedelta | None
    """How long all work could pause before a promised step expired. None if none ever does."""


def owed(s: Situation, part: Part) -> list[tuple[Point, Spans]]:
    """Each point's unread steps that are worth a call now, for the points that have any."""
    # A step asked for too early waits for a live read or for maturity, or we would spin on it.
    ripe = s.mature - s.slot
    forgotten = ceil(to_minute(s.now) - SOAP_REACH + MARGIN, s.policy.step)
    standing_by = is_standing_by(s)
    found = []
    for point in s.points:
        spans = point.readable
        if not spans or (spans.start > s.mature and not point.wanted):
            continue
        first = (
            max(s.oldest, ceil(point.first_seen, s.policy.step)) if part == "promised" else s.oldest
        )
        spans = spans.within(first, s.mature)
        if (
            spans
            and s.mature in point.readable
            and spans.end == s.mature
            and spans.edges[-2] > ripe
        ):
            spans = Spans(spans.edges[:-2])
        if part == "wanted" or (standing_by and spans and spans.start >= forgotten):
            spans = NOTHING
        if point.wanted and (part != "promised" or s.policy.limits.reach is None):
            spans |= (point.wanted & point.readable).within(s.oldest, s.present)
        if spans:
            found.append((point, spans))
    return found


def oldest_first(s: Situation, part: Part) -> Call | None:
    """The oldest unread window, as full as a call allows."""
    skipped = s.postponed | Spans.of(0, s.horizon)
    needs = [(point, left) for point, spans in owed(s, part) if (left := spans - skipped)]
    if not needs:
        return None
    needs.sort(key=lambda need: need[1].start)
    start = needs[0][1].start
    near = [(point, spans) for point, spans in needs if spans.start < start + s.slot]
    reach = start + s.span(min(len(near), s.group))
    end = max(start + s.slot, *(spans.within(start, reach).end for _, spans in near[: s.group]))
    if part == "wanted":
        end = min(end, max(spans.end for _, spans in near))
    return s.call(Purpose.BACKFILL, start, end, (point for point, _ in near))


def measure(s: Situation, part: Part = "all") -> Backlog:
    alike = Counter(spans for _, spans in owed(s, part))
    start = min((spans.start for spans in alike), default=s.mature)
    span = s.slot if s.is_whole else s.span(min(alike.total(), s.group))
    # Lay windows end to end from the oldest step, and count the points that need each.
    needing: Counter[int] = Counter()
    for spans, points in alike.items():
        numbers = {
            n
            for w in spans
            for n in range((w.start - start) // span, (w.end - 1 - start) // span + 1)
        }
        for number in numbers:
            needing[number] += points
    windows = sorted(needing)
    done_after = list(accumulate(-(-needing[number] // s.group) for number in windows))
    if s.policy.limits.reach is None:
        return Backlog(done_after[-1] if windows else 0, None)

    def slack(step: Minute, calls: int) -> timedelta:
        return timedelta(minutes=step - s.oldest) - calls * s.policy.interval

    slacks = (slack(start + n * span, calls) for n, calls in zip(windows, done_after, strict=True))
    return Backlog(done_after[-1] if windows else 0, min(slacks, default=slack(s.mature, 0)))


def finish(s: Situation, calls: int) -> datetime | None:
    """When so many calls will be done, beside live reading. None if that leaves no room."""
    if not calls:
        return s.now
    live = s.passes * s.policy.interval / max(s.live_period(catching_up=True), s.policy.interval)
    share = 1 if is_standing_by(s) else 1 - min(live, max(s.load, 0.5))
    return s.now + calls * s.policy.interval / share if share > 0 else None


def next_expiry(s: Situation) -> datetime | None:
    """When the provider forgets the oldest promised step that we lack."""
    reach = s.policy.limits.reach
    lacking = (p.lacking.within(max(s.oldest, p.first_seen), s.mature) for p in s.points)
    first = min((spans.start for spans in lacking if spans), default=None)
    return None if reach is None or first is None else to_datetime(first + reach)
