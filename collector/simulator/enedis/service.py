"""Accept or refuse a request for a meter's last 24 hours."""

from collector.simulator.enedis.desk import OrderDesk
from collector.simulator.enedis.oauth import EnedisService, Grants
from collector.simulator.enedis.order import Order, read_order
from collector.simulator.messages import Refusal, Request, Response


class InfraJ(EnedisService[Order]):
    api = "enedis"

    def __init__(self, grants: Grants, desk: OrderDesk) -> None:
        super().__init__(grants)
        self._desk = desk

    def admit(self, request: Request) -> None:
        owner = self.grants.access.owner(request.credentials("bearer"), request.now)
        if owner is None:
            raise Refusal(status=self.grants.rules.expired_status)
        request.call.client_id = owner
        if self.api not in self.grants.clients[owner].subscriptions:
            raise Refusal(status=403)

    def read(self, request: Request) -> Order:
        order = read_order(request.body)
        request.call.points = (order.prm,)
        return order

    def answer(self, request: Request, query: Order) -> Response:
        if query.consent_error:
            raise Refusal(query.consent_error)
        request_id = self._desk.take(request, query, if_repeated="ADAM-ERR0110")
        return Response.json(200, {"request_Id": request_id})
