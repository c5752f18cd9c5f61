"""Speed Metering, as the cycle sees it."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from collector.model.batch import Batch
from collector.model.calls import Call, Fault, Refusal
from collector.model.errors import Unreadable
from collector.net.http import Reply, Request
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
        body = request.envelope(self._settings, call, attribute, now)
        secrets = (token, self._settings.client_secret.get_secret_value())
        return Request("POST", self._settings.url, headers, body, secrets)

    def read(self, reply: Reply, batch: Batch) -> None:
        # Functional errors come as HTTP 500 with a fault, so the body speaks first.
        try:
            read(reply.body, batch)
        except Refusal as fault:
            if fault.code == faults.NO_DATA:
                return
            unknown = fault.fault is Fault.UNAVAILABLE and reply.status != 200
            kind = reply.refusal().fault if unknown else fault.fault
            raise replace(fault, fault=kind, wait=reply.wait) from None
        except Unreadable:
            if reply.status == 200:
                raise
            raise reply.refusal() from None
