"""Booleans, numbers, times and codes, as people type them and spreadsheets save them.

The words of each ValueError follow on from the cell's text.
"""

import re
import unicodedata
from datetime import datetime

from collector.model.time import parse_moment
from collector.parsing.scalars import SLASHED, slashed_date, to_prm

_TRUE = ("true", "vrai", "yes", "oui", "y", "o", "x", "1", "1.0", "1,0")
_FALSE = ("false", "faux", "no", "non", "n", "0", "0.0", "0,0")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)(%?)")
_YEAR_FIRST = re.compile(r"([0-9]{4})[/.-]([0-9]{1,2})[/.-]([0-9]{1,2})(?![0-9])")
_CLOCK = re.compile(r"(?i)[T ,]+([0-9]{1,2})[:h]([0-9]{2})?(:[0-9.]+)? ?([ap]m)? ?(.*)")


def simplified(word: str) -> str:
    """A heading without its case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", word[:200]).lower())


def boolean(text: str) -> bool:
    if text.lower() not in _TRUE + _FALSE:
        raise ValueError("must be true or false, yes or no, oui or non, or 1 or 0")
    return text.lower() in _TRUE


def number(text: str, *, french: bool) -> float:
    """`french` says that a comma cannot be a thousands separator."""
    found = _NUMBER.fullmatch("".join(text[:100].split()).replace("−", "-"))
    if not found:
        raise ValueError("must be a number, such as 0.5, 0,5 or 50%")
    if not french and re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", found[1]):
        raise ValueError("could have decimals or a thousands separator: write it with no comma")
    value = float(found[1].replace(",", "."))
    # Dividing would turn 33.3% into 0.33299999999999996.
    return float(f"{value / 100:.15g}") if found[2] else value


def code(text: str) -> str:
    """A point's code without the marks that keep it text in Excel. A PRM regains its first 0."""
    bare = text.removeprefix("=").strip("'\"")
    if re.fullmatch(r"[0-9\s.,]{13,}|[0-9][0-9.,]*[eE]\+?[0-9]{2}", bare):
        try:
            return to_prm(bare)
        except ValueError:
            raise ValueError(
                "is not the 14 digits of a PRM. If a spreadsheet took it for a number, set the "
                "column to text and type it again"
            ) from None
    return bare


def is_day_first(texts: list[str], *, french: bool) -> bool | None:
    """Whether 01/02/2026 is in February, from a file's other dates. None if it cannot be told."""
    dates = [found for text in texts if (found := re.match(SLASHED, text))]
    day_first = any(int(found[1]) > 12 or "." in found[0] for found in dates)
    month_first = any(int(found[2]) > 12 for found in dates)
    if day_first != month_first:
        return day_first
    return True if french or day_first else None


def moment(text: str, *, day_first: bool | None) -> datetime:
    """A date, or a date and a time. It is in Paris unless it has an offset."""
    if found := _YEAR_FIRST.match(text):
        day = f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}"
    elif found := re.match(SLASHED, text):
        if day_first is None and int(found[1]) != int(found[2]):
            raise ValueError("could be day first or month first: write it as YYYY-MM-DD")
        try:
            day = str(slashed_date(*found.groups(), day_first=day_first is not False))
        except ValueError:
            raise ValueError("is not a day of the calendar: write it as YYYY-MM-DD") from None
    else:
        return parse_moment(text)
    return parse_moment(day + _iso_clock(text[found.end() :]))


def _iso_clock(text: str) -> str:
    """What follows a date, such as ` 6h30` or ` 2:00 PM`, in ISO 8601."""
    if not (found := _CLOCK.fullmatch(text)):
        return text
    hour, minute, seconds, half, zone = found.groups("")
    if half:
        hour = str(int(hour) % 12 + 12 * (half.lower() == "pm"))
    return f"T{hour:0>2}:{minute or '00'}{seconds}{zone.replace('UTC', 'Z')}"
