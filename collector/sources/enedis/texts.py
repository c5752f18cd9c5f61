"""A bare file as text, before any reader sees it."""

import re

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")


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
