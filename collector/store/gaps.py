"""One source's rows of `metering.gaps`, summed up."""

from collector.model.status import GapCause, GapSummary
from collector.store.database import Transaction

# What came before a point was first seen was never promised, so it is never counted as lost.
_SUMMARY = """
SELECT cause, sum((SELECT sum(upper(gap) - lower(gap)) FROM collector.runs(steps) gap))::bigint,
       collector.to_ts(min(expires)), sum(lost)::bigint
FROM (
    SELECT cause, range_agg(steps) AS steps,
           min(lower(steps) + reach) FILTER (WHERE cause NOT IN ('expired', 'refused')) AS expires,
           sum((SELECT sum(upper(gap) - lower(gap)) / resolution
                FROM collector.runs(steps * int4multirange(int4range(first_seen, NULL))) gap))
               FILTER (WHERE cause = 'expired') AS lost
    FROM collector.gap_steps WHERE source = %s GROUP BY point, cause
) points
GROUP BY cause
"""


def summarise(tx: Transaction, source: str) -> GapSummary:
    rows = tx.execute(_SUMMARY, (source,)).fetchall()
    return GapSummary(
        minutes=dict.fromkeys(map(str, GapCause), 0) | {row[0]: row[1] for row in rows},
        next_expiry=min((expires for _, _, expires, _ in rows if expires), default=None),
        lost_values=sum(lost or 0 for *_, lost in rows),
    )
