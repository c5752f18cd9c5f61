"""`points_file`: the names and portfolios of the settings, kept in a spreadsheet."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from collector.config import sheet_cells
from collector.config.fields import PointCode
from collector.config.labels import (
    Member,
    PointLabel,
    Portfolio,
    check_coefficient,
    check_name,
    check_whole_minute,
    overlaps,
)
from collector.config.sheet import Row, Sheet
from collector.model.errors import quoted

_COLUMNS = {
    "point": ("prm", "pdl", "eic", "code"),
    "name": ("nom",),
    "site": (),
    "inverted": ("inversé",),
    "portfolio": ("portefeuille",),
    "coefficient": ("coef", "coeff"),
    "from": ("début",),
    "to": ("fin",),
}
_LABEL_READERS: dict[str, Callable[[str], object]] = {
    "name": check_name,
    "site": check_name,
    "inverted": sheet_cells.boolean,
}
_MEMBERSHIP_COLUMNS = ("coefficient", "from", "to")
_POINT_CODE: TypeAdapter[str] = TypeAdapter(PointCode)

Points = dict[str, PointLabel]
Portfolios = dict[str, Portfolio]


class _Stated(NamedTuple):
    value: Any
    row: Row | None
    """None stands for the TOML tables."""

    @property
    def where(self) -> str:
        return f"line {self.row.line}" if self.row else "the settings file"


def merge(
    path: Path, points: Points | None, portfolios: Portfolios | None
) -> tuple[Points | None, Portfolios | None]:
    """The [points] and [portfolios] tables with the file's rows added. Raises UsageError.

    A file that has no column for one of the two leaves it as it is.
    """
    sheet = Sheet(path, _COLUMNS, required=["point"])
    rows = [(row, row.read("point", _read_code)) for row in sheet.rows]
    labels = _labels(rows, points or {})
    members = _members(sheet, rows, portfolios or {})
    sheet.check()
    if sheet.headings.keys() & _LABEL_READERS:
        points = labels
    if "portfolio" in sheet.headings:
        portfolios = {name: Portfolio(members=tuple(members[name])) for name in members}
    return points, portfolios


def _read_code(text: str) -> str:
    try:
        return _POINT_CODE.validate_python(sheet_cells.code(text))
    except ValidationError:
        raise ValueError("is not a point's code, which is letters, digits and dashes") from None


def _labels(rows: list[tuple[Row, str | None]], points: Points) -> Points:
    """A point's rows may repeat its name, site and inversion, or leave them empty."""
    stated = {
        point: {key: _Stated(getattr(label, key), None) for key in label.model_fields_set}
        for point, label in points.items()
    }
    for row, point in rows:
        label = stated.setdefault(point, {}) if point else {}
        for column, read in _LABEL_READERS.items():
            if (value := row.read(column, read)) is not None:
                first = label.setdefault(column, _Stated(value, row))
                if first.value != value:
                    here, there = quoted(row.cells[column]), quoted(first.value)
                    row.refuse(column, f"{point} has {here} here, and {there} in {first.where}")
    return {
        point: PointLabel(**{key: first.value for key, first in label.items()})
        for point, label in stated.items()
    }


def _members(
    sheet: Sheet, rows: list[tuple[Row, str | None]], portfolios: Portfolios
) -> dict[str, list[Member]]:
    read_moment = sheet.moments("from", "to")
    stated = defaultdict(list)
    for name, portfolio in portfolios.items():
        stated[name] = [_Stated(member, None) for member in portfolio.members]
    in_tables = {(name, entry.value) for name in stated for entry in stated[name]}
    spellings = {name.casefold(): name for name in portfolios}
    for row, point in rows:
        member = _read_member(sheet, row, point, read_moment)
        if not (given := row.read("portfolio", check_name)):
            if not row.wrong and any(map(row.cells.get, _MEMBERSHIP_COLUMNS)):
                row.refuse("portfolio", "it is empty, but the row has a coefficient or a date")
        elif given not in portfolios and given != spellings.setdefault(given.casefold(), given):
            other = quoted(spellings[given.casefold()])
            row.refuse("portfolio", f"{quoted(given)} is also spelled {other}: keep one")
        elif member and (given, member) not in in_tables:
            stated[given].append(_Stated(member, row))
    for name, entries in stated.items():
        for places in overlaps([entry.value for entry in entries]):
            earlier, later = (entries[place] for place in sorted(places))
            assert later.row, "the tables' own members come first, and have been checked"
            later.row.refuse(
                "portfolio",
                f"{quoted(name)} would count {later.value.point} twice, with {earlier.where}: "
                "end one membership with `to` where the next has its `from`",
            )
    return {name: [entry.value for entry in entries] for name, entries in stated.items()}


def _read_member(
    sheet: Sheet, row: Row, point: str | None, read_moment: Callable[[str], datetime]
) -> Member | None:
    coefficient = row.read(
        "coefficient",
        lambda text: check_coefficient(sheet_cells.number(text, french=sheet.is_french)),
    )
    since, until = (
        row.read(column, lambda text: check_whole_minute(read_moment(text)))
        for column in ("from", "to")
    )
    if since and until and since >= until:
        row.refuse("to", "it must come after `from`, and is not itself included")
    if point is None or row.wrong.intersection(_MEMBERSHIP_COLUMNS):
        return None
    coefficient = 1 if coefficient is None else coefficient
    return Member.model_validate(
        {"point": point, "coefficient": coefficient, "from": since, "to": until}
    )
