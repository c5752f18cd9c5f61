"""Bytes as text."""

import math
import re

from collector.model.errors import Unreadable

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_UTF_16 = re.compile(rb"\xff\xfe.\0|\xfe\xff\0", re.DOTALL)


def decode(data: bytes) -> str:
    """Text as editors save it, without its byte order mark. Raises Unreadable."""
    from charset_normalizer import from_bytes

    # Secrets and figures look like no language, so how plausible the text is must not count.
    fits = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf, steps=1, chunk_size=1)
    if not fits:
        raise Unreadable("it is not text in UTF-8, UTF-16 or Windows-1252: save it as UTF-8")
    return str(min(fits, key=lambda fit: _ENCODINGS.index(fit.encoding)))


def is_text(body: bytes) -> bool:
    """One random byte in ten is a control character, while text has a stray one at most."""
    head = body[:512]
    return bool(_UTF_16.match(head)) or 50 * len(_CONTROL.findall(head)) <= len(head)
