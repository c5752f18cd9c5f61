"""Times as Enedis and spreadsheets write them: with an offset, or on the clocks of Paris."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta

from collector.enedis.formats.october import Repeated
from collector.model.errors import quoted
from collector.model.time import DAY, HOUR, PARIS, Minute, to_datetime, to_minute
from collector.parsing.scalars import SLASHED, slashed_date

_DATE = re.compile(rf"([0-9]{{4}})[/.-]([0-9]{{1,2}})[/.-]([0-9]{{1,2}})|{SLASHED}")
_CLOCK = re.compile(
    r"(?:(?:T|,?\s+)([0-9]{1,2})[:h]([0-9]{2})(?::00(?:[.,]0+)?)?\s*([AP]M)?"
    r"\s*(Z|UTC|[+-][01][0-9](?::?[0-5][0-9])?)?)?",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"(?<=[0-9][:h][0-9]{2}):([0-5][0-9])(?:[.,][0-9]+)?")
_SERIAL = re.compile(r"\s*[3-6]\s?[0-9]\s?[0-9]{3}([.,][0-9]+)?\s*")
_DATE_WIDTH = len("2026-03-01")
_FIRST_PASS = (
    "readings in the hour that October's clock change repeats are dated in summer time, "
    "which may be one hour early"
)


class Times:
    """Reads one file's times. Dates and clock times recur, so each is parsed once."""

    def __init__(self, day_first: Callable[[], bool] | None = None) -> None:
        """With no `day_first`, a date that reads both ways, such as 01/02/2026, is refused."""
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
            raise _refusal(
                text, error, "a time on a whole minute, such as 2026-03-01 14:30"
            ) from None

    def moment(self, text: str, warn: Callable[[str], None] | None = None) -> datetime:
        """A time to the second. Raises ValueError.

        Alone, a time in October's repeated hour cannot show its pass. It is taken for the first,
        with a warning: rejecting it would lose that day's reading of a meter read at that hour.
        """
        found = _SECONDS.search(text)
        try:
            minute = self._parse(_SECONDS.sub("", text, count=1).strip())
        except (ValueError, OverflowError) as error:
            raise _refusal(text, error, "a time such as 2026-03-01 14:30:07") from None
        if warn and isinstance(minute, Repeated):
            warn(_FIRST_PASS)
        return to_datetime(minute) + timedelta(seconds=int(found[1]) if found else 0)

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
            first, second, year = dated.groups()[3:]
            if not self._day_first and int(second) != int(first) <= 12:
                raise _Explained("could be day first or month first: write it as YYYY-MM-DD")
            day_first = self._day_first() if self._day_first else True
            day = slashed_date(first, second, year, day_first=day_first)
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
            raise _Explained("is in the hour that Paris skips in March")
        return Repeated(day + clock - early) if early > late else day + clock - early


class _Explained(ValueError):
    """Its text follows on from the time that is refused."""


def french_times() -> Times:
    """For a document in which Enedis itself may have written dates day first."""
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


def _offset(local: Minute, fold: int = 0) -> int:
    offset = to_datetime(local).replace(tzinfo=PARIS, fold=fold).utcoffset()
    return (offset or timedelta()) // timedelta(minutes=1)


def created_at(text: str | None) -> datetime | None:
    """When a file says that it was made, if that can be read."""
    try:
        return french_times().moment(text or "")
    except ValueError:
        return None


def made_at(name: str) -> datetime | None:
    """When Enedis made a file, if its name ends with that, as ENEDIS_…_20260301143000.zip does."""
    if found := re.fullmatch(r"(?i)enedis_.*_(20[0-9]{12})(\.\w+)*", name[:255]):
        try:
            return datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=PARIS)
        except ValueError:
            return None
    return None
