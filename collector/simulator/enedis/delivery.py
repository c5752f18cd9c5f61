"""Zip, encrypt and drop each document in the inbox when its time comes."""

from datetime import datetime
from io import BytesIO
from pathlib import Path
from random import Random
from string import ascii_uppercase, digits
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from collector.simulator.enedis.document import write_file
from collector.simulator.enedis.order import Order
from collector.simulator.enedis.rules import EnedisRules, Status
from collector.simulator.enedis.sites import Sites


class _Pending(NamedTuple):
    order: Order
    status: Status
    asked_at: datetime
    due_at: datetime


class Deliveries:
    def __init__(self, seed: int, rules: EnedisRules, sites: Sites) -> None:
        self._rules = rules
        self._sites = sites
        self._random = Random(f"deliveries {seed}")
        self._pending: dict[str, _Pending] = {}

    def schedule(self, order: Order, now: datetime) -> str:
        """Return the request's id."""
        request_id = "M" + "".join(self._random.choices(ascii_uppercase + digits, k=7))
        if status := self._rules.statuses.get(order.prm, "REALISEE"):
            due_at = now + self._rules.delivery_delay
            self._pending[request_id] = _Pending(order, status, now, due_at)
        return request_id

    def deliver(self, now: datetime) -> None:
        for request_id, pending in list(self._pending.items()):
            if pending.due_at <= now:
                del self._pending[request_id]
                if self._rules.inbox:
                    self._write(self._rules.inbox, request_id, pending)

    def _write(self, inbox: Path, request_id: str, pending: _Pending) -> None:
        order, status, asked_at, due_at = pending
        name = f"ENEDIS_IFJ_{request_id}_{order.prm}_{due_at:%Y%m%d%H%M%S}"
        step, form = self._rules.step, self._rules.form
        document = write_file(request_id, order, asked_at, status, self._sites, step, form)
        archive = BytesIO()
        with ZipFile(archive, "w") as files:
            member = ZipInfo(f"{name}.{form}", due_at.timetuple()[:6])
            files.writestr(member, document, ZIP_DEFLATED)
        key, iv = bytes.fromhex(self._rules.key), self._random.randbytes(16)
        inbox.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that no test meets a half-written delivery by accident.
        partial = inbox / f".{name}.part"
        partial.write_bytes(iv + encrypt(archive.getvalue(), key, iv))
        partial.rename(inbox / f"{name}.zip")


def encrypt(plain: bytes, key: bytes, iv: bytes) -> bytes:
    # Imported here, as it is slow to load and most runs deliver nothing.
    from cryptography.hazmat.primitives import ciphers, padding

    padder = padding.PKCS7(128).padder()
    encryptor = ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.CBC(iv)).encryptor()
    return encryptor.update(padder.update(plain) + padder.finalize()) + encryptor.finalize()
