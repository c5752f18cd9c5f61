"""Enedis's tokens, which outlive a restart and are shared by replicas. No view shows them."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import Update, case, func, select

from collector.schema.enedis import enedis_logins as logins
from collector.store.core import run
from collector.store.database import Transaction

_NOW = func.collector.now()


@dataclass(frozen=True)
class Tokens:
    access_token: str = field(repr=False)
    refresh_token: str = field(repr=False)
    renew_at: datetime
    refreshed_at: datetime
    denials: int
    refused: bool
    problem: str | None
    now: datetime
    """On the database's clock, like the other times."""


def now(tx: Transaction) -> datetime:
    moment: datetime = run(tx, select(_NOW)).fetchall()[0][0]
    return moment


def load(tx: Transaction, source: str, client: str) -> Tokens | None:
    columns = (logins.c[name] for name in Tokens.__annotations__ if name != "now")
    row = run(tx, select(*columns, _NOW).filter_by(source=source, client=client)).fetchone()
    return Tokens(*row) if row else None


def begin(
    tx: Transaction, source: str, client: str, access: str, refresh: str, renew_at: datetime
) -> None:
    end(tx, source)
    tokens = {"access_token": access, "refresh_token": refresh, "renew_at": renew_at}
    run(tx, logins.insert().values(source=source, client=client, **tokens))


def end(tx: Transaction, source: str) -> None:
    run(tx, logins.delete().filter_by(source=source))


def lease(tx: Transaction, source: str, old: Tokens, duration: timedelta) -> bool:
    """Take the right to refresh, unless another process has it or has used it."""
    free = _unchanged(source, old).where(func.coalesce(logins.c.leased_until, _NOW) <= _NOW)
    return run(tx, free.values(leased_until=_NOW + duration)).rowcount > 0


def rotate(
    tx: Transaction, source: str, old: Tokens, access: str, refresh: str, renew_at: datetime
) -> None:
    healthy = _unchanged(source, old).values(leased_until=None, refused=False, problem=None)
    tokens = {"access_token": access, "refresh_token": refresh, "renew_at": renew_at}
    run(tx, healthy.values(refreshed_at=_NOW, **tokens))


def record_failure(
    tx: Transaction, source: str, old: Tokens, wait: timedelta, problem: str, *, refused: bool
) -> None:
    failure = {"leased_until": _NOW + wait, "refused": refused, "problem": problem}
    run(tx, _unchanged(source, old).values(failure))


def allow_refresh(tx: Transaction, source: str) -> None:
    """A restart is how a mended secret arrives, so a refused refresh is tried again at once."""
    run(tx, logins.update().filter_by(source=source, refused=True).values(leased_until=None))


def deny(tx: Transaction, source: str, access: str) -> bool:
    """Note that an access token was refused, and say whether a new one is worth trying."""
    # The first denial calls for a refresh. One that follows it shows that refreshing does not help.
    renew_at = case((logins.c.denials == 0, _NOW), else_=logins.c.renew_at)
    denied = logins.update().filter_by(source=source, access_token=access)
    denied = denied.where(logins.c.renew_at > _NOW).returning(logins.c.denials)
    rows = run(tx, denied.values(denials=logins.c.denials + 1, renew_at=renew_at))
    return all(row.denials == 1 for row in rows)


def accept(tx: Transaction, source: str) -> None:
    run(tx, logins.update().filter_by(source=source).where(logins.c.denials > 0).values(denials=0))


def _unchanged(source: str, old: Tokens) -> Update:
    """An update that does nothing if another process has replaced these tokens."""
    pair = {"access_token": old.access_token, "refresh_token": old.refresh_token}
    return logins.update().filter_by(source=source, **pair)
