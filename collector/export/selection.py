"""What an export is asked for, and the checks that need the database."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from difflib import get_close_matches

from collector.model.errors import UsageError, quoted
from collector.store.database import Transaction


@dataclass(frozen=True)
class Selection:
    """An empty list or None selects everything."""

    start: datetime | None = None
    end: datetime | None = None
    points: list[str] = field(default_factory=list)
    products: list[str] = field(default_factory=list)
    portfolio: str | None = None
    step: str | None = None
    """An SQL interval. It asks for energies in place of values."""
    since: int | None = None
    """A cursor. It asks for changes in place of values."""
    net: bool = False
    wide: bool = False


_WITHOUT_VALUES = """
SELECT point FROM metering.portfolios
WHERE name = %(portfolio)s AND point IS NOT NULL AND %(points)s::text[] = '{}'
  AND tstzrange(from_ts, to_ts) && tstzrange(%(start)s, %(end)s)
UNION SELECT unnest(%(points)s::text[])
EXCEPT SELECT point FROM metering.watermarks
WHERE %(products)s::text[] = '{}' OR product = ANY (%(products)s)
ORDER BY 1
"""


def check(tx: Transaction, selection: Selection) -> None:
    """Refuse a selection that names an unknown point or portfolio."""
    if problems := [*_unknown_points(tx, selection.points), *_portfolio_problems(tx, selection)]:
        raise UsageError("\n".join(problems))


def points_without_values(tx: Transaction, selection: Selection) -> list[str]:
    """The points asked for, by code or as members, that have none of the products at any time."""
    return [point for (point,) in tx.execute(_WITHOUT_VALUES, vars(selection))]


def _unknown_points(tx: Transaction, points: list[str]) -> Iterator[str]:
    if not points:
        return
    names: dict[str, str | None] = dict(tx.execute("SELECT point, name FROM metering.points"))
    codes = {code: code for code in names} | {name: code for code, name in names.items() if name}
    for point in points:
        if point not in names:
            nearest = get_close_matches(point, codes, n=1, cutoff=0.9)
            yield f"There is no point {quoted(point)}. " + (
                f"Did you mean {codes[nearest[0]]}?"
                if nearest
                else "Give a code that metering.points lists."
            )


def _portfolio_problems(tx: Transaction, selection: Selection) -> Iterator[str]:
    if selection.portfolio is None:
        return
    memberships = tx.execute("SELECT name, point FROM metering.portfolios").fetchall()
    members = {point for name, point in memberships if name == selection.portfolio}
    if not members:
        names = ", ".join(sorted({quoted(name) for name, _ in memberships})) or "none"
        yield f"There is no portfolio {quoted(selection.portfolio)}. The database has {names}."
    elif outsiders := [quoted(point) for point in selection.points if point not in members]:
        yield f"The portfolio {quoted(selection.portfolio)} has no member {', '.join(outsiders)}."
