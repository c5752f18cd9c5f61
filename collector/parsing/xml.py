"""XML, read tolerantly and within the stated limits."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeAlias

from lxml import etree

from collector.model import limits
from collector.model.errors import Unreadable, one_line

Element: TypeAlias = etree._Element

# RTE's faults have these. Beside a zero byte, it is half of a character of UTF-16.
_BARE_AMPERSAND = re.compile(rb"(?<!\0)&(?!\0|#[0-9]+;|#x[0-9a-fA-F]+;|(?:amp|lt|gt|quot|apos);)")
_PREAMBLE = re.compile(rb"(\xef\xbb\xbf)?\s*")
_HTML = re.compile(rb"(?i)<(!doctype\s+)?html")
_CHUNK = 32 * 1024
_PROLOGUE_CHUNK = 1024


def iter_xml(body: bytes, *names: str) -> Iterator[Element]:
    """Each element with one of these local names, as it closes, and last of all the root.

    A caller that clears what it has read keeps memory flat. Raises Unreadable.
    """
    start = preamble.end() if (preamble := _PREAMBLE.match(body)) else 0
    if _HTML.match(body, start):
        raise Unreadable("it is an HTML page")
    refuse_doctype(body[start:])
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
    yield root


def refuse_doctype(body: bytes) -> None:
    """Its entities could hide values, or inflate without limit. Raises Unreadable."""
    parser = etree.XMLParser(target=_Prologue())  # type: ignore[call-overload]
    with suppress(_PrologueEnded, etree.XMLSyntaxError):
        for start in range(0, len(body), _PROLOGUE_CHUNK):
            parser.feed(body[start : start + _PROLOGUE_CHUNK])


class _PrologueEnded(Exception):
    pass


class _Prologue:
    """Stops the parser at a DOCTYPE, or at the root element."""

    def doctype(self, *_: object) -> None:
        raise Unreadable("XML with a DOCTYPE is refused")

    def start(self, *_: object) -> None:
        raise _PrologueEnded

    def close(self) -> None:
        pass


def _chunks(body: bytes, start: int) -> Iterator[bytes]:
    """With bare ampersands escaped. No copy of the whole is made."""
    has_ampersands = b"&" in body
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


def check_xml(body: bytes) -> None:
    """Raises Unreadable unless it is whole, well-formed and within the limits."""
    for element in iter_xml(body, "*"):
        element.clear()


def as_json(body: bytes) -> dict[str, Any]:
    """The root element as an object: its attributes, its `text`, and a list for each child's tag.

    Raises Unreadable.
    """
    return _as_object(deque(iter_xml(body, "*"), maxlen=1)[0])


def _as_object(element: Element) -> dict[str, Any]:
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(local_name(child), []).append(_as_object(child))
    found: dict[str, Any] = {"text": text} if (text := (element.text or "").strip()) else {}
    for name, value in element.items():
        key = _without_namespace(name)
        found[f"@{key}" if key in found or key in children else key] = value
    return found | children
