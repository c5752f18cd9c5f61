"""Numbers, times and durations, as providers write them."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from collector.model.errors import quoted
from collector.model.time import Minute, to_minute


def to_number(raw: object) -> float | None:
    """A quantity, or None for an empty one. A decimal comma is read. Raises ValueError."""
    if isinstance(raw, str):
        text = raw.strip()
        if not text:
            return None
        if "_" not in text and text.isascii():
            try:
                return float(text.replace(",", "."))
            except ValueError:
                pass
    elif raw is None:
        return None
    elif isinstance(raw, float) or (type(raw) is int and abs(raw) < 2**63):
        return float(raw)
    raise ValueError(f"{quoted(raw)} is not a number")


def to_numbers(texts: list[Any]) -> list[float] | None:
    """Many quantities at once, if every one is plainly written. Else None: use `to_number`."""
    try:
        joined = "".join(texts)
        return [*map(float, texts)] if joined.isascii() and "_" not in joined else None
    except (TypeError, ValueError):
        return None


@lru_cache(maxsize=8192)
def utc_minute(text: str) -> Minute:
    """An ISO 8601 time on a whole minute. With no offset it is UTC. Raises ValueError."""
    try:
        moment = datetime.fromisoformat(text.strip())
        if not (moment.second or moment.microsecond):
            return to_minute(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(text)} is not a time on a whole minute")


def stated_time(text: str, now: datetime) -> datetime | None:
    """When a reply says that something was written, if it does. With no offset it is UTC."""
    try:
        moment = datetime.fromisoformat(text)
        # A date in the future would outrank every correction until then.
        return min(now, moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC))
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=16)
def iso_minutes(text: str) -> int:
    """An ISO 8601 duration, such as PT5M, in minutes. Raises ValueError."""
    found = re.fullmatch(r"PT([0-9]{1,5})([HMS])", text.strip().upper())
    seconds = int(found[1]) * {"H": 3600, "M": 60, "S": 1}[found[2]] if found else 0
    if not seconds or seconds % 60:
        raise ValueError(f"{quoted(text)} is not a step of whole minutes")
    return seconds // 60
