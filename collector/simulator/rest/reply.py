"""Write curves as JSON or, for a caller that does not ask for JSON, as XML."""

import json
from collections.abc import Iterator
from typing import Any

from collector.simulator.messages import Request, Response
from collector.simulator.rest.request import SpeedQuery
from collector.simulator.rest.rules import PRODUCT_NAMES, RestRules
from collector.simulator.times import second_text
from collector.simulator.world import Meter

Series = dict[str, Any]

_LABELS = {"A02": "not_available", "A04": "as_provided", "A05": "incomplete"}
_COLUMNS = {"injected": (0, 1, 2, 3), "withdrawn": (1, 0, 3, 2)}


def meter_series(
    meter: Meter,
    query: SpeedQuery,
    steps: range,
    at: float,
    rules: RestRules,
    relapse: bool = False,
) -> Iterator[Series]:
    labels = _LABELS if rules.status_labels else {}
    readings = meter.readings(steps, at, relapse=relapse, placeholders=rules.placeholders)
    published = [
        (powers, labels.get(quality, quality), second_text(start * 60), second_text(int(updated)))
        for start, updated, quality, powers in readings
        if (start + steps.step) * 60 <= at
    ]
    future = [
        {"quantity": "", "status": "", "date": second_text(start * 60), "update_date": ""}
        for start in steps
        if rules.list_future_steps and (start + steps.step) * 60 > at
    ]
    for product, column in zip(PRODUCT_NAMES, _COLUMNS[rules.in_means], strict=True):
        if product not in query.products or column >= len(meter.products):
            continue
        values = [
            {"quantity": str(powers[column]), "status": status, "date": date, "update_date": update}
            for powers, status, date, update in published
        ] + future
        yield {
            "start_date": second_text(query.start * 60),
            "end_date": second_text(query.end * 60),
            "market_evaluation_point_id": meter.code,
            "product": product,
            "measure_unit_name": "KW" if column < 2 else "KVAR",
            **({"values": values} if values else {}),
        }


def data_reply(request: Request, speed: list[Series], indent: int | None) -> Response:
    if "application/json" not in request.headers.get("accept", ""):
        body = _xml("response", {"speed": speed})
        return Response(200, {"Content-Type": "application/xml"}, body.encode())
    separators = (",", ":") if indent is None else None
    body = json.dumps({"speed": speed}, indent=indent, separators=separators)
    return Response(200, {"Content-Type": "application/json;charset=UTF-8"}, body.encode())


def _xml(name: str, content: object) -> str:
    if isinstance(content, list):
        return "".join(_xml(name, item) for item in content)
    if isinstance(content, dict):
        content = "".join(_xml(key, value) for key, value in content.items())
    return f"<{name}>{content}</{name}>"
