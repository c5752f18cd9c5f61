"""Numbers, codes, times and durations, as providers and spreadsheets write them."""

import re
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

from stdnum.eu import eic

from collector.model.errors import quoted
from collector.model.time import Minute, to_minute

SLASHED = r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2})(?![0-9])"
"""A date with its year last, whose three groups go to `slashed_date`."""
EMPTY_CELLS = ("", "null", "none", "nan", "na", "n/a", "#n/a", "-")

_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}([.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_SCIENTIFIC = re.compile(r"(?i)[1-9](?:[.,]([0-9]+))?e\+?(1[1-5])")
"""How Excel saves a number of 12 digits or more, as the index of a large site is in Wh."""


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


class AmbiguousNumber(ValueError):
    """Its mark could separate thousands or decimals, and so could that of every other row."""


def cell_number(cell: str, *, separator: str, whole: bool) -> float | None:
    """A number as a spreadsheet saves it, or None for an empty cell. Raises ValueError.

    `separator` stands between the file's cells. `whole` says that its unit has no decimals.
    """
    if cell.isdecimal():
        return float(cell)
    text = re.sub(r"[\s'’]", "", cell).replace("−", "-")
    if text.lower() in EMPTY_CELLS:
        return None
    rounded = _SCIENTIFIC.fullmatch(text)
    if rounded and len(rounded[1] or "") < int(rounded[2]):
        raise ValueError(
            f"a spreadsheet rounded its value to {quoted(cell)}: use the original file"
        )
    if grouped := _GROUPED.fullmatch(text):
        if len(re.findall(r"[.,]", text)) > 1:
            text = text.replace(grouped[1], "")
        elif whole or grouped[1] == separator:
            raise AmbiguousNumber(
                f"{quoted(cell)} could have a thousands separator or decimals. "
                "Save the values as plain numbers"
            )
    if not re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?", text[:64]):
        raise ValueError(f"{quoted(cell)} is not a number")
    return float(text.replace(",", "."))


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


class LostDigits(ValueError):
    """A spreadsheet took a code for a number, and rounded it."""


def to_prm(raw: object) -> str:
    """A PRM, even after a spreadsheet took it for a number, if no digit is lost."""
    text = re.sub(r"""[\s'="]|[.,]0{1,2}$""", "", str(raw)[:100])
    if re.fullmatch(r"[0-9]{1,2}([.,]?[0-9]{3}){4}", text):
        return re.sub(r"[.,]", "", text).zfill(14)
    if whole := re.fullmatch(r"(?i)([0-9])[.,]([0-9]{13})e\+?13", text):
        return whole[1] + whole[2]
    if re.fullmatch(r"(?i)[0-9]([.,][0-9]+)?e\+?[0-9]+", text):
        raise LostDigits(
            f"a spreadsheet turned the PRM into {quoted(raw)}, and its last digits are lost. "
            "Use the original file, or set that column to text and type the PRM again"
        )
    raise ValueError(f"{quoted(raw)} is not a PRM, which is 14 digits")


def code_flaw(code: str) -> str | None:
    """What shows that a code is a mistyped PRM or EIC code. The words follow on from the code."""
    if re.fullmatch(r"[0-9]{10,}", code) and len(code) != 14 and not eic.is_valid(code):
        return f"has {len(code)} digits, and a PRM has 14"
    if not re.fullmatch(r"[0-9]{2}[A-Za-z][A-Za-z0-9-]{12,14}", code) or eic.is_valid(code):
        return None
    if len(code) != 16:
        return f"has {len(code)} characters, and an EIC code has 16"
    return "fails the check of an EIC code, so one of its characters is mistyped"


def slashed_date(first: str, second: str, year: str, *, day_first: bool) -> date:
    day, month = (first, second) if day_first else (second, first)
    return date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
