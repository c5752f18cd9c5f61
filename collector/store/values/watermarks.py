"""Lock series, and keep the watermarks that say which steps each has.

Whoever writes a series locks its watermark. Whoever writes its past, which live collection never
does, first locks its row in `series`. So a long edit can hold the past and leave the present free.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, HOUR, Minute, floor
from collector.store import multirange
from collector.store.database import Transaction
from collector.store.values.rows import PACK_SPAN

_PAST = 2 * DAY
_NOW = "collector.to_minute(collector.now())"

_LOCK_PAST = f"""
SELECT FROM collector.series WHERE id = ANY(%(ids)s) AND %(start)s < {_NOW} - {_PAST}
ORDER BY id FOR NO KEY UPDATE
"""
_READ = """
SELECT series_id,
       (CASE WHEN %(start)s < past_until THEN past_held + recent_held ELSE recent_held END
        * int4multirange(int4range(%(start)s, %(end)s)))::text
FROM collector.watermarks WHERE series_id = ANY(%(ids)s)
"""
_LOCK = f"{_READ} ORDER BY series_id FOR NO KEY UPDATE"
_EXPECT = """
UPDATE collector.watermarks SET expected = true, changed = pg_current_xact_id()
WHERE series_id IN (SELECT series_id FROM collector.watermarks
                    WHERE series_id = ANY(%s) AND NOT expected ORDER BY 1 FOR NO KEY UPDATE)
"""
_MOVES = """
FROM unnest(%s::text[], %s::int4multirange[], %s::int4multirange[], %s::int4multirange[],
            %s::int4multirange[]) m (ids, cleared, held, valued, settled),
     unnest(m.ids::integer[]) id
WHERE series_id = id
"""
_MOVE_RECENT = f"""
UPDATE collector.watermarks
SET recent_held = recent_held - cleared + held * multirange(int4range(past_until, NULL)),
    recent_valued = recent_valued - cleared + valued * multirange(int4range(past_until, NULL)),
    recent_settled = recent_settled - cleared + settled * multirange(int4range(past_until, NULL)),
    changed = pg_current_xact_id()
{_MOVES} AND NOT (cleared = '{{}}' AND recent_held @> held AND recent_settled @> settled)
"""
_MOVE_PAST = f"""
UPDATE collector.watermarks
SET past_held = past_held - cleared + held * multirange(int4range(NULL, past_until)),
    past_valued = past_valued - cleared + valued * multirange(int4range(NULL, past_until)),
    past_settled = past_settled - cleared + settled * multirange(int4range(NULL, past_until)),
    past_version = past_version + 1
{_MOVES} AND (cleared + held) && int4range(NULL, past_until)
"""


class Move(NamedTuple):
    """A change to one series' watermark."""

    series_id: int
    cleared: Spans
    """Steps whose earlier version is gone."""
    held: Spans = NOTHING
    valued: Spans = NOTHING
    settled: Spans = NOTHING

    def then(self, later: "Move") -> "Move":
        sets = ((a - later.cleared) | b for a, b in zip(self[2:], later[2:], strict=True))
        return Move(self.series_id, self.cleared | later.cleared, *sets)


class Watermarks:
    def __init__(self, tx: Transaction) -> None:
        self.tx = tx

    def lock(self, ids: Iterable[int], start: Minute, end: Minute) -> dict[int, Spans]:
        """Keep other writers off these series, and say which steps each holds within a range."""
        return self._held(ids, start, end, _LOCK_PAST, _LOCK)

    def move(self, moves: Iterable[Move]) -> None:
        # Most series of a reply move alike, and each such move is sent once.
        alike = defaultdict(list)
        for one in moves:
            alike[one[1:]].append(one.series_id)
        if alike:
            ids = [multirange.id_array(group) for group in alike.values()]
            columns = [[*map(multirange.to_sql, column)] for column in zip(*alike, strict=True)]
            for statement in (_MOVE_RECENT, _MOVE_PAST):
                self.tx.execute(statement, [ids, *columns])

    def _held(
        self, ids: Iterable[int], start: Minute, end: Minute, *statements: str
    ) -> dict[int, Spans]:
        arguments = {"ids": list(ids), "start": start, "end": end}
        *_, rows = (self.tx.execute(statement, arguments) for statement in statements)
        return {series_id: multirange.from_sql(held) for series_id, held in rows}


class PastWatermarks(Watermarks):
    """For a long edit. It writes the steps before `until`, and then calls `finish`."""

    def __init__(self, tx: Transaction, ids: Collection[int]) -> None:
        super().__init__(tx)
        self._ids, self._moves = ids, dict[int, Move]()
        begin_long_edit(tx)
        tx.execute(_LOCK_PAST, {"ids": list(ids), "start": 0})
        [(now,)] = tx.execute(f"SELECT {_NOW}")
        self.until: Minute = floor(now - _PAST - HOUR, PACK_SPAN)

    def lock(self, ids: Iterable[int], start: Minute, end: Minute) -> dict[int, Spans]:
        return self._held(ids, start, end, _READ)

    def move(self, moves: Iterable[Move]) -> None:
        for one in moves:
            earlier = self._moves.get(one.series_id)
            self._moves[one.series_id] = earlier.then(one) if earlier else one

    def finish(self) -> Watermarks:
        """From here to the commit, live collection of these series waits."""
        present = Watermarks(self.tx)
        present.lock(self._ids, self.until, self.until)
        present.move(self._moves.values())
        return present


def begin_long_edit(tx: Transaction) -> None:
    """Long edits take turns, and compaction keeps out of their way."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.long_edit'))")


def hold_off_long_edits(tx: Transaction) -> bool:
    """False if one is under way."""
    [(is_free,)] = tx.execute(
        "SELECT pg_try_advisory_xact_lock_shared(hashtext('collector.long_edit'))"
    )
    return bool(is_free)


def expect(tx: Transaction, ids: Iterable[int]) -> None:
    """Note that a source delivers these series, so that from now on their absence is a gap."""
    tx.execute(_EXPECT, (list(ids),))
