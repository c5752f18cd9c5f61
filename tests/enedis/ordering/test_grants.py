"""Where tokens come from, and what happens when no new one can be had."""

import asyncio

import pytest

from collector.enedis.ordering import api
from collector.enedis.ordering.service import NoToken
from collector.enedis.settings import EnedisApiSettings
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Fault
from tests.support.enedis_source import client_credentials


def test_client_credentials_need_no_login_and_follow_the_addresses(rig):
    moved = {"url": f"{rig.url}/gone", "request_url": f"{rig.url}/v1/daily_metering_data_request"}
    worker = rig.start(**client_credentials(rig.url) | moved)
    assert rig.check()["login"].level == "ok"
    for _ in range(2):
        rig.collect()
        assert rig.problems() == ""
        rig.wait(days=7)
    assert rig.states("enedis_requests") == ["delivered"] * 2
    assert rig.simulator.call_counts["enedis_token"] == 2
    assert [job.name for job in worker.jobs()] == ["inbox", "requests"]
    assert "login_expiry" not in str(worker.status().gauges)


def test_trying_client_credentials_leaves_the_login_in_place(rig):
    rig.log_in()
    rig.start(**client_credentials(rig.url))
    assert rig.check()["login"].level == "ok"
    rig.start()
    assert rig.check()["login"].level == "ok"


def test_an_api_that_has_moved_names_the_setting_to_change(rig):
    rig.start(**client_credentials(rig.url) | {"token_url": f"{rig.url}/gone"})
    assert not rig.ask()
    assert "check `token_url`" in rig.problems()
    rig.start(**client_credentials(rig.url), request_url=f"{rig.url}/gone")
    assert rig.ask()
    assert "may have moved: check url and request_url" in rig.problems()


def test_refused_client_credentials_are_reported_until_a_reload_mends_them(rig):
    worker = rig.start(**client_credentials(rig.url), client_secret="a-wrong-secret")
    assert not rig.ask()
    assert "client_secret" in rig.problems()
    assert "enedis login" not in rig.problems()
    assert rig.gauge("credentials_refused") == 1
    assert worker.status().down_since
    rig.start(**client_credentials(rig.url))
    rig.collect()
    assert (rig.problems(), rig.gauge("credentials_refused")) == ("", 0)


def test_a_token_serves_until_it_expires_while_refreshes_fail_ever_more_rarely(rig):
    worker = rig.log_in()
    first = asyncio.run(worker.login.token())
    rig.wait(hours=3, minutes=10)
    rig.simulator.faults.queue("enedis_token", Fault.status(503), times=100)
    rig.collect()
    assert rig.states("enedis_requests") == ["delivered"]
    assert "Requests go on until 2026-01-15T13:32Z" in rig.problems()
    assert worker.status().down_since is None
    for _ in range(30):
        rig.wait(seconds=30)
        assert asyncio.run(worker.login.token()) == first
    assert rig.simulator.faults.fired["enedis_token", "503"] == 5
    rig.wait(minutes=5)
    with pytest.raises(NoToken, match="service_unavailable"):
        asyncio.run(worker.login.token())
    assert worker.status().down_since


def test_a_login_with_no_refresh_token_serves_while_it_lasts_and_says_so(rig):
    rig.simulator.enedis.gives_refresh_tokens = False
    rig.log_in()
    rig.wait(hours=3, minutes=20)
    rig.collect()
    assert 'lasts only until 2026-01-15T13:32Z: try grant = "client_credentials"' in rig.problems()
    assert rig.check()["login"].level == "warning"
    rig.wait(hours=1)
    assert not rig.ask()
    assert rig.gauge("credentials_refused") == 1
    assert rig.simulator.call_counts["enedis_token"] == 2


def test_a_login_belongs_to_its_hosts_and_one_from_release_1_0_0_is_kept():
    def owner(**changes):
        table = {"kind": "enedis", "client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}
        return api.client_of(EnedisApiSettings.model_validate(table | changes))

    assert owner() == owner(token_url="https://gw.prd.api.enedis.fr/v3/token") == "b4af796e4fb32676"
    others = dict.fromkeys(("url", "token_url", "request_url"), "https://example.org/x")
    assert owner() not in [owner(**{key: url}) for key, url in others.items()]
