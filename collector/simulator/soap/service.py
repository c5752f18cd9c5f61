"""Decide what a status request gets: its window, its points, or a fault."""

from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from math import ceil

from collector.simulator.messages import Refusal, Request, Response
from collector.simulator.oauth import RteService, TokenService
from collector.simulator.soap.reply import data_reply, fault_reply, time_series
from collector.simulator.soap.request import StatusRequest, read_request, require
from collector.simulator.soap.rules import (
    FAULT_STATUSES,
    HISTORY,
    MAX_MINUTES,
    NOT_SUBSCRIBED,
    THROTTLED,
    SoapRules,
)
from collector.simulator.times import moment_of, whole_steps
from collector.simulator.world import Meter, World


class SoapService(RteService[StatusRequest]):
    api = "soap"
    not_subscribed = NOT_SUBSCRIBED

    def __init__(self, oauth: TokenService, world: World, rules: SoapRules) -> None:
        super().__init__(oauth, world)
        self.rules = rules

    def read(self, request: Request) -> StatusRequest:
        query = read_request(request, self.rules)
        request.call.request_id, request.call.points = query.id, query.points
        request.call.window = moment_of(query.start), moment_of(query.end)
        return query

    def points_held(self, request: Request) -> Collection[str]:
        return request.call.points or self._served(request, self.world.points)

    def answer(self, request: Request, query: StatusRequest) -> Response:
        steps = self._steps(query, request.now)
        meters = self._meters(request, query)
        if self.rules.max_values is not None:
            require(len(meters) * 2 * len(query.products) * len(steps) <= self.rules.max_values, 10)
        if self.rules.most_minutes:
            steps = steps[: self.rules.most_minutes // query.size]
        at, relapse = request.now.timestamp(), request.call.fault == "relapse"
        series = list(
            time_series(
                meters,
                query.products,
                steps,
                at,
                relapse=relapse,
                placeholders=self.rules.placeholders,
            )
        )
        require(bool(series), 8)
        return data_reply(request.call, query, steps, series, self.rules.legacy_replies)

    def answer_nothing(self, request: Request, query: StatusRequest) -> Response:
        steps = self._steps(query, request.now)
        return data_reply(request.call, query, steps, [], self.rules.legacy_replies)

    def refuse(self, request: Request, refusal: Refusal) -> Response:
        code = request.call.code = THROTTLED if refusal.status == 429 else refusal.code
        if code is None:
            return refusal.as_page()
        response = fault_reply(request.call, FAULT_STATUSES.get(code, 500), code)
        if refusal.wait is not None:
            response.headers["Reset"] = str(ceil(refusal.wait))
        return response

    def _steps(self, query: StatusRequest, now: datetime) -> range:
        require(query.start < query.end, 7)
        if query.size == 10:
            require(query.start % 10 == 0, 27)
            require(query.end % 10 == 0, 28)
        steps = whole_steps(query.start, query.end, query.size)
        require(len(steps) > 0, 25)
        # The guide serves 37 minutes at PT5M, so the limit applies to the trimmed window.
        require(len(steps) * query.size <= MAX_MINUTES, 5)
        if self.rules.literal_f05:
            require(moment_of(query.end) > now - timedelta(minutes=MAX_MINUTES), 5)
        require(moment_of(query.start) > now - HISTORY, 18)
        return steps

    def _meters(self, request: Request, query: StatusRequest) -> list[Meter]:
        client, known = self.client(request), self.world.meters
        require(client.entitled, 16)
        require(all(point in known for point in query.points), 22)
        meters = [known[point] for point in self._served(request, query.points or known)]
        if self.rules.mandate_covers_window:
            window = moment_of(query.start), moment_of(query.end)
            meters = [meter for meter in meters if meter.mandated_over(*window)]
        require(len(meters) >= len(query.points), 23)
        left_out = {request.call.left_out}
        if not query.points:
            left_out |= {p for p, since in self.rules.unlisted.items() if since <= request.now}
        return [meter for meter in meters if meter.code not in left_out]

    def _served(self, request: Request, points: Iterable[str]) -> list[str]:
        client, meters = self.client(request), self.world.meters
        return [p for p in points if client.holds(p) and meters[p].mandated_at(request.now)]
