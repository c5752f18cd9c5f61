"""One source's rows of `metering.gaps`, summed up."""

from collector.model.status import GapCause, GapSummary
from collector.store.database import Transaction

# What came before a point was first seen was never promised, so it is never counted as lost, and
# sets no deadline.
_SUMMARY = """
SELECT cause, sum(minutes)::bigint, collector.to_ts(min(expires)), sum(lost)::bigint
FROM (
    SELECT cause, collector.minutes_in(range_agg(steps)) AS minutes,
           min(lower(promised) + reach)
               FILTER (WHERE cause NOT IN ('expired', 'refused')) AS expires,
           sum(collector.minutes_in(promised) / resolution) FILTER (WHERE cause = 'expired') AS lost
    FROM collector.unlisted_gaps,
         LATERAL (SELECT steps * int4multirange(int4range(first_seen, NULL))) p (promised)
    WHERE source = %(source)s GROUP BY point, cause
    UNION ALL
    SELECT key, value::bigint, NULL, CASE key WHEN 'expired' THEN listed_losses END
    FROM collector.listed_scopes, jsonb_each_text(listed_minutes)
    WHERE source = %(source)s AND listed_until > 0
) points
GROUP BY cause
"""


def summarise(tx: Transaction, source: str) -> GapSummary:
    rows = tx.execute(_SUMMARY, {"source": source}).fetchall()
    return GapSummary(
        minutes=dict.fromkeys(map(str, GapCause), 0) | {row[0]: row[1] for row in rows},
        next_expiry=min((expires for _, _, expires, _ in rows if expires), default=None),
        lost_values=sum(lost or 0 for *_, lost in rows),
    )
