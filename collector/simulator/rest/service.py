"""Decide what a call gets: its curves, or the first limit that it breaks."""

from datetime import UTC, datetime, timedelta

from collector.simulator.messages import Refusal, Request, Response
from collector.simulator.oauth import RteService, TokenService
from collector.simulator.rest.reply import Series, data_reply, meter_series
from collector.simulator.rest.request import SpeedQuery, read_query, require
from collector.simulator.rest.rules import (
    ERROR_TEXTS,
    OUTSIDE_MANDATE,
    PRODUCT_NAMES,
    RestRules,
    common_code,
    speed_code,
)
from collector.simulator.times import RESOLUTIONS, minute_of, moment_of, whole_steps
from collector.simulator.world import Meter, Publication, World

_LEAST_BYTES_PER_VALUE = 70
_SANDBOX_START = datetime(2020, 6, 1, 12, tzinfo=UTC)


class RestService(RteService[SpeedQuery]):
    api = "rest"
    method = "GET"

    def __init__(self, oauth: TokenService, world: World, rules: RestRules) -> None:
        super().__init__(oauth, world)
        self.rules = rules

    def read(self, request: Request) -> SpeedQuery:
        query = read_query(request)
        request.call.points = query.points
        request.call.window = moment_of(query.start), moment_of(query.end)
        return query

    def answer(self, request: Request, query: SpeedQuery) -> Response:
        steps = self._steps(query)
        speed: list[Series] = []
        at, relapse = request.now.timestamp(), request.call.fault == "relapse"
        values = 0
        for meter in self._meters(request, query):
            curves = list(meter_series(meter, query, steps, at, self.rules, relapse))
            speed += curves
            # Giving up early spares building a hundred megabytes only to refuse them.
            values += sum(len(series.get("values", ())) for series in curves)
            self._limit_size(values * _LEAST_BYTES_PER_VALUE)
        response = data_reply(request, speed, self.rules.indent)
        self._limit_size(len(response.body))
        return response

    def answer_nothing(self, request: Request, query: SpeedQuery) -> Response:
        return data_reply(request, [], self.rules.indent)

    def refuse(self, request: Request, refusal: Refusal) -> Response:
        if refusal.code is None:
            return _technical_error(refusal)
        details: dict[str, object] = {"transaction_id": request.call.id}
        if refusal.code == OUTSIDE_MANDATE:
            details["service_point_codes"] = refusal.points or request.call.points
        return Response.json(
            403 if refusal.code == OUTSIDE_MANDATE else 400,
            {
                "error": refusal.code,
                "error_description": ERROR_TEXTS.get(refusal.code, "The call was refused."),
                "error_uri": "",
                "error_details": details,
            },
        )

    def _steps(self, query: SpeedQuery) -> range:
        require(query.start <= query.end, common_code(5))
        steps = whole_steps(query.start, query.end, RESOLUTIONS[query.resolution])
        require(len(steps) > 0, speed_code(1))
        span = timedelta(minutes=query.end - query.start)
        too_long = speed_code(7 if query.resolution == "PT1M" else 4)
        require(span <= self.rules.max_span[query.resolution], too_long)
        return steps

    def _meters(self, request: Request, query: SpeedQuery) -> list[Meter]:
        require(len(query.points) <= self.rules.max_points, speed_code(3))
        require(all(point in self.world.meters for point in query.points), speed_code(6))
        meters = [self.world.meters[point] for point in query.points]
        client, start, end = self.client(request), moment_of(query.start), moment_of(query.end)
        refused = tuple(
            meter.code
            for meter in meters
            if not (client.holds(meter.code) and meter.mandated_over(start, end))
        )
        if refused:
            raise Refusal(OUTSIDE_MANDATE, points=refused)
        return [meter for meter in meters if meter.code != request.call.left_out]

    def _limit_size(self, size: int) -> None:
        if size > self.rules.max_bytes:
            raise Refusal(status=413)


class RestSandbox(RestService):
    """Always the same half hour of one point, whatever is asked."""

    def read(self, request: Request) -> SpeedQuery:
        start = minute_of(_SANDBOX_START)
        return SpeedQuery((), PRODUCT_NAMES, "PT1M", start, start + 30)

    def answer(self, request: Request, query: SpeedQuery) -> Response:
        later = _SANDBOX_START + timedelta(days=1)
        (meter,) = World(lambda: later, 0, 1, Publication()).meters.values()
        speed = meter_series(meter, query, self._steps(query), later.timestamp(), self.rules)
        return data_reply(request, list(speed), self.rules.indent)


def _technical_error(refusal: Refusal) -> Response:
    status = refusal.status or 500
    if status == 500:
        return Response.json(500, {"error_code": "TECHNICAL", "error_description": "It broke."})
    if status == 403:
        return Response(403)
    return refusal.as_page()
