"""An analyst's program: it keeps a copy of one point's values through the change feed."""

from collections.abc import AsyncGenerator
from datetime import datetime
from typing import NamedTuple

import psycopg

_CHANGES = """
SELECT change, product, ts, value, quality, removed FROM metering.changes(%s, %s)
WHERE point = %s ORDER BY change
"""


class Correction(NamedTuple):
    change: int
    product: str
    ts: datetime
    old: float | None
    new: float | None


class Consumer:
    def __init__(self, url: str, point: str) -> None:
        self._url, self._point = url, point
        self.copy: dict[tuple[str, datetime], tuple[float | None, str | None]] = {}
        """The value and quality, by product and time. The demo's points have one resolution."""

    async def corrections(self) -> AsyncGenerator[Correction, None]:
        """Follow the feed for ever, and yield each change to a value that the copy already had."""
        async with await psycopg.AsyncConnection.connect(self._url, autocommit=True) as link:
            await link.execute("LISTEN metering")
            cursor = 0
            while True:
                [(upto,)] = await (await link.execute("SELECT metering.last_change()")).fetchall()
                changes = await link.execute(_CHANGES, (cursor, upto, self._point))
                async for change, product, ts, value, quality, removed in changes:
                    old = self.copy.pop((product, ts), None)
                    if not removed:
                        self.copy[product, ts] = value, quality
                        if old:
                            yield Correction(change, product, ts, old[0], value)
                cursor = upto
                async for _ in link.notifies(timeout=5, stop_after=1):
                    pass
