"""Times and figures as people read them. Every time is in Paris."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from collector.model.time import DAY, HOUR, PARIS, Minute, Window, ceil, to_datetime, to_minute


class Tick(NamedTuple):
    position: float
    """Percent of the way through the window."""
    label: str
    major: bool
    """It is kept on a narrow screen."""


def clock(moment: datetime | Minute, pattern: str = "%a %d %b %H:%M") -> str:
    """A time in the hour that October repeats is followed by CEST or CET."""
    local = (moment if isinstance(moment, datetime) else to_datetime(moment)).astimezone(PARIS)
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.strftime(
        f"{pattern} %Z" if is_repeated and pattern.endswith(("%M", "%S")) else pattern
    )


def moment(when: datetime | Minute, now: Minute) -> str:
    return f"{clock(when)} ({relative(when, now)})"


def period(window: Window, now: Minute) -> str:
    """With its year, unless that is the present one."""
    day = "%a %d %b" if clock(window.start, "%Y") == clock(now, "%Y") else "%a %d %b %Y"
    is_one_day = clock(window.start, "%F") == clock(window.end, "%F")
    end = clock(window.end, "%H:%M" if is_one_day else f"{day} %H:%M")
    return f"{clock(window.start, f'{day} %H:%M')} to {end}"


def products(names: Sequence[str]) -> str:
    """Such as "active both ways, reactive injected"."""
    ways = defaultdict(list)
    for name in names:
        quantity, _, way = name.partition("_")
        ways[quantity].append(way)
    return ", ".join(
        f"{quantity} {'both ways' if len(found) > 1 else found[0]}".strip()
        for quantity, found in ways.items()
    )


def duration(minutes: int) -> str:
    if minutes >= 3 * DAY:
        return f"{minutes // DAY:,} days"
    hours, rest = divmod(minutes, HOUR)
    if not hours:
        return f"{rest} min"
    return f"{hours} h {rest:02}" if rest else f"{hours} h"


def relative(moment: datetime | Minute, now: Minute) -> str:
    ahead = (to_minute(moment) if isinstance(moment, datetime) else moment) - now
    if not ahead:
        return "just now"
    return f"in {duration(ahead)}" if ahead > 0 else f"{duration(-ahead)} ago"


def share(part: int, whole: int) -> str:
    """Rounded down, so that nothing looks complete when it is not."""
    if not whole:
        return "–"
    return "100%" if part == whole else f"{part * 1000 // whole / 10:.1f}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def figure(value: float) -> str:
    return f"{value:z,.3f}".rstrip("0").rstrip(".")


def reading(value: float) -> str:
    """Without decimals where they would only be mistaken for thousands."""
    return figure(round(value) if abs(value) >= 100 else value)


def ticks(window: Window) -> list[Tick]:
    """Round hours on the Paris clock, with the date at midnight."""
    every = next(hours for hours in (1, 3, 6, 24) if window.minutes <= 9 * hours * HOUR)
    found = []
    for minute in range(ceil(window.start, HOUR), window.end, HOUR):
        local = to_datetime(minute).astimezone(PARIS)
        position = round(100 * (minute - window.start) / window.minutes, 3)
        # A label is centred on its tick, and would spill over either end.
        if local.hour % every == 0 and 3 < position < 97:
            label = clock(local, "%H:%M" if local.hour else "%a %d")
            major = (local.toordinal() * 24 + local.hour) // every % 2 == 0
            found.append(Tick(position, label, major))
    return found
