"""Steps are counted in minutes since 1970 and instants in seconds: far cheaper than datetimes."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from math import ceil

MINUTE = timedelta(minutes=1)
RESOLUTIONS = {"PT1M": 1, "PT5M": 5, "PT10M": 10}

_MINUTE_FORMAT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\dZ", re.ASCII)


def minute_of(moment: datetime) -> int:
    return int(moment.timestamp() // 60)


def moment_of(minute: int) -> datetime:
    return datetime.fromtimestamp(minute * 60, UTC)


def round_up(minute: int, size: int) -> int:
    return minute + -minute % size


def whole_steps(start: int, end: int, size: int) -> range:
    """The starts of the aligned steps that lie wholly in [start, end)."""
    return range(round_up(start, size), end - end % size, size)


def steps_between(start: datetime, end: datetime, resolution: timedelta) -> range:
    return whole_steps(ceil(start.timestamp() / 60), minute_of(end), resolution // MINUTE)


def default_window(now: datetime, size: int) -> tuple[int, int]:
    """What RTE serves when a call names no dates."""
    start = round_up(minute_of(now) - 40, size)
    return start, start + 30


def parse_minute(text: str) -> int | None:
    """Read `YYYY-MM-DDThh:mmZ`, the only form that RTE takes."""
    if not _MINUTE_FORMAT.fullmatch(text):
        return None
    try:
        return minute_of(datetime.fromisoformat(text))
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def minute_text(minute: int) -> str:
    return f"{moment_of(minute):%Y-%m-%dT%H:%MZ}"


@lru_cache(maxsize=4096)
def second_text(second: int) -> str:
    return f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%SZ}"
