"""Two daemons with nothing between them but PostgreSQL, directly and through PgBouncer."""

import signal
import threading
from contextlib import ExitStack, closing

import psycopg
import pytest

from collector.store import migrating
from collector.store.database import Database, DatabaseError
from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.pooler import pgbouncer
from tests.support.providers import ago, is_read, provider, published, soap, stored
from tests.support.rows import in_utc
from tests.support.values import curve, store


@pytest.fixture(params=["direct", "PgBouncer"])
def shared_url(request, blank_url, tmp_path):
    if request.param == "direct":
        yield blank_url
        return
    with pgbouncer(blank_url, tmp_path) as pooled:
        yield pooled


def test_replicas_migrate_once_share_the_quota_and_cover_for_each_other(
    tmp_path, shared_url, blank_url
):
    def sql(statement, *arguments):
        with psycopg.connect(blank_url, row_factory=in_utc) as connection:
            return connection.execute(statement, arguments or None).fetchall()

    def more_calls(count):
        before = simulator.call_counts["soap"]
        eventually(lambda: simulator.call_counts["soap"] >= before + count)

    with provider(5) as simulator, ExitStack() as stack:
        start, end = ago(hours=23), ago(minutes=15)
        source = soap(simulator, history="24h", call_timeout="2s")
        config = write_settings(tmp_path, shared_url, sources={"speed": source})
        first, second = (stack.enter_context(daemon(config, name)) for name in ("first", "second"))
        eventually(lambda: all("database answers" in p.log.read_text() for p in (first, second)))
        more_calls(8)
        assert simulator.quota_breaches == 0
        for frozen in (first, second):
            frozen.send_signal(signal.SIGSTOP)
            try:
                more_calls(4)
            finally:
                frozen.send_signal(signal.SIGCONT)
        first.kill()
        eventually(lambda: is_read(sql, end, 5))
        collector("compact", config=config)
    assert stored(sql, start, end) == published(simulator, start, end)
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    # A replica frozen between its last look at the clock and its send is late, and cannot know it.
    assert simulator.quota_breaches <= 2
    gaps = "SELECT started_at - lag(started_at) OVER (ORDER BY started_at) FROM metering.calls"
    assert min(gap.total_seconds() for (gap,) in sql(gaps)[1:]) >= 0.1
    assert "Traceback" not in first.log.read_text() + second.log.read_text()


def test_replica_frozen_in_a_transaction_loses_its_locks(database, sql):
    store(database, curve("2025-03-01T10:00", [1]))
    with pytest.raises(DatabaseError), database.transaction(timeout=2) as frozen:  # noqa: PT012
        frozen.execute("SELECT FROM collector.watermarks FOR UPDATE")
        store(database, curve("2025-03-01T10:00", [2]))
    assert sql("SELECT value FROM metering.measurements") == [(2,)]


def test_replica_frozen_in_a_copy_is_evicted(shared_url):
    def freeze():
        with database.transaction(timeout=2) as frozen:
            frozen.execute("SELECT FROM collector.watermarks FOR UPDATE")
            with frozen.cursor().copy("COPY collector.calls FROM STDIN"):
                assert database.evict_frozen() == 0
                other.start()
                assert eventually(database.evict_frozen) == 1
                other.join()

    with closing(Database(shared_url)) as database:
        migrating.migrate(database)
        store(database, curve("2025-03-01T10:00", [1]))
        other = threading.Thread(target=store, args=[database, curve("2025-03-01T10:00", [2])])
        with pytest.raises(DatabaseError):
            freeze()
        with database.transaction() as tx:
            assert tx.execute("SELECT value FROM metering.measurements").fetchall() == [(2,)]
