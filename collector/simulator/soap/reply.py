"""Write energy account documents and faults, as plain strings for speed."""

from collections.abc import Iterable, Iterator
from html import escape

from collector.simulator.messages import Call, Response
from collector.simulator.soap.request import StatusRequest
from collector.simulator.soap.rules import (
    ACTIVE,
    FAULT_TEXTS,
    REACTIVE,
    RTE_EIC,
    SOAP_1_1,
    SOAP_1_2,
)
from collector.simulator.times import minute_text, second_text
from collector.simulator.world import Meter, Reading

_NS = "urn:iec62325.351:tc57wg16:451-4:energyaccountdocument:4:0"


def time_series(
    meters: Iterable[Meter],
    products: Iterable[str],
    steps: range,
    at: float,
    *,
    relapse: bool = False,
    placeholders: bool = False,
) -> Iterator[str]:
    """One series per point and product that has something published."""
    for meter in meters:
        readings = meter.readings(steps, at, relapse=relapse, placeholders=placeholders)
        runs = _runs(readings, steps.step)
        for product in products:
            if not runs or (product == REACTIVE and not meter.reactive):
                continue
            unit, column = ("KWT", 0) if product == ACTIVE else ("KVR", 2)
            periods = "".join(_period(run, steps.step, column) for run in runs)
            yield (
                f"<TimeSeries><mRID>1</mRID><businessType>A64</businessType>"
                f"<product>{product}</product><objectAggregation>A02</objectAggregation>"
                f"{_coded('area_Domain', '10YFR-RTE------C')}"
                f"<measure_Unit.name>{unit}</measure_Unit.name>"
                f"{_coded('marketEvaluationPoint', meter.code)}{periods}</TimeSeries>\n"
            )


def data_reply(
    call: Call, query: StatusRequest, steps: range, series: Iterable[str], legacy: bool
) -> Response:
    head = (
        f'<EnergyAccount_MarketDocument xmlns="{_NS}"><mRID>{call.id}</mRID>'
        "<revisionNumber>1</revisionNumber><type>A45</type>"
        "<docStatus><value>A02</value></docStatus>"
        "<process.processType>A05</process.processType>"
        "<process.classificationType>A01</process.classificationType>"
        f"{_party('sender', RTE_EIC, 'A09')}{_party('receiver', query.sender, query.role)}"
        f"<createdDateTime>{second_text(int(call.at.timestamp()))}</createdDateTime>"
        f"<period.timeInterval>{_interval(steps.start, steps.stop)}</period.timeInterval>\n"
    )
    return _envelope(200, "".join([head, *series, "</EnergyAccount_MarketDocument>"]), legacy)


def fault_reply(call: Call, status: int, code: str) -> Response:
    text = FAULT_TEXTS.get(code, "The call was refused.")
    return _envelope(
        status,
        "<env:Fault><env:Code><env:Value>env:Sender</env:Value>"
        f"<env:Subcode><env:Value>{escape(code)}</env:Value></env:Subcode></env:Code>"
        f'<env:Reason><env:Text xml:lang="en">{text}</env:Text></env:Reason>'
        f"<env:Detail><Text>{call.id}</Text></env:Detail></env:Fault>",
        legacy=False,
    )


def _envelope(status: int, content: str, legacy: bool) -> Response:
    namespace = SOAP_1_1 if legacy else SOAP_1_2
    content_type = 'text/xml; charset="utf-8"' if legacy else "application/soap+xml"
    body = f'<env:Envelope xmlns:env="{namespace}"><env:Body>{content}</env:Body></env:Envelope>'
    return Response(status, {"Content-Type": content_type}, body.encode())


def _runs(readings: Iterable[Reading], size: int) -> list[list[Reading]]:
    """Positions rise one by one, so a hole in a curve starts a new Period."""
    runs: list[list[Reading]] = []
    expected = None
    for reading in readings:
        if reading[0] != expected:
            runs.append([])
        runs[-1].append(reading)
        expected = reading[0] + size
    return runs


def _period(run: list[Reading], size: int, column: int) -> str:
    points = [
        f"<Point><position>{position}</position>"
        f"<in_Quantity.quantity>{powers[column]}</in_Quantity.quantity>"
        f"<in_Quantity.quality>{quality}</in_Quantity.quality>"
        f"<out_Quantity.quantity>{powers[column + 1]}</out_Quantity.quantity>"
        f"<out_Quantity.quality>{quality}</out_Quantity.quality></Point>"
        for position, (_, _, quality, powers) in enumerate(run, 1)
    ]
    return (
        f"<Period><timeInterval>{_interval(run[0][0], run[-1][0] + size)}</timeInterval>"
        f"<resolution>PT{size}M</resolution>{''.join(points)}</Period>"
    )


def _interval(start: int, end: int) -> str:
    return f"<start>{minute_text(start)}</start><end>{minute_text(end)}</end>"


def _coded(name: str, eic: str) -> str:
    return f'<{name}.mRID codingScheme="A01">{eic}</{name}.mRID>'


def _party(side: str, eic: str, role: str) -> str:
    name = f"{side}_MarketParticipant"
    return f"{_coded(name, eic)}<{name}.marketRole.type>{role}</{name}.marketRole.type>"
