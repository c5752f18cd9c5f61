"""Take off the layers of encryption, zip and gzip around a file, in memory and within limits."""

import re
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.padding import PKCS7
from pydantic import SecretStr

from collector.model import limits
from collector.model.errors import Unreadable
from collector.parsing.text import encoding_of
from collector.parsing.workbooks import is_office_document, sheets
from collector.parsing.zips import CUT_SHORT, SIGNATURES, Allowance, TooMuch, unzip

_GZIP_STREAMS = 16
_BLOCK = 16
_CHUNK = 2**20
_GZIP = b"\x1f\x8b\x08"


class Member(NamedTuple):
    name: str
    body: bytes
    encrypted: bool = False
    flaw: str | None = None
    """Why its own envelope would not come off."""


def unwrap(name: str, body: bytes, keys: Sequence[SecretStr]) -> list[Member]:
    """The bare files within a file. A workbook gives each sheet as CSV. Raises Unreadable."""
    if len(body) > limits.FILE_BYTES:
        raise Unreadable(f"it is larger than {limits.FILE_BYTES // 2**20} MiB: split it")
    return list(_Unwrapper(keys).open(Member(name, body), 0))


class _Unwrapper:
    def __init__(self, keys: Sequence[SecretStr]) -> None:
        self._keys = keys
        self._allowance = Allowance()

    def open(self, outer: Member, depth: int) -> Iterator[Member]:
        if depth > limits.ARCHIVE_NESTING:
            raise TooMuch(
                f"it has more than {limits.ARCHIVE_NESTING} layers of encryption, zip and gzip"
            )
        # Keys come first, since a random IV can look like the start of anything.
        if (plain := self._decrypt(outer.body)) is not None:
            yield from self.open(Member(outer.name, plain, encrypted=True), depth + 1)
        elif outer.body.startswith(SIGNATURES):
            yield from self._unzip(outer, depth)
        elif outer.body.startswith(_GZIP):
            name = re.sub(r"(?i)\.gz$", "", outer.name)
            yield from self.open(Member(name, self._gunzip(outer.body), outer.encrypted), depth + 1)
        else:
            yield outer

    def _decrypt(self, body: bytes) -> bytes | None:
        """None unless a key opens it. Files name no key, so each is tried on the first blocks."""
        if len(body) < 2 * _BLOCK:
            return None
        for secret in self._keys:
            key, iv = map(bytes.fromhex, secret.get_secret_value().partition(":")[::2])
            ciphertext = memoryview(body)[0 if iv else _BLOCK :]
            cipher = Cipher(algorithms.AES(key), modes.CBC(iv or body[:_BLOCK]))
            head = cipher.decryptor().update(ciphertext[:512])
            if head.startswith((*SIGNATURES, _GZIP)) or (len(head) == 512 and encoding_of(head)):
                self._allowance.spend(len(ciphertext))
                return _decrypt_all(cipher, ciphertext)
        return None

    def _unzip(self, outer: Member, depth: int) -> Iterator[Member]:
        members = unzip(outer.body, self._allowance)
        if is_office_document(members):
            found = sheets(members, self._allowance)
            for title, text in found.items():
                name = f"{outer.name}, sheet {title}" if len(found) > 1 else outer.name
                yield Member(name, text.encode(), outer.encrypted)
            return
        for path, body in members:
            name = path.replace("\\", "/").rpartition("/")[2]
            # Folders have no name, and what macOS adds starts with a dot.
            if name[:1] in ("", "."):
                continue
            try:
                yield from self.open(Member(name, body, outer.encrypted), depth + 1)
            except TooMuch:
                raise
            except Unreadable as error:
                yield Member(name, b"", flaw=str(error))

    def _gunzip(self, body: bytes) -> bytes:
        streams = []
        for _ in range(_GZIP_STREAMS):
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                streams.append(inflater.decompress(body, self._allowance.bytes + 1))
            except zlib.error:
                break
            self._allowance.spend(len(streams[-1]))
            if not inflater.eof:
                break
            if not (body := inflater.unused_data.lstrip(b"\0")):
                return b"".join(streams)
        raise Unreadable(f"its gzip is incomplete or fails its CRC: {CUT_SHORT}")


def _decrypt_all(cipher: Cipher[modes.CBC], ciphertext: memoryview) -> bytes:
    """In chunks, since each step would otherwise make a copy of the whole file."""
    decryptor, unpadder, plain = cipher.decryptor(), PKCS7(8 * _BLOCK).unpadder(), BytesIO()
    for start in range(0, len(ciphertext), _CHUNK):
        plain.write(unpadder.update(decryptor.update(ciphertext[start : start + _CHUNK])))
    try:
        plain.write(unpadder.update(decryptor.finalize()) + unpadder.finalize())
    except ValueError:
        raise Unreadable(f"a key opens it, but its end is missing: {CUT_SHORT}") from None
    return plain.getvalue()
