"""Store the names and portfolios of the settings, and say what that takes away."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from psycopg import sql
from sqlalchemy import Table, delete, select

from collector.config.labels import PointLabel, Portfolio
from collector.config.settings import Settings
from collector.model.time import PARIS
from collector.schema.labels import labels, members, portfolios
from collector.store.database import Transaction

_EXAMPLES = 5


class _Label(NamedTuple):
    name: str | None = None
    site: str | None = None
    inverted: bool = False


class _Share(NamedTuple):
    """How much of a point a portfolio counts, and when."""

    coefficient: float
    since: datetime | None
    until: datetime | None

    def __str__(self) -> str:
        bounds = [("from", self.since), ("to", self.until)]
        return f"coefficient {self.coefficient:g}" + "".join(
            f" {word} {time.astimezone(PARIS):%Y-%m-%d %H:%M}" for word, time in bounds if time
        )


@dataclass
class _Differences:
    """What is stored and the settings lack, and what they state otherwise, in words."""

    lacking: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)


def apply(tx: Transaction, settings: Settings, *, remove: bool = True) -> list[str]:
    """Make what is stored match the settings. Returns sentences that the user must be shown.

    Without `remove`, it only adds and updates. Settings with no [points] at all always leave the
    stored names alone, and the same goes for [portfolios].
    """
    # Replicas that start together take turns. Readers are not held up.
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.labels'))")
    found = _Differences()
    if settings.portfolios is not None:
        _apply_portfolios(tx, settings.portfolios, remove, found)
    if settings.points is not None:
        _apply_points(tx, settings.points, remove, found)
    notes = [f"Replaced {what}." for what in found.replaced]
    if remove:
        notes += [f"Removed {what}, which the settings lack." for what in found.lacking]
    elif found.lacking:
        more = len(found.lacking) - _EXAMPLES
        notes.append(
            f"Kept what these settings lack: {'; '.join(found.lacking[:_EXAMPLES])}"
            f"{f'; and {more} more' if more > 0 else ''}. "
            "`collector run` or `collector migrate` with these settings would remove it."
        )
    return notes


def _apply_points(
    tx: Transaction, given: dict[str, PointLabel], remove: bool, found: _Differences
) -> None:
    stored = {point: _Label(*label) for point, *label in tx.core.execute(select(labels))}
    stated = {point: label.model_dump(exclude_unset=True) for point, label in given.items()}
    for point, label in sorted(stored.items()):
        for key, was in label._asdict().items():
            what = f"{key} = {_spelled(was)} of {point}"
            if key not in stated.get(point, {}):
                found.lacking += [what] if was else []
            elif was is not None and was != stated[point][key]:
                found.replaced.append(f"{what} with {_spelled(stated[point][key])}")
    wanted = {} if remove else dict(stored)
    for point, keys in stated.items():
        wanted[point] = wanted.get(point, _Label())._replace(**keys)
    if wanted != stored:
        _rewrite(tx, labels, [(point, *label) for point, label in wanted.items()])


def _apply_portfolios(
    tx: Transaction, given: dict[str, Portfolio], remove: bool, found: _Differences
) -> None:
    stored_names = {name for (name,) in tx.core.execute(select(portfolios))}
    stored = _by_member([tuple(row) for row in tx.core.execute(select(members))])
    stated = _by_member(
        [
            (name, member.point, member.coefficient, member.since, member.until)
            for name, portfolio in given.items()
            for member in portfolio.members
        ]
    )
    for name in sorted(stored_names - given.keys()):
        found.lacking.append(f"the portfolio {name!r}")
    for (name, point), shares in sorted(stored.items()):
        what = f"the member {point} of {name!r} ({_listed(shares)})"
        if (name, point) not in stated:
            found.lacking += [what] if name in given else []
        elif shares != stated[name, point]:
            found.replaced.append(f"{what} with {_listed(stated[name, point])}")
    names = set(given) if remove else stored_names | set(given)
    wanted = stated if remove else stored | stated
    if (names, wanted) != (stored_names, stored):
        _rewrite(tx, portfolios, [(name,) for name in names])
        _rewrite(tx, members, [(*key, *share) for key in wanted for share in wanted[key]])


def _by_member(rows: list[tuple[Any, ...]]) -> dict[tuple[str, str], set[_Share]]:
    shares = defaultdict(set)
    for portfolio, point, *share in rows:
        shares[portfolio, point].add(_Share(*share))
    return dict(shares)


def _spelled(value: str | bool | None) -> str:
    return str(value).lower() if isinstance(value, bool) else repr(value or "")


def _listed(shares: set[_Share]) -> str:
    return ", ".join(sorted(map(str, shares)))


def _rewrite(tx: Transaction, table: Table, rows: list[tuple[Any, ...]]) -> None:
    tx.core.execute(delete(table))
    statement = sql.SQL("COPY {} FROM STDIN").format(sql.Identifier("collector", table.name))
    with tx.cursor().copy(statement) as copy:
        for row in rows:
            copy.write_row(row)
