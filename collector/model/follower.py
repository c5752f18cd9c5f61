"""What a source can say of a point, beyond what the database holds."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from collector.model.time import Minute


class Follower(Protocol):
    name: str

    def next_attempts(self, point: str, steps: Sequence[Minute]) -> list[datetime | None]:
        """When each of a point's steps should next be asked for. None if it never will be."""

    def details(self, point: str) -> dict[str, str]:
        """What else this source knows of a point, for its page: plain words, by label."""
