"""Metering time, counted in whole minutes since 1970-01-01 UTC.

Every step starts on a minute, and integers keep coverage for thousands of points cheap.
"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

Minute: TypeAlias = int

HOUR = 60
DAY = 24 * HOUR
FOREVER: Minute = 2**31 - 1
PARIS = ZoneInfo("Europe/Paris")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_MINUTE = timedelta(minutes=1)


def to_minute(moment: datetime) -> Minute:
    """The minute that holds an aware datetime."""
    return (moment - _EPOCH) // _ONE_MINUTE


def to_datetime(minute: Minute) -> datetime:
    return _EPOCH + minute * _ONE_MINUTE


def in_minutes(duration: timedelta) -> int:
    """A duration in whole minutes, rounded up."""
    return -(-duration // _ONE_MINUTE)


def floor(minute: Minute, step: int) -> Minute:
    return minute - minute % step


def ceil(minute: Minute, step: int) -> Minute:
    return minute + -minute % step


def to_text(minute: Minute) -> str:
    """A minute as RTE writes it: 2026-03-01T09:30Z."""
    return f"{to_datetime(minute):%Y-%m-%dT%H:%MZ}"


def parse_moment(text: str) -> datetime:
    """A time as a person writes it: ISO 8601 or a date, in Paris unless it has an offset.

    The words of a ValueError follow on from the name of what was given.
    """
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(
            "must be a date or a time, such as 2026-03-01, 2026-03-01T14:00:00 (Paris) "
            "or 2026-03-01T13:00:00Z"
        ) from None
    if not 1970 < moment.year < 3000:
        raise ValueError("must lie between the years 1971 and 2999")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=PARIS)
        if moment.timestamp() > moment.replace(fold=1).timestamp():
            raise ValueError("does not exist: when Paris clocks change, 02:00 becomes 03:00")
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError("falls in the hour when Paris clocks change: add +01:00 or +02:00")
    return moment.astimezone(UTC)


class Window(NamedTuple):
    """The minutes from `start` up to, but not including, `end`."""

    start: Minute
    end: Minute

    @property
    def minutes(self) -> int:
        return self.end - self.start

    def __str__(self) -> str:
        return f"{to_text(self.start)}/{to_text(self.end)}"
