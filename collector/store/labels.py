"""Store the names and portfolios of the settings, and say how they differ from those stored."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from psycopg import sql
from psycopg.types.json import Jsonb
from sqlalchemy import Table, delete, select

from collector.config.labels import flatten
from collector.config.settings import Settings
from collector.model.time import PARIS
from collector.schema.labels import labels, members, portfolios
from collector.store.database import Transaction

_EXAMPLES = 5
_WITH_VALUES = "SELECT DISTINCT point FROM collector.stored_steps WHERE held_until IS NOT NULL"
# The minutes in which a member has one direction and needs the other, which only begins later.
_LATE_DIRECTIONS = """
WITH firsts AS (
    SELECT n.point, n.product, min(held_from) AS first
    FROM collector.named_series n JOIN collector.stored_steps USING (id)
    WHERE n.product LIKE 'active%%' AND n.point = ANY (%s) AND held_until IS NOT NULL GROUP BY 1, 2
)
SELECT point, split_part(late.product, '_', 2), collector.to_ts(late.first)
FROM firsts late JOIN firsts early USING (point) WHERE late.first >= early.first + 1440 ORDER BY 1
"""


class _Label(NamedTuple):
    name: str | None = None
    site: str | None = None
    inverted: bool = False
    max_power: float | None = None
    attributes: dict[str, str] = {}  # noqa: RUF012


class _Share(NamedTuple):
    """How much of a point a portfolio counts, and when."""

    coefficient: float
    since: datetime | None
    until: datetime | None
    direction: str | None
    via: str | None

    def __str__(self) -> str:
        bounds = [("from", self.since), ("to", self.until)]
        words = [f"coefficient {self.coefficient:g}", self.direction]
        words += [f"{word} {at.astimezone(PARIS):%Y-%m-%d %H:%M}" for word, at in bounds if at]
        return " ".join(filter(None, [*words, self.via and f"via {self.via!r}"]))


@dataclass
class _Labels:
    points: dict[str, _Label]
    portfolios: dict[str, dict[str, list[_Share]]]
    """By name, then by point."""


def replace(tx: Transaction, settings: Settings) -> list[str]:
    """Make what is stored match the settings. Returns a sentence for each thing that goes."""
    stored = _lock_and_read(tx)
    stated = _stated(settings, stored)
    _write(tx, stored, stated)
    return [f"{verb.capitalize()}d {what}." for verb, what in _changes(stored, stated)]


def add_new(tx: Transaction, settings: Settings) -> list[str]:
    """Add what changes nothing that is stored. Returns a sentence on the rest, if there is any."""
    stored = _lock_and_read(tx)
    stated = _stated(settings, stored)
    with_values = {point for (point,) in tx.execute(_WITH_VALUES)}
    wanted = _Labels(dict(stored.points), stated.portfolios | stored.portfolios)
    for point, label in stated.points.items():
        old = stored.points.get(point, _Label())
        merged = _Label._make(was or new for was, new in zip(old, label, strict=True))
        wanted.points[point] = (
            merged._replace(inverted=old.inverted) if point in with_values else merged
        )
    _write(tx, stored, wanted)
    return _pending(wanted, stated)


def review(tx: Transaction, settings: Settings) -> list[str]:
    """For `check`, which writes none: what `replace` would change, and which totals are NULL."""
    stored = _read(tx)
    stated = _stated(settings, stored)
    return [*_pending(stored, stated), *_late_directions(tx, stated)]


def inverted(tx: Transaction) -> set[str]:
    return {point for (point,) in tx.core.execute(select(labels.c.point).where(labels.c.inverted))}


def _late_directions(tx: Transaction, stated: _Labels) -> Iterator[str]:
    shares = defaultdict[str, list[_Share]](list)
    for by_point in stated.portfolios.values():
        for point, its in by_point.items():
            shares[point] += its
    for point, way, first in tx.execute(_LATE_DIRECTIONS, (list(shares),)):
        if any(
            s.direction in (None, way) and (not s.since or s.since < first) for s in shares[point]
        ):
            other = "withdrawn" if way == "injected" else "injected"
            start = first.astimezone(PARIS).isoformat()
            yield (
                f"{point} has {way} values only from {start}, so its portfolios are NULL before "
                "then. Import the earlier values. If it had none, give it two memberships: "
                f'{{ point = "{point}", direction = "{other}" }} and '
                f'{{ point = "{point}", direction = "{way}", from = {start} }}.'
            )


def _pending(stored: _Labels, stated: _Labels) -> list[str]:
    if not (changes := [f"{verb} {what}" for verb, what in _changes(stored, stated)]):
        return []
    more = f"; and {len(changes) - _EXAMPLES:,} more" if changes[_EXAMPLES:] else ""
    return [
        "The stored names and portfolios stay as they are. With these settings, `collector run` or "
        f"`collector migrate` would {'; '.join(changes[:_EXAMPLES])}{more}."
    ]


def _changes(stored: _Labels, stated: _Labels) -> Iterator[tuple[str, str]]:
    """Each as a verb and its object. A new name or portfolio changes nothing."""
    for name, by_point in sorted(stored.portfolios.items()):
        if name not in stated.portfolios:
            yield "remove", f"the portfolio {name!r}"
            continue
        for point in sorted({*by_point, *stated.portfolios[name]}):
            old, new = (
                _listed(each.get(point, [])) for each in (by_point, stated.portfolios[name])
            )
            if not old:
                yield "include", f"{point} in {name!r} ({new})"
            elif old != new:
                what = f"the member {point} of {name!r} ({old})"
                yield ("replace", f"{what} with {new}") if new else ("remove", what)
    for point in sorted({*stored.points, *stated.points}):
        pairs = (each.points.get(point, _Label()) for each in (stored, stated))
        for key, was, now in zip(_Label._fields, *pairs, strict=True):
            what = f"{key} = {_spelled(was)} of {point}"
            if was != now and (was or key == "inverted"):
                yield ("replace", f"{what} with {_spelled(now)}") if now else ("remove", what)


def _stated(settings: Settings, stored: _Labels) -> _Labels:
    """Settings with no [points] at all leave the stored ones alone, and so for [portfolios]."""
    stated = _Labels(stored.points, stored.portfolios)
    if settings.points is not None:
        stated.points = {code: _Label(**dict(label)) for code, label in settings.points.items()}
    if settings.portfolios is not None:
        stated.portfolios = {}
        for name, flat in flatten(settings.portfolios).items():
            by_point = stated.portfolios[name] = {}
            for m in flat:
                share = _Share(m.coefficient, m.since, m.until, m.direction, m.portfolio)
                by_point.setdefault(str(m.point), []).append(share)
    return stated


def _lock_and_read(tx: Transaction) -> _Labels:
    # Replicas that start together take turns. Readers are not held up.
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.labels'))")
    return _read(tx)


def _read(tx: Transaction) -> _Labels:
    found = _Labels(
        {point: _Label(*label) for point, *label in tx.core.execute(select(labels))},
        {name: {} for (name,) in tx.core.execute(select(portfolios))},
    )
    for name, point, *share in tx.core.execute(select(members)):
        found.portfolios[name].setdefault(point, []).append(_Share(*share))
    return found


def _write(tx: Transaction, stored: _Labels, wanted: _Labels) -> None:
    if wanted.points != stored.points:
        rows = [(point, *one[:-1], Jsonb(one.attributes)) for point, one in wanted.points.items()]
        _rewrite(tx, labels, rows)
    if wanted.portfolios != stored.portfolios:
        _rewrite(tx, portfolios, [(name,) for name in wanted.portfolios])
        _rewrite(
            tx,
            members,
            [
                (name, point, *share)
                for name, by_point in wanted.portfolios.items()
                for point, shares in by_point.items()
                for share in shares
            ],
        )


def _spelled(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _listed(shares: list[_Share]) -> str:
    return ", ".join(sorted(map(str, shares)))


def _rewrite(tx: Transaction, table: Table, rows: list[tuple[Any, ...]]) -> None:
    tx.core.execute(delete(table))
    statement = sql.SQL("COPY {} FROM STDIN").format(sql.Identifier("collector", table.name))
    with tx.cursor().copy(statement) as copy:
        for row in rows:
            copy.write_row(row)
