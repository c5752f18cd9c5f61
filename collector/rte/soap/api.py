"""Speed Metering, as the cycle sees it."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from collector.model.batch import Batch
from collector.model.calls import Call, CallFailure, Fault
from collector.model.errors import Unreadable
from collector.net.http import Reply, Request, new_request_id
from collector.rte.api import Reference
from collector.rte.settings import SoapSettings
from collector.rte.soap import faults, request
from collector.rte.soap.reply import read


class SoapApi:
    def __init__(self, settings: SoapSettings) -> None:
        self._settings = settings
        self.hints: dict[str, Any] = {"kind": settings.kind}

    def request(self, call: Call, token: str, other_spelling: bool, now: datetime) -> Request:
        action = f'; action="{self._settings.soap_action}"' if self._settings.soap_action else ""
        headers = {
            "Authorization": f"Bearer {token}",
            "Content-Type": f"application/soap+xml; charset=utf-8{action}",
            "Accept": "application/soap+xml, text/xml",
        }
        attribute = request.POINT_ATTRIBUTES[other_spelling]
        request_id = call.specimen or new_request_id()
        body = request.envelope(self._settings, call, attribute, request_id, now)
        secrets = (token, self._settings.client_secret.get_secret_value())
        return Request("POST", self._settings.url, headers, body, secrets, id=request_id)

    def read(self, reply: Reply, batch: Batch) -> Reference:
        # Functional errors come as HTTP 500 with a fault, so the body speaks first.
        try:
            return Reference(read(reply.body, batch) or reply.call_id)
        except CallFailure as fault:
            call_id = fault.call_id or reply.call_id
            if fault.code == faults.NO_DATA:
                return Reference(call_id, fault.code)
            unknown = fault.fault is Fault.UNAVAILABLE and reply.status != 200
            kind = reply.refusal().fault if unknown else fault.fault
            raise replace(
                fault, fault=kind, call_id=call_id, wait=reply.wait, status=reply.status
            ) from None
        except Unreadable:
            if reply.status == 200:
                raise
            raise reply.refusal() from None
