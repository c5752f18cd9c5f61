"""A reply or a file, exactly as it reached us."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

IMPORT, OVERRIDE = "import", "override"
"""The sources of what those two commands store."""

Stamp = Literal["start", "end"]
"""The end of its step that a time in a file marks."""


@dataclass(frozen=True)
class Original:
    source: str
    body: bytes
    stated_at: datetime
    """When the call was sent, or the file made (else, first seen)."""
    file_name: str | None = None
    """None for a reply. A file is known by its content, and archived only once."""
    hints: dict[str, Any] = field(default_factory=dict)
    """What a replay needs and the body does not say, such as the window asked for."""
