"""One call from end to end: admission, quota, reading, any injected fault, the answer."""

from typing import TypeVar

from collector.simulator.access import Quota
from collector.simulator.faults import Fault, Faults
from collector.simulator.messages import Refusal, Request, Response
from collector.simulator.service import Service

Query = TypeVar("Query")


def exchange(service: Service[Query], request: Request, quota: Quota, faults: Faults) -> Response:
    call, fault = request.call, None
    try:
        if request.method != service.method:
            raise Refusal(status=405)
        service.admit(request)
        quota.spend(call)
        query = service.read(request)
        fault = faults.draw(service.api, call.at)
        call.fault = fault.name if fault else None
        response = _answer(service, request, query, fault)
    except Refusal as refusal:
        call.code = refusal.code
        response = service.refuse(request, refusal)
    if fault:
        _spoil(response, fault)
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
        case Fault("html"):
            return Response.page(200, "Down for maintenance")
        case Fault("no_data"):
            return service.answer_nothing(request, query)
        case Fault("redirect", location):
            return Response(307, {"Location": location})
        case Fault("expire_tokens"):
            service.expire_tokens(request)
            service.admit(request)
    return service.answer(request, query)


def _spoil(response: Response, fault: Fault) -> None:
    match fault.kind:
        case "hang":
            response.delay = fault.seconds or 0.0
        case "drip":
            response.drip = fault.seconds or 0.0
        case "drop":
            response.dropped = True
        case "truncate":
            response.body = response.body[: len(response.body) // 2]
