"""The sandbox: the request's mRID picks a specimen, and its attributes are ignored."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from collector.simulator.messages import Request, Response
from collector.simulator.soap.reply import data_reply, time_series
from collector.simulator.soap.request import StatusRequest, require
from collector.simulator.soap.rules import ACTIVE, REACTIVE
from collector.simulator.soap.service import SoapService
from collector.simulator.times import minute_of
from collector.simulator.world import Publication, World

_START = datetime(2020, 6, 1, 12, tzinfo=UTC)
_NEXT_DAY = _START + timedelta(days=1)


class _Specimen(NamedTuple):
    size: int
    doubtful: tuple[str, ...] = ()
    """The quality of the first ten minutes of each of the first points."""
    points: int = 4
    minutes: int = 30
    garbled: bool = False


_SPECIMENS = {
    "1": _Specimen(10),
    "2": _Specimen(1),
    "3": _Specimen(10, doubtful=("A02", "A05")),
    "4": _Specimen(1, doubtful=("A02",)),
    "5": _Specimen(10),
    "6": _Specimen(1),
    "7": _Specimen(1, points=1, minutes=5, garbled=True),
}


class SoapSandbox(SoapService):
    def answer(self, request: Request, query: StatusRequest) -> Response:
        require(query.id in _SPECIMENS, 14)
        specimen = _SPECIMENS[query.id]
        world = World(lambda: _NEXT_DAY, 0, specimen.points, Publication())
        for point, quality in zip(world.points, specimen.doubtful, strict=False):
            world.hold_back(point, _START, _START + timedelta(minutes=10), quality)
        start = minute_of(_START)
        steps = range(start, start + specimen.minutes, specimen.size)
        series = "".join(
            time_series(world.meters.values(), (ACTIVE, REACTIVE), steps, _NEXT_DAY.timestamp())
        )
        if specimen.garbled:
            series = series.replace("<out_Quantity.quantity>", "<out_Quantity.quantity>#é", 1)
        return data_reply(request.call, query, steps, [series], self.rules.legacy_replies)
