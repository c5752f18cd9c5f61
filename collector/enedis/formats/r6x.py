"""What the JSON of the flows R63 to R67 has in common."""

from collections.abc import Iterator
from typing import Any

from collector.enedis.formats.codes import text
from collector.model.errors import quoted
from collector.parsing.scalars import to_number


def flow_of(document: object) -> str:
    """Its code, such as R63A, or nothing if it states none."""
    header = document.get("header") if isinstance(document, dict) else None
    return text(header.get("codeFlux")).upper() if isinstance(header, dict) else ""


def listed(parent: object, key: str) -> list[Any]:
    """A list of one is sometimes written as its item."""
    child = parent.get(key) if isinstance(parent, dict) else None
    return child if isinstance(child, list) else [] if child is None else [child]


def objects(parent: object, key: str) -> Iterator[dict[str, Any]]:
    return (child for child in listed(parent, key) if isinstance(child, dict))


def value_of(row: object) -> float | None:
    """The number in one of a curve's or a register's rows. Raises ValueError."""
    if not isinstance(row, dict):
        raise ValueError(f"{quoted(row)} is not a value")
    return None if row.get("v") == "null" else to_number(row.get("v"))
