"""A zip's members, inflated in memory and within limits."""

import zipfile
import zlib
from io import BytesIO

from collector.model import limits
from collector.model.errors import Unreadable, quoted

SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
CUT_SHORT = "it is damaged, or still being uploaded"


class TooMuch(Unreadable):
    """A limit on the whole file is passed, so none of its members is read."""


class Allowance:
    """What one file may still inflate to, at all its depths."""

    def __init__(self) -> None:
        self.bytes, self._members = limits.FILE_BYTES, limits.MEMBERS

    def spend(self, size: int, members: int = 0) -> None:
        self.bytes -= size
        self._members -= members
        if self._members < 0:
            raise TooMuch(f"it holds more than {limits.MEMBERS:,} files")
        if self.bytes < 0:
            raise TooMuch(f"it inflates to more than {limits.FILE_BYTES // 2**20} MiB: split it")


def unzip(body: bytes, allowance: Allowance) -> list[tuple[str, bytes]]:
    """Each member's path and content. Raises Unreadable."""
    # Counted before zipfile builds an object for each.
    Allowance().spend(0, body.count(b"PK\x01\x02"))
    try:
        with zipfile.ZipFile(BytesIO(body)) as archive:
            entries = archive.infolist()
            allowance.spend(sum(entry.file_size for entry in entries), len(entries))
            return [(entry.filename, _extract(archive, entry)) for entry in entries]
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError):
        raise Unreadable(f"its zip is incomplete or fails its CRC: {CUT_SHORT}") from None


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # zipfile inflates the other methods without limit.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable(
            f"{quoted(entry.filename)} has a zip password or an unusual compression: unzip it first"
        )
    with archive.open(entry) as member:
        # A bare read() would inflate all that there is, whatever size the zip declares.
        return member.read(entry.file_size + 1)
