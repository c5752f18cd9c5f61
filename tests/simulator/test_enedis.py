import json
from datetime import datetime, timedelta
from io import BytesIO
from urllib.parse import urlencode
from zipfile import ZipFile

import jmespath
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from collector.simulator import (
    CLIENT_ID,
    CLIENT_SECRET,
    ENEDIS_KEY,
    IFJ_MAPPING,
    REDIRECT_URI,
    EnedisRules,
    Simulator,
)
from tests.simulator.callers import FORM, HOUR, MINUTE, NOW

PRM = "30000000000001"
CALLBACK = urlencode({"redirect_uri": REDIRECT_URI})


def holders(production="true", consumption="true"):
    holder = {"production_agreement": production, "consumption_agreement": consumption}
    return {"holder_agreement_declaration": [{"holder_name": "Example SA", **holder}]}


class Customer:
    def __init__(self, inbox):
        self.now = NOW
        self.inbox = inbox
        self.simulator = Simulator(lambda: self.now, enedis=EnedisRules(inbox))
        url = f"/v1/oauth2/authorize?client_id={CLIENT_ID}&response_type=code&user_type=both"
        location = self.simulator.handle("GET", f"{url}&{CALLBACK}", {}).headers["Location"]
        self.code = location.removeprefix(f"{REDIRECT_URI}?code=")
        self.tokens = self.grant(grant_type="authorization_code", code=self.code)

    def grant(self, query=CALLBACK, **form):
        body = urlencode({"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, **form}).encode()
        response = self.simulator.handle("POST", f"/v1/oauth2/token?{query}", FORM, body)
        return json.loads(response.body)

    def refresh(self, query=CALLBACK):
        token = self.tokens["refresh_token"]
        return self.grant(query, grant_type="refresh_token", refresh_token=token)

    def ask(self, **changes):
        flags = "production consumption load_curve index dynamic_tarification_parameters"
        body = {"usage_point_Id": PRM, "contact_canal_id": "1", **holders()}
        body |= dict.fromkeys(flags.split(), "true") | changes
        response = self.simulator.handle(
            "POST",
            "/v1/daily_metering_data_request",
            {"Authorization": f"Bearer {self.tokens['access_token']}"},
            json.dumps(body).encode(),
        )
        return json.loads(response.body)

    def documents(self):
        self.now += 2 * MINUTE
        self.simulator.deliver()
        return {path.name: decrypt(path.read_bytes()) for path in self.inbox.iterdir()}


def decrypt(data):
    cipher = Cipher(algorithms.AES(bytes.fromhex(ENEDIS_KEY)), modes.CBC(data[:16]))
    padded = cipher.decryptor().update(data[16:])
    with ZipFile(BytesIO(padded[: -padded[-1]])) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


@pytest.fixture
def customer(tmp_path):
    return Customer(tmp_path)


def test_code_and_refresh_token_work_once(customer):
    reused = customer.grant(grant_type="authorization_code", code=customer.code)
    assert reused["error"] == "invalid_grant"
    assert customer.refresh(query="")["error"] == "Invalid_request"
    assert customer.refresh()["refresh_token"] != customer.tokens["refresh_token"]
    assert customer.refresh()["error"] == "invalid_grant"


def test_tokens_lapse(customer):
    customer.now += 4 * HOUR
    assert customer.ask()["error"] == "unauthorized_user"
    customer.tokens = customer.refresh()
    assert "request_Id" in customer.ask()
    customer.now += timedelta(days=6)
    assert customer.refresh()["error"] == "invalid_grant"


def test_revoked_token_is_refused(customer):
    body = f"token={customer.tokens['access_token']}&token_type_hint=access_token".encode()
    assert customer.simulator.handle("POST", "/v1/oauth2/revoke", FORM, body).status == 200
    assert customer.ask()["error"] == "unauthorized_user"


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"index": True}, "Invalid_request"),
        ({"usage_point_id": PRM}, "Invalid_request"),
        ({"holder_agreement_declaration": []}, "Invalid_request"),
        (holders(production="yes"), "Invalid_request"),
        ({"production": "false", "consumption": "false"}, "ADAM-ERR0116"),
        (holders(production="false"), "ADAM-ERR0117"),
        (holders(consumption="false"), "ADAM-ERR0118"),
    ],
)
def test_bad_request_gets_its_error(customer, changes, error):
    assert customer.ask(**changes)["error"] == error


def test_identical_request_waits_thirty_minutes(customer):
    first = customer.ask()["request_Id"]
    customer.now += 29 * MINUTE
    assert customer.ask()["error"] == "ADAM-ERR0110"
    customer.now += MINUTE
    assert customer.ask()["request_Id"] != first


def test_meter_can_be_made_ineligible(customer):
    customer.simulator.enedis.refusals[PRM] = "ADAM-ERR0023"
    assert customer.ask()["error"] == "ADAM-ERR0023"


def test_delivery_comes_later_and_its_mapping_reads_24_hours(customer):
    request_id = customer.ask()["request_Id"]
    assert not any(customer.inbox.iterdir())
    document = customer.documents()[f"ENEDIS_IFJ_{request_id}_{PRM}_20260310120200.zip"]
    step = timedelta(seconds=jmespath.search(IFJ_MAPPING["step_seconds"], document))
    values = {
        (product, datetime.fromisoformat(point["time"]) - step): point["value"]
        for product, path in IFJ_MAPPING["curves"].items()
        for point in jmespath.search(path, document)
    }
    rows = customer.simulator.sites.rows(PRM, NOW - 24 * HOUR, NOW)
    assert values == {(row.product, row.ts): row.value for row in rows}
    assert len(values) == 5 * 288
    assert "made-up" in document["avertissement"]
    assert {"index", "parametresTarifaires"} <= document.keys()


def test_document_holds_only_what_was_asked_for(customer):
    customer.ask(production="false", index="false")
    (document,) = customer.documents().values()
    assert [curve["sens"] for curve in document["courbes"]] == ["CONS"]
    assert "index" not in document


@pytest.mark.parametrize(
    ("status", "expected"), [("PARTIEL", [["PARTIEL", 288]]), ("ECHEC", [["ECHEC", 0]]), (None, [])]
)
def test_accepted_request_may_bring_little_or_nothing(customer, status, expected):
    customer.simulator.enedis.statuses[PRM] = status
    assert "request_Id" in customer.ask()
    summary = "[etat.code, length(courbes[].points[] || `[]`)]"
    assert [jmespath.search(summary, found) for found in customer.documents().values()] == expected
