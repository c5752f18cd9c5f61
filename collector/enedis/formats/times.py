"""Times as Enedis and spreadsheets write them: with an offset, or on the clocks of Paris."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta

from collector.model.errors import quoted
from collector.model.time import DAY, HOUR, PARIS, Minute, to_datetime, to_minute
from collector.parsing.scalars import SLASHED, slashed_date

_DATE = re.compile(rf"([0-9]{{4}})[/.-]([0-9]{{1,2}})[/.-]([0-9]{{1,2}})|{SLASHED}")
_CLOCK = re.compile(
    r"(?:(?:T|,?\s+)([0-9]{1,2})[:h]([0-9]{2})(?::00(?:[.,]0+)?)?\s*([AP]M)?"
    r"\s*(Z|UTC|[+-][01][0-9](?::?[0-5][0-9])?)?)?",
    re.IGNORECASE,
)
_DATE_WIDTH = len("2026-03-01")


class Repeated(int):
    """A time in the hour that October repeats, taken as its first pass until `untangle`."""


class Times:
    """Reads one file's times. Dates and clock times recur, so each is parsed once."""

    def __init__(self, day_first: Callable[[], bool] = lambda: True) -> None:
        self._day_first = day_first
        self._days: dict[str, Minute] = {}
        self._zoned: dict[str, int] = {}
        self._local: dict[str, int] = {}
        self._offsets: dict[Minute, int | None] = {}

    def minute(self, text: str) -> Minute:
        """Raises ValueError."""
        day, clock = self._days.get(text[:_DATE_WIDTH]), text[_DATE_WIDTH:]
        if day is not None:
            if (zoned := self._zoned.get(clock)) is not None:
                return day + zoned
            if (local := self._local.get(clock)) is not None:
                return self._in_paris(day, local)
        try:
            return self._parse(text.strip())
        except (ValueError, OverflowError) as error:
            why = error if isinstance(error, _Skipped) else "is not a time on a whole minute"
            raise ValueError(f"{quoted(text)} {why}") from None

    def _parse(self, text: str) -> Minute:
        dated = _DATE.match(text)
        clocked = dated and _CLOCK.fullmatch(text, dated.end())
        if not (dated and clocked):
            raise ValueError
        day = self._days[dated[0]] = self._midnight(dated)
        hour, minute, half, zone = clocked.groups("")
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.upper() == "PM")
        clock = hours * HOUR + int(minute or 0)
        if clock > DAY or int(minute or 0) >= HOUR:
            raise ValueError
        if not zone:
            self._local[clocked[0]] = clock
            return self._in_paris(day, clock)
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = int(digits[:2]) * HOUR + int(digits[2:])
        self._zoned[clocked[0]] = clock + (offset if zone[0] == "-" else -offset)
        return day + self._zoned[clocked[0]]

    def _midnight(self, dated: re.Match[str]) -> Minute:
        if dated[1]:
            day = date(*map(int, dated.groups()[:3]))
        else:
            day = slashed_date(*dated.groups()[3:], day_first=self._day_first())
        if not 1970 < day.year < 3000:
            raise ValueError
        return to_minute(datetime.combine(day, time(), UTC))

    def _in_paris(self, day: Minute, clock: int) -> Minute:
        if day not in self._offsets:
            first, last = _offset(day), _offset(day + DAY)
            self._offsets[day] = first if first == last else None
        if (offset := self._offsets[day]) is not None:
            return day + clock - offset
        early, late = _offset(day + clock), _offset(day + clock, fold=1)
        if early < late:
            raise _Skipped("is in the hour that Paris skips in March")
        return Repeated(day + clock - early) if early > late else day + clock - early


class _Skipped(ValueError):
    pass


def _offset(local: Minute, fold: int = 0) -> int:
    offset = to_datetime(local).replace(tzinfo=PARIS, fold=fold).utcoffset()
    return (offset or timedelta()) // timedelta(minutes=1)


def untangle(minutes: list[Minute]) -> set[int]:
    """Move the second pass of each repeated hour an hour on. Only row order tells which it is.

    Returns the indexes of the rows for which it does not tell.
    """
    if Repeated not in set(map(type, minutes)):
        return set()
    rising = minutes[0] <= minutes[-1] or all(type(minute) is Repeated for minute in minutes)
    order = range(len(minutes)) if rising else range(len(minutes))[::-1]
    hours = defaultdict(list)
    for index in order:
        if type(minutes[index]) is Repeated:
            hours[minutes[index] // HOUR].append(index)
    unknown: set[int] = set()
    for rows in hours.values():
        times = [minutes[index] for index in rows]
        turns = [at for at in range(1, len(rows)) if times[at] <= times[at - 1]]
        opens, closes = rows[0] == order[0], rows[-1] == order[-1]
        if abs(rows[-1] - rows[0]) >= len(rows):
            second = None
        elif len(turns) == 1:
            second = rows[turns[0] :]
        elif not turns and opens != closes:
            second = rows if opens else []
        elif rising and times == sorted(times) and set(Counter(times).values()) == {2}:
            # A spreadsheet's sort keeps equal times in their order.
            second = rows[1::2]
        else:
            second = None
        if second is None:
            unknown.update(rows)
        for index in second or []:
            minutes[index] += HOUR
    return unknown


def made_at(name: str) -> datetime | None:
    """When Enedis made a file, if its name ends with that, as ENEDIS_…_20260301143000.zip does."""
    if found := re.fullmatch(r"(?i)enedis_.*_(20[0-9]{12})(\.\w+)*", name[:255]):
        try:
            return datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=PARIS)
        except ValueError:
            return None
    return None
