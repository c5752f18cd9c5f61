"""Convert the packs of release 1.0, before the migration that drops them.

The new packs are written beside the old ones, a series in each transaction. Until the migration
commits, the database is still 1.0's, whole and usable. So the work can be killed and resumed.

The encoder here writes the format of release 1.1, whatever later releases make of it.
"""

import hashlib
import json
import math
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeAlias

import psycopg

Transaction: TypeAlias = psycopg.Connection[tuple[Any, ...]]

_SPAN = 360
_MINUTES_AT_ONCE = 120 * _SPAN
_COUNTED = {"A01", "A03", "A04", "A06", "A07", None}
_MISSING = "A02"

# A series that has only new packs was converted by an earlier run, and then emptied by retention.
_PENDING = """
SELECT id FROM collector.series s
WHERE id NOT IN (TABLE collector.converted)
  AND ((SELECT true FROM collector.value_packs WHERE series_id = s.id LIMIT 1)
       OR (SELECT true FROM collector.packs WHERE series_id = s.id LIMIT 1))
ORDER BY 1
"""
_LOCK = "SELECT FROM collector.watermarks WHERE series_id = %s FOR NO KEY UPDATE"
_MARK = "INSERT INTO collector.converted VALUES (%s) ON CONFLICT DO NOTHING"
_EXTENT = """
SELECT resolution, first, last FROM collector.series s,
       LATERAL (SELECT min(hour), max(hour) FROM collector.value_packs
                WHERE series_id = s.id) hours (first, last)
WHERE id = %s
"""
_READ = f"""
SELECT hour / {_SPAN} * {_SPAN}, array_agg(hour + slot), array_agg((value * 1000)::bigint),
       array_agg(quality), array_agg(receipt_id)
FROM collector.value_packs p, generate_series(0, 59) slot, collector.unpack(p, slot)
WHERE series_id = %s AND hour >= %s AND hour < %s
GROUP BY 1 ORDER BY 1
"""
_SAVE = """
WITH new_legends AS (
    INSERT INTO collector.legends (start, digest, run_starts, receipts, qualities, last_received)
    SELECT start, digest, run_starts, receipts, qualities,
           (SELECT coalesce(max(received_at), 'infinity')
            FROM collector.receipts WHERE id = ANY (receipts))
    FROM json_populate_recordset(NULL::collector.legends, %(packs)s) l
    WHERE (SELECT true FROM collector.legends WHERE (start, digest) = (l.start, l.digest)) IS NULL
)
INSERT INTO collector.packs SELECT * FROM json_populate_recordset(NULL::collector.packs, %(packs)s)
"""


def pending(tx: Transaction) -> list[int]:
    """The series that are still to be converted."""
    tx.execute(Path(__file__).with_name("11_packs.sql").read_text(encoding="utf-8"))
    return [series_id for (series_id,) in tx.execute(_PENDING)]


def convert(tx: Transaction, series_id: int) -> None:
    tx.execute(_LOCK, [series_id])
    if not tx.execute(_MARK, [series_id]).rowcount:
        return
    # The statistics know nothing yet of the new tables.
    tx.execute("SET LOCAL enable_seqscan = off")
    tx.execute("DELETE FROM collector.packs WHERE series_id = %s", [series_id])
    [(resolution, first, last)] = tx.execute(_EXTENT, [series_id])
    for start in range(first - first % _SPAN, last + 1, _MINUTES_AT_ONCE) if first else ():
        rows = tx.execute(_READ, (series_id, start, start + _MINUTES_AT_ONCE), binary=True)
        packs = [{"series_id": series_id} | _encode(resolution, *row) for row in rows]
        tx.execute(_SAVE, {"packs": json.dumps(packs)})


def _encode(
    resolution: int,
    start: int,
    minutes: list[int],
    thousandths: list[int | None],
    qualities: list[str | None],
    receipts: list[int],
) -> dict[str, Any]:
    """The columns of a pack and those of its legend."""
    codes = sorted(set(qualities), key=lambda q: (q not in _COUNTED, q == _MISSING, q or ""))
    steps, per_hour = _SPAN // resolution, 60 // resolution
    counted, marks = len(_COUNTED.intersection(codes)), len(codes) + (len(minutes) < steps)
    values = {value for value in thousandths if value is not None}
    base = min(values, default=0)
    scale = math.gcd(*(value - base for value in values)) or 1

    fields, run_starts = [len(codes)] * steps, ["0"] * steps
    runs: list[int] = []
    for minute, value, quality, receipt in sorted(
        zip(minutes, thousandths, qualities, receipts, strict=True)
    ):
        step, number = (minute - start) // resolution, 0 if value is None else value - base
        fields[step] = number // scale * marks + codes.index(quality)
        if not runs or runs[-1] != receipt:
            run_starts[step] = "1"
            runs.append(receipt)

    hours = [
        [field // marks for field in fields[step : step + per_hour] if field % marks < counted]
        for step in range(0, steps, per_hour)
    ]
    peaks, width = [max(hour, default=0) for hour in hours], max(fields).bit_length()
    bits = (
        _binary(accumulate(map(len, hours)), 9)
        + _binary(accumulate(map(sum, hours)), width + 9)
        + _binary([*peaks, max(peaks), *fields], width)
    )
    legend = (start, "".join(run_starts), tuple(runs), tuple(codes))
    digest = int.from_bytes(hashlib.sha256(repr(legend).encode()).digest()[:8], signed=True)
    return dict(zip(("start", "run_starts", "receipts", "qualities"), legend, strict=True)) | {
        "digest": digest,
        "legend": digest,
        "resolution": resolution,
        "base": base,
        "scale": scale,
        "width": width,
        "counted": counted,
        "valued": len(codes) - (_MISSING in codes),
        "held": len(codes),
        "marks": marks,
        "bits": bits + "0" * (-len(bits) % 8),
    }


def _binary(numbers: Iterable[int], width: int) -> str:
    return "".join([bin(1 << width | number)[3:] for number in numbers])
