"""The rows of `metering.edits`."""

import os
import pwd
from collections.abc import Collection
from datetime import datetime
from typing import Literal, NamedTuple

from collector.model.errors import UsageError
from collector.model.time import Minute, to_datetime
from collector.store.database import Transaction

_LONGEST_REASON = 2000

_COLUMNS = "id, kind, file_name, points, from_ts, to_ts, value_count, undone_by, original_id"
# A file that is imported again keeps its edit.
_RECORD = f"""
INSERT INTO collector.edits
    (kind, made_by, reason, file_name, points, from_ts, to_ts, value_count, original_id)
VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s)
ON CONFLICT (original_id) DO UPDATE
SET (points, from_ts, to_ts, value_count)
  = (excluded.points, excluded.from_ts, excluded.to_ts, excluded.value_count)
RETURNING {_COLUMNS}
"""


class Edit(NamedTuple):
    id: int
    kind: str
    file_name: str | None
    points: list[str]
    from_ts: datetime | None
    to_ts: datetime | None
    value_count: int
    undone_by: int | None
    original_id: int | None
    """What an undo would withdraw."""


def record(
    tx: Transaction,
    kind: Literal["import", "override", "undo", "erase"],
    points: Collection[str],
    window: tuple[Minute | None, Minute | None] | None,
    value_count: int,
    *,
    reason: str | None = None,
    file_name: str | None = None,
    original_id: int | None = None,
) -> Edit:
    start, end = (None if edge is None else to_datetime(edge) for edge in window or (None, None))
    what = (file_name, sorted(points), start, end, value_count, original_id)
    [row] = tx.execute(_RECORD, (kind, _user(), reason, *what))
    return Edit(*row)


def lock(tx: Transaction, edit_id: int) -> Edit | None:
    query = f"SELECT {_COLUMNS} FROM collector.edits WHERE id = %s::numeric FOR NO KEY UPDATE"
    return next((Edit(*row) for row in tx.execute(query, (edit_id,))), None)


def of_original(tx: Transaction, original_id: int) -> Edit | None:
    query = f"SELECT {_COLUMNS} FROM collector.edits WHERE original_id = %s"
    return next((Edit(*row) for row in tx.execute(query, (original_id,))), None)


def last_id(tx: Transaction) -> int:
    [(last,)] = tx.execute("SELECT coalesce(max(id), 0) FROM collector.edits")
    return int(last)


def check_reason(text: str) -> str:
    reason = " ".join(text.split())
    if not reason:
        raise UsageError("--reason is empty: say why, for whoever reads metering.edits later.")
    if len(reason) > _LONGEST_REASON or not reason.isprintable():
        raise UsageError(f"--reason must be {_LONGEST_REASON:,} printable characters at most.")
    return reason


def _user() -> str:
    """Under sudo, the person and the account that they took."""
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        account = f"uid {os.getuid()}"
    person = os.environ.get("SUDO_USER", account)
    return account if person == account else f"{person} as {account}"
