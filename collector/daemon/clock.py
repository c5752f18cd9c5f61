"""The clock, passed in so that the real cycle can run through simulated weeks in seconds."""

import asyncio
import time
from datetime import UTC, datetime


class Clock:
    """The system's clock. A simulation overrides all three methods."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
