"""Take off the layers of encryption, zip and gzip around a file, in memory and within limits."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.padding import PKCS7
from pydantic import SecretStr

from collector.model import limits
from collector.model.errors import Unreadable, quoted
from collector.parsing.text import is_text

MEMBERS = 10_000
"""Files within one file, at all depths."""

_GZIP_STREAMS = 16
_BLOCK = 16
_CHUNK = 2**20
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b\x08"
_CUT_SHORT = "it is damaged, or still being uploaded"


class Member(NamedTuple):
    name: str
    body: bytes
    encrypted: bool = False
    is_bare: bool = False
    """Whether it came in no envelope, which would have shown that it is whole."""
    flaw: str | None = None
    """Why its own envelope would not come off."""


class _TooMuch(Unreadable):
    """A limit on the whole file, which no member can be spared."""


def unwrap(name: str, body: bytes, keys: Sequence[SecretStr]) -> list[Member]:
    """The bare files within a file. Raises Unreadable."""
    if len(body) > limits.FILE_BYTES:
        raise Unreadable(f"it is larger than {limits.FILE_BYTES // 2**20} MiB: split it")
    return list(_Opener(keys).open(Member(name, body, is_bare=True), 0))


class _Opener:
    def __init__(self, keys: Sequence[SecretStr]) -> None:
        self._keys = keys
        self._room = limits.FILE_BYTES
        self._members = MEMBERS

    def open(self, outer: Member, depth: int) -> Iterator[Member]:
        if depth > limits.ARCHIVE_NESTING:
            raise _TooMuch(
                f"it has more than {limits.ARCHIVE_NESTING} layers of encryption, zip and gzip"
            )
        # Keys come first, since a random IV can look like the start of anything.
        if (plain := self._decrypt(outer.body)) is not None:
            yield from self.open(Member(outer.name, plain, encrypted=True), depth + 1)
        elif outer.body.startswith(_ZIP):
            for name, body in self._unzip(outer.body):
                try:
                    yield from self.open(Member(name, body, outer.encrypted), depth + 1)
                except _TooMuch:
                    raise
                except Unreadable as error:
                    yield Member(name, b"", flaw=str(error))
        elif outer.body.startswith(_GZIP):
            name = re.sub(r"(?i)\.gz$", "", outer.name)
            yield from self.open(Member(name, self._gunzip(outer.body), outer.encrypted), depth + 1)
        else:
            yield outer

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise _TooMuch(f"it inflates to more than {limits.FILE_BYTES // 2**20} MiB: split it")

    def _decrypt(self, body: bytes) -> bytes | None:
        """None unless a key opens it. Files name no key, so each is tried on the first blocks."""
        if len(body) < 2 * _BLOCK:
            return None
        for secret in self._keys:
            key, iv = map(bytes.fromhex, secret.get_secret_value().partition(":")[::2])
            sealed = memoryview(body)[0 if iv else _BLOCK :]
            cipher = Cipher(algorithms.AES(key), modes.CBC(iv or body[:_BLOCK]))
            head = cipher.decryptor().update(sealed[:512])
            if head.startswith((*_ZIP, _GZIP)) or (len(head) == 512 and is_text(head)):
                self._spend(len(sealed))
                return _unseal(cipher, sealed)
        return None

    def _unzip(self, body: bytes) -> list[tuple[str, bytes]]:
        # Counted before zipfile builds an object for each.
        too_many = _TooMuch(f"it holds more than {MEMBERS:,} files")
        if body.count(b"PK\x01\x02") > MEMBERS:
            raise too_many
        try:
            with zipfile.ZipFile(BytesIO(body)) as archive:
                if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    raise Unreadable("it is a spreadsheet's own file: save it as CSV")
                self._members -= len(archive.infolist())
                if self._members < 0:
                    raise too_many
                entries = [entry for entry in archive.infolist() if _is_content(entry)]
                self._spend(sum(entry.file_size for entry in entries))
                return [(_base_name(entry), _extract(archive, entry)) for entry in entries]
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError):
            raise Unreadable(f"its zip is incomplete or fails its CRC: {_CUT_SHORT}") from None

    def _gunzip(self, body: bytes) -> bytes:
        streams = []
        for _ in range(_GZIP_STREAMS):
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                streams.append(inflater.decompress(body, self._room + 1))
            except zlib.error:
                break
            self._spend(len(streams[-1]))
            if not inflater.eof:
                break
            if not (body := inflater.unused_data.lstrip(b"\0")):
                return b"".join(streams)
        raise Unreadable(f"its gzip is incomplete or fails its CRC: {_CUT_SHORT}")


def _unseal(cipher: Cipher[modes.CBC], sealed: memoryview) -> bytes:
    """In chunks, since each step would otherwise make a copy of the whole file."""
    decryptor, unpadder, plain = cipher.decryptor(), PKCS7(8 * _BLOCK).unpadder(), BytesIO()
    for start in range(0, len(sealed), _CHUNK):
        plain.write(unpadder.update(decryptor.update(sealed[start : start + _CHUNK])))
    try:
        plain.write(unpadder.update(decryptor.finalize()) + unpadder.finalize())
    except ValueError:
        raise Unreadable(f"a key opens it, but its end is missing: {_CUT_SHORT}") from None
    return plain.getvalue()


def _base_name(entry: zipfile.ZipInfo) -> str:
    return entry.filename.replace("\\", "/").rpartition("/")[2]


def _is_content(entry: zipfile.ZipInfo) -> bool:
    """Neither a folder nor what macOS adds."""
    return _base_name(entry)[:1] not in ("", ".")


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # zipfile inflates the other methods without limit.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable(
            f"{quoted(entry.filename)} has a zip password or an unusual compression: unzip it first"
        )
    with archive.open(entry) as member:
        # A bare read() would inflate all that there is, whatever size the zip declares.
        return member.read(entry.file_size + 1)
