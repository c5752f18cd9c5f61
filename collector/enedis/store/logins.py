"""Enedis's tokens, which outlive a restart and are shared by replicas. No view shows them."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from collector.store.database import Transaction

_LOAD = """
SELECT access_token, refresh_token, collector.now(), renew_at, refreshed_at, denials, refused,
       problem
FROM collector.enedis_logins WHERE source = %s AND client = %s
"""
_OPEN = """
INSERT INTO collector.enedis_logins (source, client, access_token, refresh_token, renew_at)
VALUES (%s, %s, %s, %s, %s)
"""
_LEASE = """
UPDATE collector.enedis_logins SET leased_until = collector.now() + %s
WHERE source = %s AND access_token = %s AND coalesce(leased_until <= collector.now(), true)
"""
_ROTATE = """
UPDATE collector.enedis_logins
SET (access_token, refresh_token, renew_at, refreshed_at, leased_until, refused, problem)
  = (%s, %s, %s, collector.now(), NULL, false, NULL)
WHERE source = %s AND refresh_token = %s
"""
_SET_BACK = """
UPDATE collector.enedis_logins SET leased_until = collector.now() + %s, refused = %s, problem = %s
WHERE source = %s AND refresh_token = %s
"""
# The first denial calls for a refresh. One that follows it shows that refreshing does not help.
_DENY = """
UPDATE collector.enedis_logins
SET denials = denials + 1, renew_at = CASE denials WHEN 0 THEN collector.now() ELSE renew_at END
WHERE source = %s AND access_token = %s AND renew_at > collector.now()
RETURNING denials
"""


@dataclass(frozen=True)
class Tokens:
    access: str = field(repr=False)
    refresh: str = field(repr=False)
    now: datetime
    """On the database's clock, like the other times."""
    renew_at: datetime
    refreshed_at: datetime
    denials: int
    refused: bool
    problem: str | None


def now(tx: Transaction) -> datetime:
    moment: datetime = tx.execute("SELECT collector.now()").fetchall()[0][0]
    return moment


def load(tx: Transaction, source: str, client: str) -> Tokens | None:
    row = tx.execute(_LOAD, (source, client)).fetchone()
    return Tokens(*row) if row else None


def begin(
    tx: Transaction, source: str, client: str, access: str, refresh: str, renew_at: datetime
) -> None:
    end(tx, source)
    tx.execute(_OPEN, (source, client, access, refresh, renew_at))


def end(tx: Transaction, source: str) -> None:
    tx.execute("DELETE FROM collector.enedis_logins WHERE source = %s", (source,))


def lease(tx: Transaction, source: str, old: Tokens, duration: timedelta) -> bool:
    """Take the right to refresh, unless another process has it or has used it."""
    return tx.execute(_LEASE, (duration, source, old.access)).rowcount > 0


def rotate(
    tx: Transaction, source: str, old: Tokens, access: str, refresh: str, renew_at: datetime
) -> None:
    tx.execute(_ROTATE, (access, refresh, renew_at, source, old.refresh))


def set_back(
    tx: Transaction, source: str, old: Tokens, wait: timedelta, problem: str, *, refused: bool
) -> None:
    tx.execute(_SET_BACK, (wait, refused, problem, source, old.refresh))


def forgive(tx: Transaction, source: str) -> None:
    """A restart is how a mended secret arrives, so a refused refresh is tried again at once."""
    query = "UPDATE collector.enedis_logins SET leased_until = NULL WHERE source = %s AND refused"
    tx.execute(query, (source,))


def deny(tx: Transaction, source: str, access: str) -> bool:
    """Note that an access token was refused, and say whether a new one is worth trying."""
    return all(denials == 1 for (denials,) in tx.execute(_DENY, (source, access)))


def accept(tx: Transaction, source: str) -> None:
    query = "UPDATE collector.enedis_logins SET denials = 0 WHERE source = %s AND denials > 0"
    tx.execute(query, (source,))
