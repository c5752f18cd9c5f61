"""The backups that succeeded."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple, cast

from sqlalchemy import func, insert, select

from collector.model.errors import one_line
from collector.schema.operations import backups
from collector.store.database import Transaction


class Dump(NamedTuple):
    """Enough to know one, wherever its folder has been moved or mounted."""

    name: str
    bytes: int


def record(tx: Transaction, path: Path) -> None:
    tx.core.execute(insert(backups).values(path=one_line(path, 1000), bytes=path.stat().st_size))


def dumps(tx: Transaction) -> set[Dump]:
    rows = tx.core.execute(select(backups.c.path, backups.c.bytes))
    return {Dump(Path(path).name, size) for path, size in rows}


def last(tx: Transaction) -> datetime | None:
    [(moment,)] = tx.core.execute(select(func.max(backups.c.finished_at)))
    return cast(datetime | None, moment)
