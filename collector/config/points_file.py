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
    END_ONE,
    Member,
    PointLabel,
    Portfolio,
    check_coefficient,
    check_max_power,
    check_name,
    check_whole_minute,
    overlaps,
)
from collector.config.sheet import Row, Sheet
from collector.model.errors import one_line, quoted

_CODES = ("prm", "pdl", "eic", "point", "site eic")
_COLUMNS = {
    "point": (
        *("code", "point de livraison", "point de comptage", "usage point id"),
        *(f"{word} {code}" for word in ("", "code", "n°", "no", "numéro", "id") for code in _CODES),
        *(f"{code} code" for code in _CODES),
        "identifiant prm",
    ),
    "name": ("nom", "nom du point", "libellé"),
    "site": ("nom du site",),
    "inverted": ("inversé",),
    "max_power": ("max power (kW)", "puissance max", "puissance maximale", "puissance max (kW)"),
    "portfolio": ("portefeuille",),
    "includes": ("inclut",),
    "direction": ("sens",),
    "coefficient": ("coef", "coeff"),
    "from": ("début", "date de début", "date début"),
    "to": ("fin", "date de fin", "date fin"),
}
_MEMBERSHIP_COLUMNS = ("includes", "direction", "coefficient", "from", "to")
_DIRECTIONS = {
    **dict.fromkeys(("withdrawn", "soutirage", "consommation", "consumption"), "withdrawn"),
    **dict.fromkeys(("injected", "injection", "production"), "injected"),
}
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


class Merged(NamedTuple):
    points: Points | None
    portfolios: Portfolios | None
    written: dict[str, str]
    """Each code as the file spells it, by the place where it first comes."""


def merge(path: Path, points: Points | None, portfolios: Portfolios | None) -> Merged:
    """The [points] and [portfolios] tables with the file's rows added. Raises UsageError.

    A file that has no column for one of the two leaves it as it is.
    """
    sheet = Sheet(path, _COLUMNS, required=["point"], keeps_others=True)
    for row in sheet.rows:
        if "includes" not in row.cells:
            row.require("point")
        elif "point" in row.cells:
            row.refuse("includes", "the row also has a point: give each its own row")
    rows = [(row, row.read("point", _read_code)) for row in sheet.rows]
    readers: dict[str, Callable[[str], object]] = {
        "name": check_name,
        "site": check_name,
        "inverted": sheet_cells.boolean,
        "max_power": lambda text: check_max_power(sheet_cells.number(text, french=sheet.is_french)),
    }
    labels = _labels(rows, points or {}, readers)
    members = _members(sheet, rows, portfolios or {})
    sheet.check()
    if sheet.headings.keys() & readers or any(row.others for row in sheet.rows):
        points = labels
    if "portfolio" in sheet.headings:
        portfolios = {name: Portfolio(members=tuple(members[name])) for name in members}
    written = {
        f"{path}: line {row.line}, column {sheet.headings['point']}": row.cells["point"]
        for row in {point: row for row, point in reversed(rows) if point}.values()
    }
    return Merged(points, portfolios, dict(reversed(written.items())))


def _read_code(text: str) -> str:
    try:
        return _POINT_CODE.validate_python(sheet_cells.code(text))
    except ValidationError:
        raise ValueError("is not a point's code, which is letters, digits and dashes") from None


def _read_direction(text: str) -> str:
    if (found := _DIRECTIONS.get(sheet_cells.simplified(text))) is None:
        raise ValueError("must be withdrawn or injected, or be left empty for both")
    return found


def _labels(
    rows: list[tuple[Row, str | None]], points: Points, readers: dict[str, Callable[[str], object]]
) -> Points:
    """A point's rows may repeat its name, site and inversion, or leave them empty."""
    stated = {
        point: {key: _Stated(getattr(label, key), None) for key in label.model_fields_set}
        for point, label in points.items()
    }
    texts: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for row, point in rows:
        for heading, cell in row.others.items():
            if point and cell:
                texts[point][one_line(heading)][one_line(cell, 2000)] = None
        label = stated.setdefault(point, {}) if point else {}
        for column, read in readers.items():
            if (value := row.read(column, read)) is not None:
                first = label.setdefault(column, _Stated(value, row))
                if first.value != value:
                    here, there = quoted(row.cells[column]), quoted(first.value)
                    row.refuse(column, f"{point} has {here} here, and {there} in {first.where}")
    for point, by_heading in texts.items():
        own = points[point].attributes if point in points else {}
        attributes = own | {heading: "; ".join(cells) for heading, cells in by_heading.items()}
        stated[point]["attributes"] = _Stated(attributes, None)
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
                row.refuse("portfolio", "it is empty, but the row describes a membership")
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
                f"{quoted(name)} would count {later.value} twice, with {earlier.where}: {END_ONE}",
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
    included, direction = row.read("includes", check_name), row.read("direction", _read_direction)
    if not (point or included) or row.wrong.intersection(_MEMBERSHIP_COLUMNS):
        return None
    what = {"point": point, "portfolio": included, "direction": direction}
    coefficient = 1 if coefficient is None else coefficient
    return Member.model_validate(what | {"coefficient": coefficient, "from": since, "to": until})
