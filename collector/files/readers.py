"""What a provider hands to `files/`. Only `formats` is required."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, ClassVar, NamedTuple

from collector.config.settings import Settings
from collector.files.formats import Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.originals import Original


class Naming(NamedTuple):
    """What a file's name says."""

    request_id: str | None = None
    point: str | None = None
    made_at: datetime | None = None


class Readers:
    formats: ClassVar[Sequence[Format]]
    """In the order to try them."""
    reply_kinds: ClassVar[Sequence[str]] = ()
    """The kinds of source whose replies `read_reply` reads."""

    def instructions(self, settings: Settings, source: str | None) -> dict[str, Any]:
        """Fields of `Instructions`, from the settings of one source or else of them all."""
        return {}

    def naming(self, name: str) -> Naming:
        return Naming()

    def advice(self, part: Part) -> list[str]:
        """Lines that `inspect` prints about a file, beside its values."""
        return []

    def read_reply(self, reply: Original, settings: Settings, batch: Batch) -> None:
        """Read an archived reply to one of its sources again. Raises Unreadable or CallFailure."""
        raise NotImplementedError
