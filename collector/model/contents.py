"""What a file turned out to hold."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from collector.model.batch import Batch, LastValue
from collector.model.errors import one_line
from collector.model.time import Window, to_minute

UNKNOWN = "unknown format"


class DocumentState(StrEnum):
    """In order of how much of the file could be read."""

    UNREADABLE = "unreadable"
    UNMAPPED = "unmapped"
    STORED = "stored"
    LOADED = "loaded"

    @property
    def rank(self) -> int:
        return list(DocumentState).index(self)

    @property
    def is_waiting(self) -> bool:
        """Whether other settings might get more from the file."""
        return self.rank < DocumentState.STORED.rank


@dataclass
class Part:
    """A bare file, or one member of an archive."""

    name: str
    format: str = UNKNOWN
    state: DocumentState = DocumentState.LOADED
    detail: str | None = None
    json: Any = None
    size: int = 0
    point: str | None = None
    request_id: str | None = None
    failed: bool = False
    """Whether it says that the request brought nothing."""
    is_unsupported: bool = False
    """Whether its format is known, but holds nothing that collector loads."""
    is_ifj: bool = False
    """Whether it is the answer to a request for one meter's last 24 hours."""

    def note(self, text: str) -> None:
        """Add to the detail, once."""
        if text not in (self.detail or ""):
            self.detail = f"{self.detail}; {text}" if self.detail else text


@dataclass
class Contents:
    name: str
    batch: Batch
    parts: list[Part] = field(default_factory=list)
    """At least one."""
    skipped: list[str] = field(default_factory=list)
    """Members that are no metering files, such as a PDF."""
    last_values: list[LastValue] = field(default_factory=list)

    @property
    def state(self) -> DocumentState:
        states = {part.state for part in self.parts}
        waiting = [state for state in states if state.is_waiting]
        return min(waiting, key=lambda s: s.rank) if waiting else max(states, key=lambda s: s.rank)

    @property
    def was_read(self) -> bool:
        """Whether any part could be read. If none could, the values that it once gave stay."""
        return any(not part.state.is_waiting for part in self.parts)

    @property
    def failed(self) -> bool:
        return all(part.failed for part in self.parts)

    @property
    def is_ifj(self) -> bool:
        return any(part.is_ifj for part in self.parts)

    @property
    def formats(self) -> list[str]:
        return sorted({part.format for part in self.parts})

    @property
    def detail(self) -> str | None:
        several = len(self.parts) > 1
        notes = [
            f"{one_line(part.name, 80)}: {part.detail}" if several else part.detail
            for part in sorted(self.parts, key=lambda part: part.state.rank)
            if part.detail
        ]
        if self.batch.rejected and self.batch.reasons:
            notes.append(f"{self.batch.rejected:,} rejected, first {self.batch.reasons[0]}")
        if self.skipped:
            notes.append(f"skipped {', '.join(self.skipped[:5])}")
        return one_line("; ".join(notes), 1000) or None

    @property
    def points(self) -> set[str]:
        points = {curve.series.point for curve in self.batch}
        points |= {index.register.point for index in self.batch.indexes}
        return points | {part.point for part in self.parts if part.point}

    @property
    def point(self) -> str | None:
        """The point, if there is only one."""
        return min(self.points) if len(self.points) == 1 else None

    @property
    def request_id(self) -> str | None:
        return next((part.request_id for part in self.parts if part.request_id), None)

    @property
    def window(self) -> Window | None:
        """From its first step or reading to the end of its last."""
        edges = [edge for curve in self.batch for edge in (curve.held.start, curve.held.end)]
        read = [to_minute(index.read_at) for index in self.batch.indexes]
        edges += [min(read), max(read) + 1] if read else []
        return Window(min(edges), max(edges)) if edges else None
