"""SOAP and REST replies, written out by hand so that each can be bent in one way."""

import json

from tests.support.values import POINT

ACTIVE, REACTIVE = "8716867000016", "8716867000023"


def step(position, injected="0", withdrawn="1", quality="A04"):
    sides = "".join(
        f"<{side}_Quantity.quantity>{value}</{side}_Quantity.quantity>"
        + (f"<{side}_Quantity.quality>{quality}</{side}_Quantity.quality>" if quality else "")
        for side, value in (("in", injected), ("out", withdrawn))
    )
    return f"<Point><position>{position}</position>{sides}</Point>"


def period(*steps, start="2025-03-01T10:00Z", end="2025-03-01T10:30Z", resolution="PT1M"):
    return (
        f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{''.join(steps)}</Period>"
    )


def series(*periods, point=POINT, product=ACTIVE, unit="KWT", extra=""):
    return (
        f"<TimeSeries><product>{product}</product><measure_Unit.name>{unit}</measure_Unit.name>"
        f"{extra}<marketEvaluationPoint.mRID>{point}</marketEvaluationPoint.mRID>"
        f"{''.join(periods)}</TimeSeries>"
    )


def report(*parts, created="2025-03-01T11:00:00Z"):
    return (
        "<EnergyAccount_MarketDocument"
        ' xmlns="urn:iec62325.351:tc57wg16:451-4:energyaccountdocument:4:0">'
        f"<createdDateTime>{created}</createdDateTime>{''.join(parts)}</EnergyAccount_MarketDocument>"
    )


def envelope(content):
    return (
        '<e:Envelope xmlns:e="http://www.w3.org/2003/05/soap-envelope">'
        f"<e:Body>{content}</e:Body></e:Envelope>"
    ).encode()


def fault(code, text="No."):
    return envelope(
        f"<e:Fault><e:Code><e:Value>e:Sender</e:Value><e:Subcode><e:Value>{code}</e:Value>"
        f"</e:Subcode></e:Code><e:Reason><e:Text>{text}</e:Text></e:Reason>"
        "<e:Detail><Text>Id-42</Text></e:Detail></e:Fault>"
    )


def speed(*values, product="active_power_out", unit="KW", **entry):
    """A REST reply. Each value is (minutes after 10:00, quantity, status)."""
    listed = [
        {"date": f"2025-03-01T10:{minute:02}:00Z", "quantity": quantity, "status": status}
        for minute, quantity, status in values
    ]
    head = {"market_evaluation_point_id": POINT, "product": product, "measure_unit_name": unit}
    return json.dumps({"speed": [head | {"values": listed} | entry]}).encode()
