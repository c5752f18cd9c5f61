"""Speed Metering View, as the cycle sees it."""

from datetime import datetime
from typing import Any
from urllib.parse import quote

from collector.model.batch import Batch
from collector.model.calls import Call
from collector.model.time import to_text
from collector.net.http import Reply, Request
from collector.parsing.json import json_object, parse_json
from collector.parsing.text import decode
from collector.rte.api import Reference
from collector.rte.rest.errors import read_error
from collector.rte.rest.reply import is_reply, read
from collector.rte.settings import RestSettings


class RestApi:
    def __init__(self, settings: RestSettings) -> None:
        self._settings = settings
        self.hints: dict[str, Any] = {
            "kind": settings.kind,
            "resolution": settings.step,
            "in_means": settings.in_means,
        }

    def request(self, call: Call, token: str, other_spelling: bool, now: datetime) -> Request:
        base = self._settings.url.rstrip("/")
        if self._settings.sandbox:
            url = f"{base.removesuffix('/sandbox')}/sandbox/speed/PT1M"
        else:
            # Commas stay literal, as in the guide. With no product named, all four come.
            url = (
                f"{base}/speed/{self._settings.resolution}?start_date={to_text(call.window.start)}"
                f"&end_date={to_text(call.window.end)}"
                f"&market_evaluation_point_id={','.join(map(quote, call.points))}"
            )
        # Without Accept, RTE's REST APIs have been known to answer in XML.
        headers = {"Authorization": f"Bearer {token}", "Accept": "application/json"}
        secrets = (token, self._settings.client_secret.get_secret_value())
        return Request("GET", url, headers, secrets=secrets)

    def read(self, reply: Reply, batch: Batch) -> Reference:
        body = reply.body
        document = parse_json(decode(body)) if reply.status == 200 else json_object(body)
        is_error = isinstance(document, dict) and document.keys() & {"error", "error_code"}
        if reply.status != 200 or (is_error and not is_reply(document)):
            raise read_error(reply, document)
        read(document, batch, self._settings.in_means, self._settings.step)
        return Reference(reply.call_id)
