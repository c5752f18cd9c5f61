"""A bare client of the simulator, on a clock that the test moves."""

import json
from base64 import b64encode
from datetime import UTC, datetime, timedelta

from lxml import etree

from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator

NOW = datetime(2026, 3, 10, 12, tzinfo=UTC)
MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
POINT = "marketEvaluationPoint.mRID"


def stamp(minutes):
    return f"{NOW + minutes * MINUTE:%Y-%m-%dT%H:%MZ}"


def window(start=-90, end=-60):
    return [("StartTime", stamp(start)), ("EndTime", stamp(end))]


def basic(client_id=CLIENT_ID, secret=CLIENT_SECRET):
    return {"Authorization": "Basic " + b64encode(f"{client_id}:{secret}".encode()).decode()}


def status_request(attributes, mrid="1", prefix="soapenv"):
    components = "".join(
        f"<AttributeInstanceComponent><attribute>{name}</attribute>"
        f"<attributeValue>{value}</attributeValue></AttributeInstanceComponent>"
        for name, value in attributes or [("", "")]
    )
    parties = "".join(
        f'<{side}_MarketParticipant.mRID codingScheme="A01">{eic}</{side}_MarketParticipant.mRID>'
        f"<{side}_MarketParticipant.marketRole.type>{role}"
        f"</{side}_MarketParticipant.marketRole.type>"
        for side, eic, role in [
            ("sender", "17X100000000001V", "A33"),
            ("receiver", "10XFR-RTE------Q", "A09"),
        ]
    )
    return (
        f'<{prefix}:Envelope xmlns:{prefix}="http://www.w3.org/2003/05/soap-envelope">'
        f"<{prefix}:Body><StatusRequest_MarketDocument "
        'xmlns="urn:iec62325.351:tc57wg16:451-5:statusrequestdocument:4:0">'
        f"<mRID>{mrid}</mRID><type>A59</type>{parties}"
        f"<createdDateTime>2026-03-10T12:00:00Z</createdDateTime>{components}"
        f"</StatusRequest_MarketDocument></{prefix}:Body></{prefix}:Envelope>"
    ).encode()


def fault_of(response):
    return etree.fromstring(response.body).findtext(".//{*}Subcode/{*}Value")


def soap_values(response):
    values = {}
    for series in etree.fromstring(response.body).iter("{*}TimeSeries"):
        point = series.findtext("{*}" + POINT)
        kind = {"KWT": "active", "KVR": "reactive"}[series.findtext("{*}measure_Unit.name")]
        for step in series.iter("{*}Point"):
            period = step.getparent()
            start = datetime.fromisoformat(period.findtext(".//{*}start"))
            size = int(period.findtext("{*}resolution")[2:-1]) * MINUTE
            ts = start + (int(step.findtext("{*}position")) - 1) * size
            for side, direction in [("in", "injected"), ("out", "withdrawn")]:
                quality = step.findtext(f"{{*}}{side}_Quantity.quality")
                value = float(step.findtext(f"{{*}}{side}_Quantity.quantity"))
                key = point, f"{kind}_{direction}", ts
                values[key] = None if quality == "A02" else value, quality
    return values


def keyed(rows):
    return {(row.point, row.product, row.ts): (row.value, row.quality) for row in rows}


class Caller:
    def __init__(self, quota=timedelta(0), **settings):
        self.now = NOW
        self.simulator = Simulator(lambda: self.now, quota=quota, **settings)
        self.world = self.simulator.world
        self.log_in()

    def ask_token(self, *credentials):
        headers = basic(*credentials) | FORM
        return self.simulator.handle(
            "POST", "/token/oauth/", headers, b"grant_type=client_credentials"
        )

    def log_in(self, *credentials):
        token = json.loads(self.ask_token(*credentials).body)["access_token"]
        self.bearer = {"Authorization": f"Bearer {token}"}

    def post(self, body, path="/soap", content_type="application/soap+xml; charset=utf-8"):
        return self.simulator.handle(
            "POST", path, self.bearer | {"Content-Type": content_type}, body
        )

    def soap(self, *attributes):
        return self.post(status_request(attributes))

    def rest(self, query, path="/rest/speed/PT1M", accept="application/json"):
        headers = self.bearer | ({"Accept": accept} if accept else {})
        return self.simulator.handle("GET", f"{path}?{query}", headers)
