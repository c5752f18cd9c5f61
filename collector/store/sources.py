"""The row of each source, whose lock orders all that is done in its name."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from collector.store import daemons
from collector.store.database import Transaction

_LOCK = "SELECT history FROM collector.sources WHERE name = %s FOR NO KEY UPDATE"
_REGISTER = """
INSERT INTO collector.sources AS s
    (name, kind, fingerprint, publication_delay, history, reach, repairs)
VALUES (%(name)s, %(kind)s, %(fingerprint)s, %(publication_delay)s, %(history)s, %(reach)s,
        %(repairs)s)
ON CONFLICT (name) DO UPDATE
SET (kind, fingerprint, publication_delay, history, reach, repairs)
  = (excluded.kind, excluded.fingerprint, excluded.publication_delay, excluded.history,
     excluded.reach, excluded.repairs)
"""
_RETRY_REFUSED = """
UPDATE collector.follows f SET tried_at = NULL, changed = pg_current_xact_id()
FROM collector.sources s
WHERE s.name = f.source AND s.name = %(name)s AND s.fingerprint <> %(fingerprint)s
  AND f.state = 'refused'
"""
_LEAVE_OTHER_RESOLUTIONS = """
UPDATE collector.follows
SET until = greatest(since, upper(asked)), state = 'left', changed = pg_current_xact_id()
WHERE source = %(name)s AND resolution <> %(step)s AND state <> 'left'
"""
_REVERSED = """
SELECT FROM collector.sources WHERE fingerprint = ANY(%s) AND memory ->> 'direction' = 'reversed'
"""
# Another daemon may serve it from other settings, so it must also have been silent for a week.
_RETIRE = """
WITH gone AS (
    SELECT name FROM collector.sources
    WHERE name <> ALL(%s) AND coalesce(last_success, '-infinity') < collector.now() - interval '7d'
    ORDER BY name FOR NO KEY UPDATE
), retired AS (
    UPDATE collector.follows
    SET until = greatest(since, upper(asked)), state = 'left', changed = pg_current_xact_id()
    WHERE source IN (TABLE gone) AND state <> 'left'
      AND first_seen < collector.to_minute(collector.now()) - 7 * 1440
    RETURNING source
)
SELECT DISTINCT source FROM retired
"""
_UNCOLLECTED = """
SELECT source, count(*) FROM collector.follows
WHERE source <> ALL(%s) AND state <> 'left' GROUP BY source ORDER BY source
"""


@dataclass(frozen=True)
class Profile:
    """The settings of a source that the views need."""

    name: str
    kind: str
    fingerprint: str
    step: int
    publication_delay: int
    history: int
    reach: int | None
    repairs: str | None


def lock(tx: Transaction, name: str) -> None:
    tx.execute(_LOCK, (name,))


def register(tx: Transaction, profile: Profile) -> bool:
    """Record a source and lock it. Says whether its `history` has changed."""
    known = tx.execute(_LOCK, (profile.name,)).fetchone()
    for statement in (_RETRY_REFUSED, _REGISTER, _LEAVE_OTHER_RESOLUTIONS):
        tx.execute(statement, asdict(profile))
    return known is not None and known[0] != profile.history


def any_reversed(tx: Transaction, fingerprints: list[str]) -> bool:
    """Whether a source with any of these settings has found its direction to be the wrong one."""
    return bool(tx.execute(_REVERSED, (fingerprints,)).rowcount)


def retire_all_but(tx: Transaction, names: list[str]) -> list[str]:
    """Stop the gaps of sources that were taken out of the settings from growing for ever."""
    return [name for (name,) in tx.execute(_RETIRE, (names,))]


def uncollected(tx: Transaction, ours: Sequence[str]) -> dict[str, int]:
    """The sources that still have points, and that no daemon collects."""
    collected = [*ours, *(name for daemon in daemons.running(tx) for name in daemon.sources)]
    return dict(tx.execute(_UNCOLLECTED, (collected,)).fetchall())
