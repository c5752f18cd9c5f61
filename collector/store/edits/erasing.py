"""Delete for good all that is known of a point, or of a range of it."""

from dataclasses import dataclass
from datetime import datetime

from collector.model.errors import UsageError
from collector.model.precedence import Statement
from collector.model.spans import Spans
from collector.model.time import HOUR, Minute, Window, ceil, floor, to_datetime, to_minute, to_text
from collector.store import indexes
from collector.store.database import Transaction
from collector.store.edits import erasures, log
from collector.store.edits.log import Edit
from collector.store.values import rows, series
from collector.store.values.watermarks import Move, Watermarks, begin_long_edit

_IN_RANGE = "series_id = ANY (%(ids)s) AND ts >= %(start_ts)s AND ts < %(end_ts)s"
_READ_IN_RANGE = "point = %(point)s AND read_at >= %(start_ts)s AND read_at < %(end_ts)s"
_STEPS = "int4range(%(start)s, %(end)s)"

_STRADDLED = """
SELECT resolution, bound FROM collector.stored_steps, unnest(ARRAY[%(start)s, %(end)s]) bound
WHERE point = %(point)s AND bound %% resolution <> 0 AND held @> bound ORDER BY 1 DESC
"""
_COUNT = f"""
SELECT (SELECT coalesce(sum((upper(run) - lower(run)) / resolution), 0)
        FROM collector.stored_steps, unnest(held * multirange({_STEPS})) run
        WHERE point = %(point)s),
       (SELECT count(*) FROM collector.replaced_values WHERE {_IN_RANGE}),
       (SELECT count(*) FROM collector.indexes WHERE {_READ_IN_RANGE})
       + (SELECT count(*) FROM collector.tariff_parameters WHERE {_READ_IN_RANGE})
"""
# Each original that holds the point in the range, and whether it holds anything else.
_HOLDERS = f"""
WITH holdings (id, is_erased, is_more) AS NOT MATERIALIZED (
    SELECT original_id, series_ids && %(ids)s::integer[] AND steps && {_STEPS},
           NOT (series_ids <@ %(ids)s::integer[] AND steps <@ {_STEPS}) FROM collector.claims
    UNION ALL
    SELECT original_id, series_id = ANY (%(ids)s) AND steps && {_STEPS},
           NOT (series_id = ANY (%(ids)s) AND steps <@ {_STEPS}) FROM collector.overruled
    UNION ALL
    SELECT original_id, {_READ_IN_RANGE}, NOT ({_READ_IN_RANGE}) FROM collector.indexes
    UNION ALL
    SELECT original_id, {_READ_IN_RANGE}, NOT ({_READ_IN_RANGE}) FROM collector.tariff_parameters
), holders AS (
    SELECT id FROM holdings WHERE is_erased
    UNION
    SELECT original_id FROM collector.receipts
    WHERE int4range(start, stop) && {_STEPS}
      AND EXISTS (SELECT FROM unnest(%(ids)s::integer[]) own WHERE series_ids @> own)
      AND original_id IN (SELECT original_id FROM collector.documents)
    UNION
    -- Of a file that gave no value, only the meter and the time are known.
    SELECT id FROM collector.documents JOIN collector.originals ON id = original_id
    WHERE point = %(point)s AND {_STEPS} && CASE WHEN hints ? 'window'
        THEN int4range((hints -> 'window' ->> 0)::integer, (hints -> 'window' ->> 1)::integer)
        ELSE int4range(collector.to_minute(stated_at) - 1440, collector.to_minute(stated_at) + 1)
        END
)
SELECT id, EXISTS (SELECT FROM holdings WHERE id = o.id AND is_more), body IS NOT NULL,
       coalesce(file_name, source), received_at,
       EXISTS (SELECT FROM collector.documents WHERE original_id = o.id)
FROM holders JOIN collector.originals o USING (id) WHERE source <> 'override'
"""
# The feed tells its copies to delete every step that they may have been given.
_NOTE_STEPS = f"""
INSERT INTO collector.erased_steps
SELECT %(receipt)s, id, steps FROM (
    SELECT id, held * multirange({_STEPS}) + coalesce((
               SELECT range_agg(int4range(minute, minute + resolution))
               FROM collector.replaced_values, collector.to_minute(ts) minute
               WHERE series_id = id AND {_IN_RANGE}), '{{}}') AS steps
    FROM collector.stored_steps WHERE point = %(point)s
) s WHERE steps <> '{{}}'
"""
_DELETIONS = (
    f"DELETE FROM collector.value_rows WHERE {_IN_RANGE}",
    f"DELETE FROM collector.packs WHERE series_id = ANY (%(ids)s) AND start <@ {_STEPS}",
    f"DELETE FROM collector.replaced_values WHERE {_IN_RANGE}",
    f"DELETE FROM collector.indexes WHERE {_READ_IN_RANGE}",
    f"DELETE FROM collector.tariff_parameters WHERE {_READ_IN_RANGE}",
    f"""
    WITH cut AS (DELETE FROM collector.claims
                 WHERE series_ids && %(ids)s::integer[] AND steps && {_STEPS} RETURNING *)
    INSERT INTO collector.claims (source, original_id, stated_at, receipt_id, series_ids, steps)
    SELECT source, original_id, stated_at, receipt_id, part.* FROM cut, LATERAL (
        SELECT array_agg(id), CASE WHEN is_erased THEN steps - multirange({_STEPS}) ELSE steps END
        FROM unnest(series_ids) id, LATERAL (SELECT id = ANY (%(ids)s)) e (is_erased)
        GROUP BY is_erased) part (ids, left_steps)
    WHERE left_steps <> '{{}}'
    """,
    f"""
    WITH cut AS (DELETE FROM collector.overruled
                 WHERE series_id = ANY (%(ids)s) AND steps && {_STEPS} RETURNING *)
    INSERT INTO collector.overruled (source, original_id, stated_at, noted_at, series_id, readings,
                                     steps)
    SELECT source, original_id, stated_at, noted_at, series_id, kept.* FROM cut, LATERAL (
        SELECT jsonb_agg(reading), int4range(min(minute), max(minute) + 1)
        FROM jsonb_array_elements(readings) reading, CAST(reading ->> 0 AS integer) minute
        WHERE NOT minute <@ {_STEPS} HAVING count(*) > 0) kept
    """,
    "DELETE FROM collector.documents WHERE original_id = ANY (%(sole)s)",
    "UPDATE collector.documents SET body = NULL WHERE original_id = ANY (%(shared)s)",
    # The row stays, so that an inbox does not load the file again.
    "UPDATE collector.originals SET body = NULL, counts = '{}' WHERE id = ANY (%(sole)s)",
    "INSERT INTO collector.erasures "
    "VALUES (%(edit)s, %(point)s, int4range(nullif(%(start)s, 0), %(end)s))",
)


@dataclass
class Erasure:
    """What an erasure takes, and what it has to leave."""

    point: str
    window: Window
    ids: list[int]
    values: int = 0
    revisions: int = 0
    readings: int = 0
    """Indexes and tariff parameters."""
    documents: int = 0
    sole: tuple[int, ...] = ()
    """The originals that hold nothing else, and go too."""
    shared: tuple[int, ...] = ()
    still_archived: tuple[tuple[str, datetime], ...] = ()
    """Each file, or source of a reply, that holds it beside other values, and when it came."""

    @property
    def arguments(self) -> dict[str, object]:
        start_ts, end_ts = map(to_datetime, self.window)
        originals = {"sole": list(self.sole), "shared": list(self.shared)}
        where = {"point": self.point, "ids": self.ids, "start_ts": start_ts, "end_ts": end_ts}
        return where | self.window._asdict() | originals


def survey(tx: Transaction, point: str, start: Minute | None, end: Minute | None) -> Erasure:
    """What would go. Raises UsageError. The future is never erased, or it would be lost unseen."""
    [(now,)] = tx.execute("SELECT collector.now()")
    [(newest,)] = tx.execute(
        "SELECT max(held_until) FROM collector.stored_steps WHERE point = %s", (point,)
    )
    last = max(to_minute(now) + 1, newest or 0)
    window = Window(start or 0, min(end or last, last))
    if window.minutes <= 0:
        raise UsageError("--from is in the future, and there is nothing to erase yet.")
    found = Erasure(point, window, sorted(series.of_point(tx, point)))
    for step, bound in tx.execute(_STRADDLED, found.arguments):
        raise UsageError(
            f"{to_text(bound)} is inside a {step}-minute step of {point}: the nearest bounds are "
            f"{to_text(floor(bound, step))} and {to_text(ceil(bound, step))}."
        )
    [(found.values, found.revisions, found.readings)] = tx.execute(_COUNT, found.arguments)
    holders = tx.execute(_HOLDERS, found.arguments).fetchall()
    found.sole = tuple(id_ for id_, is_shared, *_ in holders if not is_shared)
    found.shared = tuple(id_ for id_, is_shared, *_ in holders if is_shared)
    found.still_archived = tuple(row[3:5] for row in holders if row[1] and row[2])
    found.documents = sum(is_listed for *_, is_listed in holders)
    return found


def erase(
    tx: Transaction, point: str, start: Minute | None, end: Minute | None, reason: str
) -> tuple[Edit, Erasure]:
    begin_long_edit(tx)
    erasures.exclude_writers(tx)
    marks = Watermarks(tx)
    marks.lock(series.of_point(tx, point), 0, HOUR)
    indexes.lock(tx)
    found = survey(tx, point, start, end)
    window, arguments = found.window, found.arguments
    count = found.values + found.readings
    edit = log.record(tx, "erase", [point], (start, window.end), count, reason=reason)
    if found.values or found.revisions:
        [(now,)] = tx.execute("SELECT collector.now()")
        receipt = rows.receive(tx, Statement("erase", 0, now), found.ids, Spans.of(*window))
        tx.execute(_NOTE_STEPS, arguments | {"receipt": receipt.id})
        if cut := [(id_, edge) for id_ in found.ids for edge in window if edge % rows.PACK_SPAN]:
            rows.reopen(tx, cut)
        marks.move(Move(series_id, Spans.of(*window)) for series_id in found.ids)
    for statement in _DELETIONS:
        tx.execute(statement, arguments | {"edit": edit.id})
    return edit, found
