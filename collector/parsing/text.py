"""Bytes as text."""

from collector.model.errors import Unreadable

NOT_TEXT = "it is not text in UTF-8, UTF-16, Windows-1252 or Mac Roman: save it as UTF-8"

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman")


class NotText(Unreadable):
    pass


def decode(data: bytes) -> str:
    """Text as editors save it, without its byte order mark. Raises NotText."""
    try:
        return data.decode(encoding_of(data) or "utf-8")
    except UnicodeDecodeError:
        raise NotText(NOT_TEXT) from None


def encoding_of(data: bytes) -> str | None:
    """None for bytes that are no text."""
    import chardet

    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, no_match_encoding="cp1252"
    )
    return found["encoding"]
