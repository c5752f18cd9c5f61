"""JSON, read within the stated limits."""

import json
import re
from itertools import accumulate
from typing import Any

from collector.model import limits
from collector.model.errors import Unreadable, one_line
from collector.parsing.text import decode

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def check_json_fields(*texts: str) -> None:
    """Raises Unreadable if they hold too many between them."""
    counts = (max(text.count(","), sum(map(text.count, "[]{}")) // 2) for text in texts)
    if sum(counts) > limits.JSON_FIELDS:
        raise Unreadable(f"it holds more than {limits.JSON_FIELDS:,} JSON fields")


def parse_json(text: str) -> Any:
    """Limits are checked on the text, as a parsed document is ten times as large.

    Raises Unreadable.
    """
    check_json_fields(text)
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", marks.replace(b'""', b""))
    if max(accumulate(map(_DEPTH.__getitem__, brackets)), default=0) > limits.JSON_NESTING:
        raise Unreadable(f"its JSON nests deeper than {limits.JSON_NESTING} levels")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"it is not complete JSON: {one_line(error)}") from None


def json_object(body: bytes) -> dict[str, Any]:
    """The body of a short reply, or nothing if it is no JSON object."""
    try:
        document = parse_json(decode(body))
    except Unreadable:
        return {}
    return document if isinstance(document, dict) else {}


def identifier(key: str) -> str:
    """A key as JMESPath wants it."""
    return key if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key) else json.dumps(key[:250])
