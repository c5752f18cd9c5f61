"""A masked copy of a document, without its repetitions.

It goes by tokens and does not parse, since the documents that matter are those that no parser took.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from collector.report.masking import Mask

_LONGEST_INPUT, _LONGEST_OUTPUT, _DEEPEST, _REPEATS = 2**20, 2**17, 40, 3
_XML_TOKEN = re.compile(r"<[^<>]*>|[^<]+|<")
_XML_TAG = re.compile(r"(?s)(<[/?]?)([^\W\d][\w.:-]*+)(.*)")
_XML_ATTRIBUTE = re.compile(r"""([\w.:-]++)(\s*=\s*)("[^"]*"|'[^']*')|\w[\w.:-]*""")
_JSON_TOKEN = re.compile(r'(?s)("(?:[^"\\]|\\.)*+"?)(\s*:)?|[][{},]|[^][{},"]+')
_CELL = re.compile(r"[^;,\t|\r\n]+")
_NUMBER = re.compile(r"\b([A-Z]\d\d)\b|\d+")
_ORDINAL = re.compile(r"(?i)(.*:)?(pos|position)")


class Skeleton(NamedTuple):
    text: str
    notes: list[str]


class _Token(NamedTuple):
    text: str
    opens: bool = False
    closes: bool = False
    ends_item: bool = False
    """An item is an element, a member of an array or an object, or a row."""


class _Level:
    def __init__(self) -> None:
        self.kept: list[str] = []
        self.item: list[str] = []
        self.shapes: Counter[str] = Counter()

    def end_item(self) -> bool:
        """Keep it, unless a few like it have been kept. Codes such as A05 tell items apart."""
        item, self.item = "".join(self.item), []
        shape = _NUMBER.sub(lambda number: number[1] or "9", item)
        self.shapes[shape] += 1
        self.kept += [item] * (self.shapes[shape] <= _REPEATS)
        return self.shapes[shape] <= _REPEATS

    def __str__(self) -> str:
        return "".join(self.kept + self.item)


def skeleton(document: str, mask: Mask) -> Skeleton:
    opening = document.lstrip()[:1]
    read = _xml if opening == "<" else _json if opening in ("{", "[") else _rows
    levels, dropped = [_Level()], 0
    for token in read(document[:_LONGEST_INPUT], mask):
        if token.closes and len(levels) > 1:
            inside = str(levels.pop())
            levels[-1].item.append(inside)
        levels[-1].item.append(token.text)
        if token.ends_item:
            dropped += not levels[-1].end_item()
        if token.opens and len(levels) < _DEEPEST:
            levels.append(_Level())
    text = "".join(map(str, levels))
    notes = {
        f"{dropped:,} items that repeat the shape of others were left out.": dropped,
        "Only its start is shown.": len(document) > _LONGEST_INPUT or len(text) > _LONGEST_OUTPUT,
    }
    return Skeleton(text[:_LONGEST_OUTPUT], [note for note, applies in notes.items() if applies])


def _value(text: str, label: str, mask: Mask) -> str:
    is_ordinal = _ORDINAL.fullmatch(label) and re.fullmatch(r"\s*\d{1,4}\s*", text)
    return text if is_ordinal else mask.text(text)


def _xml(document: str, mask: Mask) -> Iterator[_Token]:
    def attribute(found: re.Match[str]) -> str:
        if not found[1]:
            return mask.text(found[0])
        quote, value = found[3][0], found[3][1:-1]
        hide = mask.namespace if found[1].startswith("xmlns") else mask.text
        return f"{mask.label(found[1])}{found[2]}{quote}{hide(value)}{quote}"

    name = ""
    for token in _XML_TOKEN.findall(document):
        if not (tag := _XML_TAG.fullmatch(token)):
            yield _Token(_value(token, name, mask))
            continue
        start, name, rest = tag.groups()
        text = start + mask.label(name) + _XML_ATTRIBUTE.sub(attribute, rest)
        opens = start == "<" and not rest.endswith("/>")
        name = name if opens else ""
        yield _Token(text, opens=opens, closes=start == "</", ends_item=not opens)


def _json(document: str, mask: Mask) -> Iterator[_Token]:
    key = ""
    for found in _JSON_TOKEN.finditer(document):
        token, string, colon = found[0], None, found[2]
        if found[1]:
            with suppress(ValueError):
                string = json.loads(found[1])
        if string is None:
            text = _value(token, key, mask)
            yield _Token(text, token in ("{", "["), token in ("}", "]"), token == ",")
        elif colon:
            key = string
            yield _Token(json.dumps(mask.label(key), ensure_ascii=False) + colon)
        else:
            yield _Token(json.dumps(_value(string, key, mask), ensure_ascii=False))


def _rows(document: str, mask: Mask) -> Iterator[_Token]:
    for row, following in pairwise([*document.splitlines(keepends=True), ""]):
        # A header has several cells and no figure, and the row under it has figures.
        is_header = len(_CELL.findall(row)) > 2 and not re.search(r"\d", row)
        if is_header and re.search(r"\d", following):
            yield _Token(_CELL.sub(lambda cell: mask.label(cell[0]), row), ends_item=True)
        else:
            yield _Token(mask.text(row), ends_item=True)
