"""docs/operating.md, followed word for word in a temporary folder."""

import re
from urllib.parse import quote

import psycopg
import pytest

from collector.simulator import CLIENT_SECRET
from tests.support import manual
from tests.support.commands import eventually, get
from tests.support.machine import PASSWORD, copy, machine
from tests.support.programs import program
from tests.support.providers import provider
from tests.support.services import Systemd

_CONTENTS = (
    "SELECT count(*), md5(string_agg(m::text, '' ORDER BY point, product, ts)) "
    "FROM metering.measurements m WHERE received_at <= '{}'"
)


class Operator:
    def __init__(self, host):
        self.host, self.systemd, self._checkout = host, Systemd(host), host.root / "checkout"
        for name in ("pyproject.toml", "constraints.txt", "README.md", "collector", "migrations"):
            copy(name, self._checkout / name)
        for name in ("deploy/systemd", "deploy/prometheus"):
            copy(name, self._checkout / name)
            for file in (self._checkout / name).iterdir():
                file.write_text(host.localise(file.read_text()))
        # The settings leave the port at its default, which another test may be using.
        host.words["[sources.speed]"] = f'[http]\nlisten = "127.0.0.1:{host.port}"\n[sources.speed]'

    def follow(self, heading, typed=""):
        """Run a section's commands, but for those that would change the real machine."""
        output = ""
        for block in manual.blocks("operating.md", "sh", heading):
            script = re.sub(r"(?m)^(apt-get|useradd) .*", "", self.host.localise(block))
            for index, part in enumerate(re.split(r"(?m)^systemctl (.*)", script)):
                if index % 2:
                    self.systemd.systemctl(part)
                else:
                    output += self.host.shell(part, self._checkout, f"{typed}\n")
        return output

    def ask(self, query):
        script = "PGTZ=UTC collector pg psql -qAt -v ON_ERROR_STOP=1 -f -"
        return self.host.shell(script, self._checkout, query).strip()

    def sees_calls_answered(self):
        def answered():
            metrics = get(self.host.port, "/metrics")[1]
            return re.search(r'calls_total\{outcome="(ok|empty)",source="speed"\} [1-9]', metrics)

        return eventually(answered)


@pytest.mark.timeout(600)
def test_the_operators_page_leads_to_a_scraped_daemon_whose_data_survives_each_procedure():
    program("prometheus")
    with provider() as simulator, machine(simulator) as host:
        operator = Operator(host)
        assert "speed (rte-soap)" in operator.follow("Install", typed=CLIENT_SECRET)
        operator.follow("Monitor")
        prometheus = operator.systemd.prometheus
        eventually(lambda: prometheus.query('collector_values_total{result="new"} > 0'))
        eventually(lambda: "Completeness" in get(host.port, "/")[1])

        # What a later call brought again would have a later time of receipt.
        contents = _CONTENTS.format(
            operator.ask("SELECT max(received_at) FROM metering.measurements")
        )
        before = operator.ask(contents)
        assert int(before.split("|")[0]) > 0
        operator.follow("Back up")
        operator.ask("TRUNCATE collector.value_rows")
        operator.follow("Restore")
        assert operator.ask(f"SET ROLE metering_reader; {contents}") == before

        operator.follow("Upgrade")
        server = host.postgres()
        host.words["<the server>"] = quote(str(server), safe="")
        [statements] = manual.blocks("operating.md", "sql", "Move to a server")
        statements = statements.replace("<a password>", PASSWORD.replace("'", "''"))
        host.shell(f"psql -h {server} -U postgres -v ON_ERROR_STOP=1", server, statements)
        operator.follow("Move to a server", typed=PASSWORD)
        with psycopg.connect(host=str(server), user="postgres", dbname="metering") as moved:
            moved.execute("SET ROLE metering_reader; SET TimeZone = UTC")
            assert "{}|{}".format(*moved.execute(contents).fetchone()) == before

        (host.root / "etc/collector/client.secret").write_text("revoked")
        operator.follow("Rotate a secret", typed=CLIENT_SECRET)
        operator.sees_calls_answered()
        assert "cause" in operator.follow("After an outage")
        assert not (host.root / "var/lib/collector/postgres/data/postmaster.pid").exists()
        assert simulator.quota_breaches == 0
