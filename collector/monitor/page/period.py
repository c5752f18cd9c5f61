"""The period that a point's page shows: a day in Paris, or some hours up to a time."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from collector.model.time import DAY, HOUR, PARIS, Minute, Window, ceil, to_minute, to_text
from collector.monitor import words
from collector.monitor.page.address import Query, paris_day

LENGTHS = {"6": "6 hours", "48": "48 hours", "168": "7 days"}

_ONE_DAY = timedelta(days=1)


class Period(NamedTuple):
    window: Window
    title: str
    fields: dict[str, str]
    """What a link to it holds. `earlier` and `later` are the same for its neighbours."""
    earlier: dict[str, str]
    later: dict[str, str] | None


def chosen(query: Query, now: Minute, explained: Minute | None) -> Period:
    """By default the last 48 hours, or the day of the minute that is explained."""
    day, hours, until = query.day("day"), query.choice("hours", LENGTHS), query.time("until")
    if explained is not None and not (day or hours or until):
        day = paris_day(explained)
    return _of_day(day, now) if day else _of_hours(hours or "48", until, now)


def shortcuts(now: Minute) -> dict[str, dict[str, str]]:
    today = paris_day(now)
    days = {"Today": {"day": str(today)}, "Yesterday": {"day": str(today - _ONE_DAY)}}
    return days | {label: {"hours": hours} for hours, label in LENGTHS.items()}


def _of_day(day: date, now: Minute) -> Period:
    start, end = (to_minute(datetime.combine(d, time(), PARIS)) for d in (day, day + _ONE_DAY))
    title = f"{day:%A} {day.day} {day:%B %Y}"
    if end - start != DAY:
        title += f" ({(end - start) // HOUR} hours: the clocks change)"
    earlier, later = {"day": str(day - _ONE_DAY)}, {"day": str(day + _ONE_DAY)}
    return Period(
        Window(start, end), title, {"day": str(day)}, earlier, later if end <= now else None
    )


def _of_hours(hours: str, until: Minute | None, now: Minute) -> Period:
    def up_to(end: Minute | None) -> dict[str, str]:
        return {"hours": hours} | ({"until": to_text(end)} if end else {})

    end = ceil(until or now + 1, HOUR)
    window = Window(end - int(hours) * HOUR, end)
    title = f"{words.clock(window.start)} to {words.clock(end, '%a %d %b %Y %H:%M')}"
    following = end + window.minutes
    later = up_to(following if following <= now else None) if end <= now else None
    return Period(window, title, up_to(until), up_to(window.start), later)
