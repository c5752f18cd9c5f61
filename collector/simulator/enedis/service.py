"""Accept or refuse a request for a meter's last 24 hours."""

from datetime import datetime

from collector.simulator.enedis.delivery import Deliveries
from collector.simulator.enedis.oauth import EnedisService, Grants
from collector.simulator.enedis.order import Order, read_order
from collector.simulator.messages import Refusal, Request, Response


class InfraJ(EnedisService[Order]):
    api = "enedis"

    def __init__(self, grants: Grants, deliveries: Deliveries) -> None:
        super().__init__(grants)
        self._deliveries = deliveries
        self._accepted: dict[tuple[str | None, Order], datetime] = {}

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
        _check_consent(query)
        if code := self.grants.rules.refusals.get(query.prm):
            raise Refusal(code)
        self._refuse_repeat(request, query)
        return Response.json(200, {"request_Id": self._deliveries.schedule(query, request.now)})

    def _refuse_repeat(self, request: Request, order: Order) -> None:
        horizon = request.now - self.grants.rules.repeat_after
        self._accepted = {key: at for key, at in self._accepted.items() if at > horizon}
        key = request.call.client_id, order
        if key in self._accepted:
            raise Refusal("ADAM-ERR0110")
        self._accepted[key] = request.now


def _check_consent(order: Order) -> None:
    if not (order.production or order.consumption):
        raise Refusal("ADAM-ERR0116")
    if order.production and not any(holder.production for holder in order.holders):
        raise Refusal("ADAM-ERR0117")
    if order.consumption and not any(holder.consumption for holder in order.holders):
        raise Refusal("ADAM-ERR0118")
