"""A file format, and the file that it is handed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from collector.files.instructions import Instructions
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.parsing.json import parse_json
from collector.parsing.tables import Table, table_in
from collector.parsing.text import decode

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
    _tables: dict[object, Table | None] = field(default_factory=dict)

    @property
    def names(self) -> str:
        return f"{self.name} {self.outer_name}"

    @cached_property
    def text(self) -> str:
        """Raises NotText."""
        return decode(self.body)

    @cached_property
    def head(self) -> str:
        return self.text[:8192].lstrip()

    @property
    def is_xml(self) -> bool:
        return self.head.startswith("<")

    @property
    def is_json(self) -> bool:
        return self.head.startswith(("{", "["))

    @cached_property
    def root(self) -> str:
        """The local name of its root element, or nothing if it is not XML."""
        found = _ROOT.search(re.sub(r"(?s)<!--.*?(-->|$)", "", self.head)) if self.is_xml else None
        return found[1] if found else ""

    @cached_property
    def json(self) -> Any:
        """None unless it is JSON. Raises Unreadable."""
        return parse_json(self.text) if self.is_json else None

    def table(self, is_header: Callable[[list[str]], bool]) -> Table | None:
        """None unless it is CSV with such a header. Raises Unreadable."""
        if is_header not in self._tables and not (self.is_xml or self.is_json):
            self._tables[is_header] = table_in(self.text, is_header)
        return self._tables.get(is_header)

    def mentions(self, word: str) -> bool:
        return word in self.text


@dataclass(frozen=True)
class Format:
    """Both functions may raise Unreadable, and the file then gives no value at all."""

    name: str
    recognises: Callable[[File], bool]
    read: Callable[[File, Part, Batch], None]
    """Puts the values in the batch, and whatever else the file says in the part."""
    is_last_resort: bool = False
    """Whether every provider's other formats are tried first."""
