"""XML, JSON, numbers and times, read tolerantly and within the stated limits."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from itertools import accumulate
from typing import Any, TypeAlias

from lxml import etree

from collector.model import limits
from collector.model.errors import Unreadable, one_line, quoted
from collector.model.time import Minute, to_minute

Element: TypeAlias = etree._Element

_BARE_AMPERSAND = re.compile(rb"&(?!#[0-9]+;|#x[0-9a-fA-F]+;|(?:amp|lt|gt|quot|apos);)")
_PREAMBLE = re.compile(rb"(\xef\xbb\xbf)?\s*")
_HTML = re.compile(rb"(?i)<(!doctype\s+)?html")
_CHUNK = 32 * 1024
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def iter_xml(body: bytes, *names: str) -> Iterator[Element]:
    """Each element with one of these local names, as it closes, and last of all the root.

    A caller that clears what it has read keeps memory flat. Raises Unreadable.
    """
    start = preamble.end() if (preamble := _PREAMBLE.match(body)) else 0
    if _HTML.match(body, start):
        raise Unreadable("it is an HTML page")
    if b"<!DOCTYPE" in body:
        raise Unreadable("XML with a DOCTYPE is refused")
    # No node takes less than four bytes, so an ordinary reply need not be counted.
    if len(body) > 4 * limits.XML_NODES and _nodes(body) > limits.XML_NODES:
        raise Unreadable(f"it holds more than {limits.XML_NODES:,} XML elements and attributes")
    # A comment inside a number would cut its text short, so comments go.
    parser = etree.XMLPullParser(
        tag=[f"{{*}}{name}" for name in names],
        remove_comments=True,
        remove_pis=True,
        remove_blank_text=True,
        resolve_entities=False,
        no_network=True,
    )
    try:
        for chunk in _chunks(body, start):
            parser.feed(chunk)
            yield from (element for _, element in parser.read_events())
        root = parser.close()
    except etree.XMLSyntaxError as error:
        # What closed before the flaw comes first: it may be a fault, which says more.
        yield from (element for _, element in parser.read_events())
        raise Unreadable(f"it is not complete, well-formed XML: {one_line(error)}") from None
    yield from (element for _, element in parser.read_events())
    if root.getroottree().docinfo.doctype:
        raise Unreadable("XML with a DOCTYPE is refused")
    yield root


def _chunks(body: bytes, start: int) -> Iterator[bytes]:
    """With bare ampersands escaped. No copy of the whole is made."""
    has_ampersands = b"&" in body and b"\0" not in body[start : start + 4]
    if has_ampersands and body.count(b"&") > limits.XML_NODES // 10:
        raise Unreadable("it holds too many ampersands to be metering data")
    while start < len(body):
        end = start + _CHUNK
        # A reference such as &amp; must stay in one piece.
        if (cut := body.rfind(b"&", end - 16, end)) >= 0:
            end = cut
        chunk, start = body[start:end], end
        yield _BARE_AMPERSAND.sub(b"&amp;", chunk) if has_ampersands else chunk


def _nodes(body: bytes) -> int:
    return body.count(b"<") - body.count(b"</") + body.count(b"=")


def local_name(element: Element) -> str:
    return _without_namespace(str(element.tag))


@lru_cache(maxsize=256)
def _without_namespace(tag: str) -> str:
    return tag.rpartition("}")[2]


def fields(element: Element) -> dict[str, str]:
    """The text of each child, by its local name."""
    return {local_name(child): (child.text or "").strip() for child in element}


def check_json_fields(*bodies: bytes) -> None:
    """Raises Unreadable if they hold too many between them."""
    counts = (max(body.count(b","), sum(map(body.count, b"[]{}")) // 2) for body in bodies)
    if sum(counts) > limits.JSON_FIELDS:
        raise Unreadable(f"it holds more than {limits.JSON_FIELDS:,} JSON fields")


def parse_json(body: bytes) -> Any:
    """Limits are checked on the bytes, as a parsed document is ten times as large.

    Raises Unreadable.
    """
    check_json_fields(body)
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", marks.replace(b'""', b""))
    if max(accumulate(map(_DEPTH.__getitem__, brackets)), default=0) > limits.JSON_NESTING:
        raise Unreadable(f"its JSON nests deeper than {limits.JSON_NESTING} levels")
    try:
        try:
            return json.loads(body)
        except UnicodeDecodeError:
            return json.loads(body.decode("cp1252", errors="replace"))
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"it is not complete JSON: {one_line(error)}") from None


def to_number(raw: object) -> float | None:
    """A quantity, or None for an empty one. A decimal comma is read. Raises ValueError."""
    if isinstance(raw, str):
        text = raw.strip()
        if not text:
            return None
        if "_" not in text and text.isascii():
            try:
                return float(text.replace(",", "."))
            except ValueError:
                pass
    elif raw is None:
        return None
    elif isinstance(raw, float) or (type(raw) is int and abs(raw) < 2**63):
        return float(raw)
    raise ValueError(f"{quoted(raw)} is not a number")


def to_numbers(texts: list[Any]) -> list[float] | None:
    """Many quantities at once, if every one is plainly written. Else None: use `to_number`."""
    try:
        joined = "".join(texts)
        return [*map(float, texts)] if joined.isascii() and "_" not in joined else None
    except (TypeError, ValueError):
        return None


@lru_cache(maxsize=8192)
def utc_minute(text: str) -> Minute:
    """An ISO 8601 time on a whole minute. With no offset it is UTC. Raises ValueError."""
    try:
        moment = datetime.fromisoformat(text.strip())
        if not (moment.second or moment.microsecond):
            return to_minute(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(text)} is not a time on a whole minute")


def stated_time(text: str, now: datetime) -> datetime | None:
    """When a reply says that something was written, if it does. With no offset it is UTC."""
    try:
        moment = datetime.fromisoformat(text)
        # A date in the future would outrank every correction until then.
        return min(now, moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC))
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=16)
def iso_minutes(text: str) -> int:
    """An ISO 8601 duration, such as PT5M, in minutes. Raises ValueError."""
    found = re.fullmatch(r"PT([0-9]{1,5})([HMS])", text.strip().upper())
    seconds = int(found[1]) * {"H": 3600, "M": 60, "S": 1}[found[2]] if found else 0
    if not seconds or seconds % 60:
        raise ValueError(f"{quoted(text)} is not a step of whole minutes")
    return seconds // 60
