"""One call from end to end: admission, quota, reading, any injected fault, the answer."""

from typing import TypeVar

from collector.simulator.access import Quota
from collector.simulator.faults import Fault, Faults, Slowness
from collector.simulator.messages import ID_HEADER, Call, Refusal, Request, Response
from collector.simulator.service import Service
from collector.simulator.times import MINUTE

Query = TypeVar("Query")


def exchange(service: Service[Query], request: Request, quota: Quota, faults: Faults) -> Response:
    call, fault = request.call, None
    try:
        if request.method != service.method:
            raise Refusal(status=405)
        service.admit(request)
        quota.spend(call)
        query = service.read(request)
        points = service.points_held(request)
        fault = faults.draw(call, points)
        call.fault = fault.name if fault else None
        if fault and fault.kind == "ban":
            quota.ban(call, fault.seconds or 0.0)
        response = _answer(service, request, query, fault)
        if slowness := faults.slowness(call):
            response = _slow_down(response, slowness, call, len(points))
    except Refusal as refusal:
        call.code = refusal.code
        response = service.refuse(request, refusal)
    if fault:
        _damage(response, fault)
    if call.api in ("soap", "rest"):
        response.headers[ID_HEADER] = call.id
    call.seconds = response.delay + response.drip
    call.status = 0 if response.dropped else response.status
    return response


def _answer(
    service: Service[Query], request: Request, query: Query, fault: Fault | None
) -> Response:
    match fault:
        case Fault("code", code):
            raise Refusal(code)
        case Fault("status", status):
            raise Refusal(status=int(status))
        case Fault("throttle", seconds=wait):
            raise Refusal(status=429, wait=wait)
        case Fault("ban", status, wait):
            raise Refusal(status=int(status), wait=wait)
        case Fault("html"):
            return Response.page(200, "Down for maintenance")
        case Fault("no_data"):
            return service.answer_nothing(request, query)
        case Fault("leave_out", point):
            request.call.left_out = point
        case Fault("redirect", location):
            return Response(307, {"Location": location})
        case Fault("expire_tokens"):
            service.expire_tokens(request)
            service.admit(request)
    return service.answer(request, query)


def _slow_down(response: Response, slowness: Slowness, call: Call, points: int) -> Response:
    minutes = (call.window[1] - call.window[0]) / MINUTE if call.window else 0
    seconds = slowness.seconds_per_point_minute * points * minutes
    if seconds > slowness.gateway_timeout:
        call.fault = "slow"
        response = Refusal(status=504).as_page()
    response.delay = min(seconds, slowness.gateway_timeout)
    return response


def _damage(response: Response, fault: Fault) -> None:
    match fault.kind:
        case "hang":
            response.delay = fault.seconds or 0.0
        case "drip":
            response.drip = fault.seconds or 0.0
        case "drop":
            response.dropped = True
        case "truncate":
            response.body = response.body[: len(response.body) // 2]
