"""Times as providers and spreadsheets write them: with an offset, or on local clocks."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from collector.model.errors import quoted
from collector.model.time import DAY, HOUR, PARIS, Minute, to_datetime, to_minute
from collector.parsing.october import Repeated, RepeatedMoment
from collector.parsing.scalars import SLASHED, slashed_date

_DATE = re.compile(rf"([0-9]{{4}})[/.-]([0-9]{{1,2}})[/.-]([0-9]{{1,2}})|{SLASHED}")
_CLOCK = re.compile(
    r"(?:(?:T|,?\s+)([0-9]{1,2})[:h]([0-9]{2})(?::00(?:[.,]0+)?)?\s*([AP]M)?"
    r"\s*(Z|UTC|[+-][01][0-9](?::?[0-5][0-9])?)?)?",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"(?<=[0-9][:h][0-9]{2}):([0-5][0-9])(?:[.,][0-9]+)?")
_SERIAL = re.compile(r"\s*[3-6]\s?[0-9]\s?[0-9]{3}([.,][0-9]+)?\s*")
_SLASHED = re.compile(rf"(?<![0-9]){SLASHED}")
_DATE_WIDTH = len("2026-03-01")


class Times:
    """Reads one file's times. Dates and clock times recur, so each is parsed once."""

    def __init__(self, day_first: Callable[[], bool] | None = None, zone: tzinfo = PARIS) -> None:
        """With no `day_first`, a date that reads both ways, such as 01/02/2026, is refused."""
        self._day_first, self._zone = day_first, zone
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
                with suppress(_Skipped):
                    return self._on_local_clocks(day, local)
        try:
            return self._parse(text.strip())
        except (ValueError, OverflowError) as error:
            raise _refusal(
                text, error, "a time on a whole minute, such as 2026-03-01 14:30"
            ) from None

    def minute_even_if_skipped(self, text: str) -> tuple[Minute, bool]:
        """A time that March's clock change skips is read in winter time, and comes with True."""
        try:
            return self._parse(text.strip()), False
        except _Skipped as skipped:
            return skipped.minute, True
        except (ValueError, OverflowError):
            return self.minute(text), False

    def moment(self, text: str) -> datetime:
        """A time to the second. Raises ValueError."""
        found = _SECONDS.search(text)
        try:
            minute = self._parse(_SECONDS.sub("", text, count=1).strip())
        except (ValueError, OverflowError) as error:
            raise _refusal(text, error, "a time such as 2026-03-01 14:30:07") from None
        moment = to_datetime(minute) + timedelta(seconds=int(found[1]) if found else 0)
        is_repeated = isinstance(minute, Repeated)
        return RepeatedMoment.fromtimestamp(moment.timestamp(), UTC) if is_repeated else moment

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
            return self._on_local_clocks(day, clock)
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = int(digits[:2]) * HOUR + int(digits[2:])
        self._zoned[clocked[0]] = clock + (offset if zone[0] == "-" else -offset)
        return day + self._zoned[clocked[0]]

    def _midnight(self, dated: re.Match[str]) -> Minute:
        if dated[1]:
            day = date(*map(int, dated.groups()[:3]))
        else:
            first, second, year = dated.groups()[3:]
            if not self._day_first and int(second) != int(first) <= 12:
                raise _Explained("could be day first or month first: write it as YYYY-MM-DD")
            day_first = self._day_first() if self._day_first else True
            day = slashed_date(first, second, year, day_first=day_first)
        if not 1970 < day.year < 3000:
            raise ValueError
        return to_minute(datetime.combine(day, time(), UTC))

    def _on_local_clocks(self, day: Minute, clock: int) -> Minute:
        if day not in self._offsets:
            first, last = self._offset(day), self._offset(day + DAY)
            self._offsets[day] = first if first == last else None
        if (offset := self._offsets[day]) is not None:
            return day + clock - offset
        early, late = self._offset(day + clock), self._offset(day + clock, fold=1)
        if early < late:
            raise _Skipped(day + clock - early)
        return Repeated(day + clock - early) if early > late else day + clock - early

    def _offset(self, local: Minute, fold: int = 0) -> int:
        offset = to_datetime(local).replace(tzinfo=self._zone, fold=fold).utcoffset()
        return (offset or timedelta()) // timedelta(minutes=1)


class _Explained(ValueError):
    """Its text follows on from the time that is refused."""


class _Skipped(_Explained):
    def __init__(self, minute: Minute) -> None:
        super().__init__("is in the hour that the clocks skip in spring")
        self.minute = minute


def french_times() -> Times:
    """For a document in which the provider itself may have written dates day first."""
    return Times(lambda: True)


def _refusal(text: str, error: Exception, expected: str) -> ValueError:
    if _SERIAL.fullmatch(text):
        # It does not say whether it counts from 1900 or 1904, and a CSV has often rounded it.
        return ValueError(
            f"{quoted(text)} is a spreadsheet's serial number for a date: give that column "
            "the format of a date and time, and save it again"
        )
    return ValueError(
        f"{quoted(text)} {error if isinstance(error, _Explained) else f'is not {expected}'}"
    )


def created_at(text: str | None) -> datetime | None:
    """When a file says that it was made, if that can be read."""
    try:
        return french_times().moment(text or "")
    except ValueError:
        return None


def is_day_first(dates: Iterable[str], *, is_likely: bool) -> bool | None:
    """Whether 01/02/2026 is in February, from which order makes sense of all of a file's dates.

    `is_likely` settles a tie in that sense. None if it cannot be told.
    """
    written = {found.groups() for text in dates for found in _SLASHED.finditer(text)}
    days: dict[bool, set[int]] = {True: set(), False: set()}
    for day_first, valid in days.items():
        for fields in written:
            with suppress(ValueError):
                valid.add(slashed_date(*fields, day_first=day_first).toordinal())
    if len(days[True]) != len(days[False]):
        return len(days[True]) > len(days[False])
    french, american = (sum(day + 1 in valid for day in valid) for valid in days.values())
    reads_alike = all(int(first) == int(second) for first, second, _ in written)
    return True if french > american or (french == american and is_likely) or reads_alike else None
