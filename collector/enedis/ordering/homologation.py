"""The two test cases that Enedis wants to see before it opens the service (Enedis.SGE.REF.0465)."""

import asyncio
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from collector.enedis.meters import Holder, Meter
from collector.enedis.ordering import sge
from collector.enedis.settings import SgeSettings
from collector.model.calls import CallFailure
from collector.model.errors import UsageError
from collector.net.http import HttpTransport

PRM = "98800000000246"
_TEST_PLATFORM = "sge-homologation-ws.enedis.fr"


class _Case(NamedTuple):
    name: str
    data: Literal["load_curve", "index"]
    is_production: bool
    consents: bool
    expected: str


_CASES = (
    _Case("F375A-R1", "load_curve", is_production=False, consents=True, expected="SGT200"),
    _Case("F375A-NR1", "index", is_production=True, consents=False, expected="SGT566"),
)


class Played(NamedTuple):
    case: str
    sent_at: datetime
    answer: str
    verdict: str
    has_failed: bool


def require_test_platform(name: str, settings: SgeSettings) -> None:
    address = urlsplit(settings.url)
    host = (address.hostname or "").rstrip(".")
    if host.endswith(".enedis.fr") and host != _TEST_PLATFORM:
        raise UsageError(
            f"sources.{name}.url is SGE's production address, and test cases must not go there: "
            f'set url = "https://{_TEST_PLATFORM}{address.path}" for now.'
        )
    if settings.lacking:
        raise UsageError(f"The test cases need {', '.join(settings.lacking)} in sources.{name}.")


async def play(settings: SgeSettings, folder: Path) -> AsyncIterator[Played]:
    """Each request and its reply are saved in the folder, for Enedis's report."""
    transport = HttpTransport(settings)
    for number, case in enumerate(_CASES):
        await asyncio.sleep(number * settings.call_interval.total_seconds())
        consent = {"production": case.is_production, "consumption": not case.is_production}
        holder = Holder.model_validate({"name": "Homologation"} | consent)
        meter = Meter(prm=PRM, holders=(holder,), data=(case.data,))
        request, sent_at = sge.ask(settings, meter, consents=case.consents), datetime.now(UTC)
        (folder / f"{case.name}-request.xml").write_bytes(request.body or b"")
        try:
            reply = await transport.send(request)
            (folder / f"{case.name}-reply.xml").write_bytes(reply.body)
            code, answer = "SGT200", f"SGT200: accepted as request {sge.read_answer(reply)}"
        except CallFailure as failure:
            code, answer = failure.code, f"{failure.code}: {failure.text}"
        verdict = {
            case.expected: "as Enedis expects",
            sge.TECHNICAL_ERROR: "no failure, as Enedis then judges the request alone",
        }.get(code)
        expected = f"Enedis expects {case.expected}"
        yield Played(case.name, sent_at, answer, verdict or expected, has_failed=verdict is None)
