"""A bare file as text, before any reader sees it."""

import re
from itertools import accumulate
from typing import Any

from collector.model import limits
from collector.model.errors import Unreadable
from collector.sources.parsing import parse_json

JSON_FIELDS = 5_000_000
"""Fields and items in a JSON file. Each takes about a hundred bytes of memory."""

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def is_text(body: bytes) -> bool:
    """One random byte in ten is a control character, while text has a stray one at most."""
    head = body[:512]
    return 50 * len(_CONTROL.findall(head)) <= len(head)


def as_utf8(body: bytes) -> bytes:
    """Without a BOM. Windows saves "Unicode text" as UTF-16."""
    if body.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\0" in body[2:4]:
        body = body.decode("utf-16", errors="replace").encode()
        return re.sub(rb"^\s*<\?xml[^>]*>", b"", body)
    return body.removeprefix(b"\xef\xbb\xbf")


def read_json(body: bytes) -> Any:
    """Limits are checked on the bytes, since a parsed file is ten times as large."""
    if sum(map(body.count, b",[]{}")) > 2 * JSON_FIELDS or body.count(b",") > JSON_FIELDS:
        raise Unreadable(f"it holds more than {JSON_FIELDS:,} JSON fields: split it")
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", marks.replace(b'""', b""))
    if max(accumulate(map(_DEPTH.__getitem__, brackets)), default=0) > limits.JSON_NESTING:
        raise Unreadable(f"its JSON nests deeper than {limits.JSON_NESTING} levels")
    return parse_json(body)
