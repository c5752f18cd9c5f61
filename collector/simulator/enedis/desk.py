"""What becomes of a well-formed order, whichever service it came through."""

from datetime import datetime

from collector.simulator.enedis.delivery import Deliveries
from collector.simulator.enedis.order import Order
from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.messages import Refusal, Request


class OrderDesk:
    def __init__(self, rules: EnedisRules, deliveries: Deliveries) -> None:
        self._rules, self._deliveries = rules, deliveries
        self._accepted: dict[tuple[str | None, Order], datetime] = {}

    def take(self, request: Request, order: Order, *, if_repeated: str) -> str:
        """Return the request's id. A repeat is refused with the code that the service gives."""
        if code := self._rules.refusals.get(order.prm):
            raise Refusal(code)
        horizon = request.now - self._rules.repeat_after
        self._accepted = {key: at for key, at in self._accepted.items() if at > horizon}
        key = request.call.client_id, order
        if key in self._accepted:
            raise Refusal(if_repeated)
        self._accepted[key] = request.now
        return self._deliveries.schedule(order, request.now)
