"""Any bytes give values or a typed refusal, and whatever they give can be stored."""

import json
from collections import Counter

import pytest

from collector.model.batch import Batch
from collector.model.calls import CallFailure
from collector.model.errors import Unreadable
from collector.net.http import Reply
from collector.net.oauth import read_token
from collector.parsing.json import parse_json
from collector.parsing.text import decode
from collector.rte.rest import reply as rest_reply
from tests.rte.rest.test_messages import api
from tests.rte.soap.test_messages import API
from tests.support.fuzz import damaged
from tests.support.replies import envelope, fault, period, report, series, speed, step
from tests.support.values import at, store

NOW = at("2025-03-01T12:00")
SOAP = envelope(
    report(series(period(step(1), step(3, quality="A05")), extra="<curveType>A01</curveType>"))
)
REST = speed(
    (0, "1.5", "A04"), (5, 2, "A05"), start_date="2025-03-01T10:00Z", end_date="2025-03-01T10:10Z"
)
REST = REST.replace(b'"status"', b'"update_date": "2025-03-01T11:00:00Z", "status"')
ERROR = {"error": "X", "error_details": {"transaction_id": "T", "service_point_codes": ["P"]}}
TOKEN = {"access_token": "abc", "expires_in": 7200, "refresh_token": "def"}


@pytest.mark.parametrize(
    ("body", "read"),
    [
        pytest.param(SOAP, lambda body, batch: API.read(Reply(200, body), batch), id="SOAP"),
        pytest.param(
            fault("SPEED_DATACPT_F08"),
            lambda body, batch: API.read(Reply(500, body), batch),
            id="SOAP fault",
        ),
        pytest.param(REST, lambda body, batch: api().read(Reply(200, body), batch), id="REST"),
        pytest.param(
            REST,
            lambda body, batch: rest_reply.read(parse_json(decode(body)), batch, "injected"),
            id="saved REST",
        ),
        pytest.param(
            json.dumps(TOKEN).encode(),
            lambda body, _: read_token(Reply(200, body), NOW),
            id="token",
        ),
    ],
)
def test_damaged_reply_gives_values_or_a_refusal(database, body, read):
    ends, shapes = Counter(), {}
    for mutant in damaged(body):
        batch = Batch(NOW)
        try:
            read(mutant, batch)
        except (CallFailure, Unreadable) as refusal:
            assert str(refusal).isprintable(), mutant  # noqa: PT017
            ends["refused"] += 1
        else:
            ends["read"] += 1
            shapes[repr([(curve.series, curve.readings) for curve in batch])] = batch
    assert min(ends["read"], ends["refused"]) > 10
    for batch in list(shapes.values())[:60]:
        tally = store(database, batch)[1]
        assert tally.new + tally.corrected + tally.unchanged + tally.overruled == len(batch)


def test_damaged_rest_error_is_still_a_refusal():
    for mutant in damaged(json.dumps(ERROR).encode()):
        with pytest.raises(CallFailure) as caught:
            api().read(Reply(400, mutant), Batch(NOW))
        assert str(caught.value).isprintable()
