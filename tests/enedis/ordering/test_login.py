import asyncio

import pytest

from collector.enedis.ordering.api import code_in
from collector.enedis.ordering.service import NoToken
from collector.enedis.store import logins
from collector.model.errors import CollectorError, UsageError
from collector.simulator import CLIENT_ID, Fault
from collector.store.database import DatabaseDown


def token(worker, **options):
    return asyncio.run(worker.login.token(**options))


def refreshes(rig):
    """The first two calls are the login's."""
    return rig.simulator.call_counts["enedis_token"] - 2


@pytest.mark.parametrize(
    "pasted", ["a+b=", " 'https://example.org/cb?x=1&code=a+b%3D#top'\n", "code=a%2Bb="]
)
def test_the_code_is_taken_bare_or_from_the_address(pasted):
    assert code_in(pasted) == "a+b="


@pytest.mark.parametrize("pasted", ["", "https://example.org/cb", "https://x/?error=access_denied"])
def test_an_address_without_a_code_is_refused(pasted):
    with pytest.raises(UsageError):
        code_in(pasted)


def test_a_stale_code_is_explained_and_leaves_the_login_as_it_was(rig):
    worker = rig.log_in()
    before = token(worker)
    with pytest.raises(CollectorError, match="A code works once"):
        asyncio.run(worker.login.begin("stale"))
    assert token(worker) == before


def test_an_idle_login_outlives_its_six_days_across_restarts(rig):
    rig.log_in()
    for _ in range(8):
        rig.wait(hours=25)
        worker = rig.start()
        asyncio.run(worker.login.keep_alive())
        asyncio.run(worker.login.keep_alive())
    assert refreshes(rig) == 8
    rig.collect()
    assert rig.problems() == ""


def test_two_replicas_spend_a_refresh_token_once(rig):
    replicas = [rig.log_in(call_timeout="1h"), rig.start(call_timeout="1h")]
    rig.wait(hours=4)

    async def both():
        return await asyncio.gather(*(worker.login.token(wait=True) for worker in replicas))

    first, second = asyncio.run(both())
    assert first == second
    assert refreshes(rig) == 1


def test_a_new_pair_survives_a_database_outage(rig, monkeypatch):
    worker = rig.log_in()
    rig.wait(hours=4)

    def down(*_):
        raise DatabaseDown("down")

    with monkeypatch.context() as patch:
        patch.setattr(logins, "rotate", down)
        with pytest.raises(DatabaseDown):
            token(worker)
    assert token(worker) == token(rig.start())
    assert refreshes(rig) == 1


def test_a_failed_refresh_is_tried_again_after_a_pause(rig):
    rig.log_in()
    rig.wait(hours=4)
    rig.simulator.faults.queue("enedis_token", Fault.status(503))
    assert [rig.ask(), rig.ask()] == [False, False]
    assert "service_unavailable" in rig.problems()
    assert refreshes(rig) == 1
    rig.wait(seconds=10)
    rig.collect()
    assert rig.problems() == ""


def test_a_login_about_to_lapse_is_announced_and_a_lapsed_one_says_what_to_do(rig):
    rig.log_in()
    rig.wait(days=4, minutes=1)
    assert "The login lapses at 2026-01-21T10:02Z" in rig.problems()
    rig.wait(days=2)
    assert not rig.ask()
    assert "collector enedis login --source sites" in rig.problems()
    assert rig.gauge("credentials_refused") == 1
    assert rig.check()["login"].level == "failed"
    assert rig.sql("SELECT outcome FROM metering.calls") == [("unauthorized",)]
    rig.log_in()
    assert rig.ask()


def test_a_mended_secret_needs_only_a_restart(rig):
    rig.log_in()
    rig.simulator.clients[CLIENT_ID].secret = "rotated-secret"
    assert "client_secret" in rig.check()["login"].text
    rig.start(client_secret="rotated-secret")
    assert rig.check()["login"].level == "ok"


def test_tokens_are_not_sent_for_another_application(rig):
    rig.log_in()
    with pytest.raises(NoToken, match="not logged in"):
        token(rig.start(client_id="another"))


def test_logout_revokes_the_tokens_and_keeps_them_until_it_has(rig):
    worker = rig.log_in()
    kept = rig.sql("SELECT row_to_json(l)::text FROM collector.enedis_logins l")[0][0]
    rig.simulator.faults.queue("enedis_token", Fault.status(500))
    with pytest.raises(CollectorError, match="The login is kept"):
        asyncio.run(worker.login.end())
    assert asyncio.run(worker.login.end())
    assert not asyncio.run(worker.login.end())
    assert rig.gauge("enedis_login_expiry_timestamp_seconds") == 0

    # Someone who copied them can neither ask nor refresh.
    rig.sql(
        "INSERT INTO collector.enedis_logins "
        "SELECT * FROM json_populate_record(NULL::collector.enedis_logins, %s)",
        kept,
    )
    assert [rig.ask(), rig.ask()] == [True, False]
    assert rig.sql("SELECT DISTINCT outcome FROM metering.calls") == [("unauthorized",)]


def test_the_reader_sees_requests_and_documents_but_no_token(rig):
    rig.log_in()
    rig.collect()
    with rig.database.transaction() as tx:
        tx.execute("SET LOCAL ROLE metering_reader")
        joined = "SELECT FROM metering.documents JOIN metering.enedis_requests USING (request_id)"
        assert tx.execute(joined).rowcount == 1
    with pytest.raises(CollectorError, match="permission denied"):
        rig.sql("SET LOCAL ROLE metering_reader; SELECT * FROM collector.enedis_logins")
