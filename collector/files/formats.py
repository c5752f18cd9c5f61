"""A file format, and the file that it is handed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from collector.model.contents import Part
from collector.files.instructions import Instructions
from collector.model.batch import Batch
from collector.parsing.json import parse_json
from collector.parsing.tables import Table, open_table

_ROOT = re.compile(r"<(?:[\w.-]+:)?([\w.-]+)")


@dataclass
class File:
    """A file with its envelopes off. What is parsed of it serves every format that looks."""

    name: str
    body: bytes
    instructions: Instructions
    outer_name: str
    """The name of what held it, or else its own."""
    encrypted: bool
    is_bare: bool
    """Whether it came in no envelope, which would have shown that it is whole."""
    _tables: dict[object, Table | None] = field(default_factory=dict)

    @property
    def names(self) -> str:
        return f"{self.name} {self.outer_name}"

    @cached_property
    def is_xml(self) -> bool:
        return self._opening == b"<"

    @cached_property
    def is_json(self) -> bool:
        return self._opening in (b"{", b"[")

    @cached_property
    def head(self) -> str:
        """The ASCII characters of its beginning, whatever its encoding."""
        return self.body[:8192].replace(b"\0", b"").decode("ascii", errors="ignore")

    @cached_property
    def root(self) -> str:
        """The local name of its root element, or nothing if it is not XML."""
        found = _ROOT.search(re.sub(r"(?s)<!--.*?(-->|$)", "", self.head)) if self.is_xml else None
        return found[1] if found else ""

    @cached_property
    def json(self) -> Any:
        """None unless it is JSON. Raises Unreadable."""
        return parse_json(self.body) if self.is_json else None

    def table(self, is_header: Callable[[list[str]], bool]) -> Table | None:
        """None unless it is CSV with such a header. Raises Unreadable."""
        if is_header not in self._tables and not (self.is_xml or self.is_json):
            self._tables[is_header] = open_table(self.body, is_header)
        return self._tables.get(is_header)

    def mentions(self, word: str) -> bool:
        is_utf16 = b"\0" in self.body[:4]
        return (word.encode("utf-16-le")[:-1] if is_utf16 else word.encode()) in self.body

    @property
    def _opening(self) -> bytes:
        """The first character that is not blank, in UTF-8 or UTF-16."""
        return self.body[:4096].lstrip(b" \t\r\n\f\v\0\xef\xbb\xbf\xff\xfe")[:1]


@dataclass(frozen=True)
class Format:
    """Both functions may raise Unreadable, and the file then gives no value at all."""

    name: str
    recognises: Callable[[File], bool]
    read: Callable[[File, Part, Batch], None]
    """Puts the values in the batch, and whatever else the file says in the part."""
    is_last_resort: bool = False
    """Whether every provider's other formats are tried first."""
