"""A bare file as text, before any reader sees it."""

import codecs
import re
from io import BytesIO

from collector.model import limits
from collector.model.errors import Unreadable

_CHUNK = 2**20
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def is_text(body: bytes) -> bool:
    """One random byte in ten is a control character, while text has a stray one at most."""
    head = body[:512]
    return 50 * len(_CONTROL.findall(head)) <= len(head)


def as_utf8(body: bytes) -> bytes:
    """Without a BOM. Windows saves "Unicode text" as UTF-16. Raises Unreadable."""
    if not (body.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\0" in body[2:4]):
        return body.removeprefix(codecs.BOM_UTF8)
    chunks = (body[start : start + _CHUNK] for start in range(0, len(body), _CHUNK))
    texts = codecs.iterdecode(chunks, "utf-16", errors="replace")
    result = BytesIO()
    # An XML declaration would still say UTF-16.
    result.write(re.sub(r"^\s*<\?xml[^>]*>", "", next(texts)).encode())
    for text in texts:
        if result.tell() + len(encoded := text.encode()) > limits.FILE_BYTES:
            raise Unreadable(f"its text is larger than {limits.FILE_BYTES // 2**20} MiB: split it")
        result.write(encoded)
    return result.getvalue()
