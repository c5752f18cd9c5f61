"""From a login to rows, through the real commands and the real daemon."""

import gzip
import json
from datetime import timedelta

import httpx

from collector.simulator import CLIENT_SECRET, ENEDIS_KEY, EnedisRules, Fault, Simulator, serve
from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.enedis_files import PRM
from tests.support.enedis_source import OTHER_PRM, meter, source_table

TOKENS = "SELECT access_token, refresh_token FROM collector.enedis_logins"
OTHER_TABLES = """
SELECT format('%I.%I', schemaname, tablename) FROM pg_tables
WHERE schemaname = 'collector' AND tablename <> 'enedis_logins' AND tablename NOT LIKE 'value%'
"""


def test_login_request_delivery_and_logout_leak_no_secret(tmp_path, url, sql):
    inbox = tmp_path / "inbox"
    inbox.mkdir()
    (inbox / "key.txt").write_text(f"Our key: {ENEDIS_KEY.upper()}\n")
    simulator = Simulator(points=1, enedis=EnedisRules(inbox=inbox, delivery_delay=timedelta()))
    with serve(simulator) as server:
        quick = {"call_interval": "100ms", "poll_every": "200ms"}
        table = source_table(server.url, inbox) | quick | {"meters": [meter(), meter(OTHER_PRM)]}
        config = write_settings(tmp_path, url, sources={"sites": table})
        said = []

        def run(*arguments, **options):
            result = collector(*arguments, config=config, **options)
            said.append(result.stdout + result.stderr)
            return said[-1]

        address = next(w for w in run("enedis", "login", input="").split() if "authorize" in w)
        redirected = httpx.get(address, trust_env=False).headers["location"]
        run("enedis", "login", "--source", "sites", input=redirected)
        secrets = {CLIENT_SECRET, ENEDIS_KEY, redirected.partition("=")[2], *sql(TOKENS)[0]}
        simulator.faults.queue("enedis", Fault.expire_tokens())
        assert "is pending" in run("enedis", "request", "--point", PRM)

        with daemon(config) as process:
            delivered = "SELECT 1 FROM metering.enedis_requests WHERE state = 'delivered'"
            eventually(lambda: len(sql(delivered)) == 2)
        assert process.returncode == 0
        assert run("enedis", "request").count("already pending") == 2
        [status] = json.loads(run("status", "--json"))["sources"]
        secrets |= {*sql(TOKENS)[0]}
        assert "logged out" in run("enedis", "logout")
        assert "not logged in" in run("enedis", "request", expect=1)

    assert sql("SELECT point, count(*) FROM metering.measurements GROUP BY 1 ORDER BY 1") == [
        (PRM, 3 * 288),
        (OTHER_PRM, 3 * 288),
    ]
    [problem] = status["problems"]
    assert "key.txt is unreadable: it holds one of this source's secrets" in problem
    tables = [sql(f"SELECT t::text FROM {table} t") for (table,) in sql(OTHER_TABLES)]
    bodies = [gzip.decompress(body) for (body,) in sql("SELECT body FROM collector.originals")]
    everything = repr([said, process.log.read_text(), tables, bodies]).lower()
    assert len(secrets) == 7
    assert [secret for secret in secrets if secret.lower() in everything] == []
