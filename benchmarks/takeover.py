"""How long collection pauses when one of two replicas is frozen or killed.

Two real daemons work through a backlog, so that a signal often lands in the middle of a reply.
"""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from signal import SIGCONT, SIGKILL, SIGSTOP
from tempfile import TemporaryDirectory

from benchmarks import history
from benchmarks.results import Result
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator, serve
from collector.store.database import Transaction

_INTERVAL, _TIMEOUT = 1, 3
_SETTINGS = f"""
database.url = "{{url}}"
http.listen = "127.0.0.1:0"

[sources.speed]
kind = "rte-soap"
url = "{{provider}}/soap"
client_id = "{CLIENT_ID}"
client_secret = "{CLIENT_SECRET}"
sender_eic = "17X100000000001V"
points = {{points}}
call_interval = "{_INTERVAL}s"
call_timeout = "{_TIMEOUT}s"
"""


def run(rounds: int = 10) -> list[Result]:
    simulator = Simulator(points=1000, quota=timedelta(seconds=_INTERVAL))
    with (
        history.scratch_server() as server,
        serve(simulator) as provider,
        TemporaryDirectory() as folder,
        Transaction.connect(server.url(), autocommit=True) as database,
    ):
        config, points = Path(folder) / "config.toml", list(simulator.world.points)
        config.write_text(_SETTINGS.format(url=server.url(), provider=provider.url, points=points))
        chance, pauses = Random(0), defaultdict(list)
        for _ in range(rounds):
            with _replica(config) as first, _replica(config) as second:
                blows = [(first, SIGSTOP), (second, SIGSTOP)] * 2 + [(first, SIGKILL)]
                for victim, blow in blows:
                    _wait_for_a_call(simulator)
                    time.sleep(chance.uniform(0, 0.3))
                    victim.send_signal(blow)
                    pauses[blow].append(_until_a_new_call_is_stored(database))
                    victim.send_signal(SIGCONT)
    bound = _TIMEOUT + 2 * _INTERVAL
    return [
        Result("Longest pause after a kill", max(pauses[SIGKILL]) / bound, "times the bound", 1),
        Result("Longest pause after a freeze", max(pauses[SIGSTOP]) / bound, "times the bound", 1),
        Result("  freezes in mid-call", sum(p > _TIMEOUT for p in pauses[SIGSTOP]), "", at_least=1),
        Result("Calls over the quota", simulator.quota_breaches, "", 0),
    ]


@contextmanager
def _replica(config: Path) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "collector", "run", "--config", str(config)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            assert process.stdout
            assert any(b"the database answers" in line for line in process.stdout)
            yield process
        finally:
            process.kill()


def _wait_for_a_call(simulator: Simulator) -> None:
    before = simulator.call_counts["soap"]
    while simulator.call_counts["soap"] == before:
        time.sleep(0.005)


def _until_a_new_call_is_stored(database: Transaction) -> float:
    began = datetime.now(UTC)
    while not database.execute(
        "SELECT FROM metering.calls WHERE started_at > %s", [began]
    ).rowcount:
        time.sleep(0.02)
    return (datetime.now(UTC) - began).total_seconds()
