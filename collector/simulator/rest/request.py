"""Read the path and the query string of a call."""

from dataclasses import dataclass

from collector.simulator.messages import Refusal, Request
from collector.simulator.rest.rules import MAX_URL_LENGTH, PRODUCT_NAMES, common_code, speed_code
from collector.simulator.times import RESOLUTIONS, default_window, parse_minute


@dataclass(frozen=True, slots=True)
class SpeedQuery:
    points: tuple[str, ...]
    products: tuple[str, ...]
    resolution: str
    start: int
    end: int


def read_query(request: Request) -> SpeedQuery:
    if request.url_length > MAX_URL_LENGTH:
        raise Refusal(status=414)
    resolution = request.path.rpartition("/")[2]
    require(resolution in RESOLUTIONS, speed_code(5))

    parameters = request.parameters
    start, end = parameters.get("start_date"), parameters.get("end_date")
    named = parameters.get("market_evaluation_point_id", "")
    require("" not in (start, end, named), common_code(1))
    points = named.split(",")
    require(all(point.strip() for point in points), common_code(2))
    products = parameters["product"].split(",") if "product" in parameters else PRODUCT_NAMES
    require(set(products) <= set(PRODUCT_NAMES), speed_code(2))

    if start is None and end is None:
        window = default_window(request.now, RESOLUTIONS[resolution])
    else:
        window = _minute(start, common_code(3)), _minute(end, common_code(4))
    return SpeedQuery(tuple(dict.fromkeys(points)), tuple(products), resolution, *window)


def require(condition: bool, code: str) -> None:
    if not condition:
        raise Refusal(code)


def _minute(text: str | None, code: str) -> int:
    minute = parse_minute(text or "")
    if minute is None:
        raise Refusal(code)
    return minute
