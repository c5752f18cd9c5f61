"""Enedis's tokens, which outlive a restart and are shared by replicas. No view shows them."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Update, case, func, select
from sqlalchemy.dialects.postgresql import insert

from collector.schema.enedis import enedis_logins as logins
from collector.store.database import Transaction

_NOW = func.collector.now()


@dataclass(frozen=True)
class Tokens:
    client: str
    access_token: str | None = field(repr=False)
    refresh_token: str | None = field(repr=False)
    renew_at: datetime
    expires_at: datetime
    refreshed_at: datetime
    denials: int
    failures: int
    refused: bool
    problem: str | None
    now: datetime
    """On the database's clock, like the other times."""

    @property
    def usable(self) -> str | None:
        """The access token, until it expires."""
        return self.access_token if self.now < self.expires_at else None


class NewTokens(NamedTuple):
    access_token: str
    refresh_token: str | None
    renew_at: datetime
    expires_at: datetime

    def __repr__(self) -> str:
        return "NewTokens(…)"


def now(tx: Transaction) -> datetime:
    moment: datetime = tx.core.execute(select(_NOW)).fetchall()[0][0]
    return moment


def load(tx: Transaction, source: str, client: str) -> Tokens | None:
    columns = (logins.c[name] for name in Tokens.__annotations__ if name != "now")
    row = tx.core.execute(select(*columns, _NOW).filter_by(source=source, client=client)).fetchone()
    return Tokens(*row) if row else None


def begin(tx: Transaction, source: str, client: str, new: NewTokens) -> None:
    end(tx, source)
    tx.core.execute(logins.insert().values(source=source, client=client, **new._asdict()))


def begin_empty(tx: Transaction, source: str, client: str) -> None:
    """Client credentials need no login, but the first token needs a row to lease."""
    empty = insert(logins).values(source=source, client=client, renew_at=_NOW, expires_at=_NOW)
    tx.core.execute(empty.on_conflict_do_nothing())


def end(tx: Transaction, source: str) -> None:
    tx.core.execute(logins.delete().filter_by(source=source))


def lease(tx: Transaction, source: str, old: Tokens, duration: timedelta) -> bool:
    """Take the right to refresh, unless another process has it or has used it."""
    free = _unchanged(source, old).where(func.coalesce(logins.c.leased_until, _NOW) <= _NOW)
    return tx.core.execute(free.values(leased_until=_NOW + duration)).rowcount > 0


def rotate(tx: Transaction, source: str, old: Tokens, new: NewTokens) -> None:
    healthy = {"leased_until": None, "failures": 0, "refused": False, "problem": None}
    # A reply with no refresh token leaves the old one in force.
    columns = new._asdict() | {"refresh_token": new.refresh_token or old.refresh_token}
    tx.core.execute(_unchanged(source, old).values(refreshed_at=_NOW, **healthy, **columns))


def record_failure(
    tx: Transaction, source: str, old: Tokens, wait: timedelta, problem: str, *, refused: bool
) -> None:
    failure = {"leased_until": _NOW + wait, "refused": refused, "problem": problem}
    tx.core.execute(_unchanged(source, old).values(failures=logins.c.failures + 1, **failure))


def allow_refresh(tx: Transaction, source: str) -> None:
    """A start or a reload may bring mended settings, so a failed refresh is tried again at once."""
    failed = logins.update().filter_by(source=source).where(logins.c.problem.is_not(None))
    tx.core.execute(failed.values(leased_until=None))


def deny(tx: Transaction, source: str, access: str) -> bool:
    """Note that an access token was refused, and say whether a new one is worth trying."""
    # The first denial calls for a refresh. One that follows it shows that refreshing does not help.
    ended = {
        column: case((logins.c.denials == 0, _NOW), else_=logins.c[column])
        for column in ("renew_at", "expires_at")
    }
    denied = logins.update().filter_by(source=source, access_token=access)
    denied = denied.where(logins.c.expires_at > _NOW).returning(logins.c.denials)
    rows = tx.core.execute(denied.values(denials=logins.c.denials + 1, **ended))
    return all(row.denials == 1 for row in rows)


def accept(tx: Transaction, source: str) -> None:
    tx.core.execute(
        logins.update().filter_by(source=source).where(logins.c.denials > 0).values(denials=0)
    )


def _unchanged(source: str, old: Tokens) -> Update:
    """An update that does nothing if another process has replaced these tokens."""
    pair = {"access_token": old.access_token, "refresh_token": old.refresh_token}
    return logins.update().filter_by(source=source, client=old.client, **pair)
