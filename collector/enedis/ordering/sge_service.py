"""Order through SGE, whose only credential is a TLS client certificate."""

from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import datetime, timedelta

from collector.daemon.worker import Finding
from collector.enedis.meters import Meter
from collector.enedis.ordering import sge
from collector.enedis.ordering.service import CredentialHealth, OrderService
from collector.enedis.settings import SgeSettings
from collector.enedis.source import Source
from collector.enedis.store import fleet
from collector.model.calls import CallFailure, Fault, Outcome
from collector.model.status import Gauge
from collector.net.http import Reply, Request
from collector.store.database import Transaction

_NOTICE = timedelta(days=14)
_CERTIFICATE_EXPIRY = Gauge(
    "enedis_certificate_expiry_timestamp_seconds", "When SGE's client certificate expires."
)


class SgeService(OrderService):
    def __init__(self, source: Source, settings: SgeSettings) -> None:
        self._source, self._settings = source, settings
        # Read once, as the transport does: a renewed file counts only after a reload.
        self._expires_at = _expiry(settings)

    def terms(self, meter: Meter) -> bytes:
        return sge.terms(self._settings, meter)

    async def order(self, meter: Meter, *, wait: bool) -> Request:
        return sge.ask(self._settings, meter)

    def read_answer(self, reply: Reply) -> str:
        return sge.read_answer(reply)

    def explain(self, refusal: CallFailure) -> CallFailure:
        # Under TLS 1.3, a server that hangs up on a certificate does so after the request has left.
        if refusal.code == "connection" and refusal.was_sent:
            hint = "If this lasts, ask Enedis whether SGE accepts the certificate in cert_file"
            return replace(refusal, text=f"{refusal.text.rstrip('.')}. {hint}")
        return refusal

    def health(self, tx: Transaction) -> CredentialHealth:
        is_refused = fleet.last_outcomes(tx, self._source.name, 1) == [Outcome.UNAUTHORIZED]
        problems, gauges = [], {}
        if is_refused and (error := fleet.last_error(tx, self._source.name)):
            problems.append(f"SGE refuses every request. {error}")
        if expires_at := self._expires_at:
            gauges[_CERTIFICATE_EXPIRY] = expires_at.timestamp()
            left = expires_at - self._source.context.clock.now()
            has_expired = left <= timedelta()
            is_refused |= has_expired
            if left < _NOTICE:
                problems.append(
                    f"the certificate in cert_file {'expired' if has_expired else 'expires'} on "
                    f"{expires_at:%Y-%m-%d}: renew it, declare it to Enedis, and reload"
                )
        return CredentialHealth(problems, gauges, is_refused, is_blocking=is_refused)

    async def check(self) -> AsyncIterator[Finding]:
        """SGE has no call that orders nothing, so this asks for the service's description."""
        health = await self._source.query(self.health)
        for problem in health.problems:
            yield Finding("failed" if health.is_refused else "warning", "credentials", problem)
        gate = self._source.gate
        exchange = await gate.send_soon(Request("GET", f"{self._settings.url}?wsdl", {}))
        await self._source.query(gate.settle, exchange, None)
        if isinstance(reply := exchange.result, CallFailure):
            yield Finding("failed", "SGE", str(self.explain(reply)))
        elif (refusal := sge.refusal_of(reply)).fault is Fault.BAD_CREDENTIALS:
            yield Finding("failed", "SGE", str(refusal))
        elif reply.status in (200, 400, 405, 500):
            # A SOAP endpoint may well answer a GET with one of these errors.
            text = "it accepts the connection. `collector enedis request` tries login and contract"
            yield Finding("ok", "SGE", text)
        else:
            yield Finding("warning", "SGE", str(refusal))


def _expiry(settings: SgeSettings) -> datetime | None:
    """None where the file cannot be read: `status` needs no secret, and a call names the cause."""
    from cryptography import x509

    if settings.cert_file is None:
        return None
    try:
        return x509.load_pem_x509_certificate(settings.cert_file.read_bytes()).not_valid_after_utc
    except (OSError, ValueError):
        return None
