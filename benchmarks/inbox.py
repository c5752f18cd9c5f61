"""A poll of a large inbox in which nothing is new, beside a bare listing of it."""

import asyncio
import logging
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from benchmarks import history
from benchmarks.results import Result
from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.enedis.inbox.folders import LocalFolder
from collector.enedis.inbox.listing import list_inbox
from collector.enedis.settings import EnedisSettings
from collector.enedis.worker import EnedisWorker
from collector.files import importing
from collector.files.reading import FileReader
from collector.model.originals import IMPORT
from collector.model.time import floor, to_datetime, to_minute
from collector.monitor import logs
from collector.store.database import Database

_TARGET = 3.0

_HEAD = (
    "Identifiant PRM;Type de donnees;Grandeur physique;Grandeur metier;Unite;Pas en minutes\n"
    "{};Courbe de charge;Energie active;Consommation;W;5\n"
    "Horodate;Valeur\n"
)
# The rows that loading each file would have left.
_LOADED = """
WITH listed AS (
    SELECT path, version, convert_from(path, 'UTF8') AS name
    FROM unnest(%s::bytea[], %s::text[]) f (path, version)
), kept AS (
    INSERT INTO collector.originals (source, stated_at, file_name, digest, hints)
    SELECT 'sites', now(), name, sha256(path), '{}' FROM listed RETURNING id, file_name AS name
), documents AS (
    INSERT INTO collector.documents (original_id, is_ifj, failed, point, state)
    SELECT id, true, false, split_part(name, '_', 4), 'loaded' FROM kept
)
INSERT INTO collector.inbox_files (source, path, version, original_id, loaded_at)
SELECT 'sites', path, version, id, now() FROM listed JOIN kept USING (name)
"""


def run(files: int = 50_000, meters: int = 1000, rounds: int = 7) -> list[Result]:
    """The best of several rounds, in elapsed time, so that the database's share counts."""
    logs.configure(level=logging.WARNING)
    points = [str(30_000_000_000_000 + number) for number in range(meters)]
    with (
        history.scratch_server() as server,
        closing(Database(server.url())) as database,
        tempfile.TemporaryDirectory() as folder,
    ):
        inbox = Path(folder)
        for n in range(files):
            (inbox / f"ENEDIS_IFJ_M{n:07}_{points[n % meters]}_20260115103000.zip").touch()
        settings = _settings(inbox, points)
        worker = EnedisWorker("sites", Context(settings, database))
        worker.register()
        _import_values(database, points)
        source = settings.sources_of(EnedisSettings)["sites"]
        listed = list_inbox(LocalFolder(inbox), source, {}).new
        with database.transaction(None) as tx:
            tx.execute(_LOADED, ([f.path for f in listed], [f.version for f in listed]))
            tx.execute("ANALYZE")

        def poll() -> None:
            asyncio.run(worker.poll())

        first = _seconds(poll)
        trials = [(_seconds(poll), _seconds(lambda: _list(inbox))) for _ in range(rounds)]
        with database.transaction() as tx:
            [(loaded,)] = tx.execute("SELECT count(loaded_at) FROM collector.inbox_files")
        assert loaded == files, "a poll took some of the files for new ones"
    idle, bare = map(min, zip(*trials, strict=True))
    return [
        Result(f"An idle poll of {files:,} files for {meters:,} meters", idle, "s"),
        Result("  beside a bare listing with stat", idle / bare, "times", _TARGET),
        Result("  the first poll, which also reads the table of files", first / bare, "times"),
    ]


def _settings(inbox: Path, points: list[str]) -> Settings:
    holders = [{"name": "Example SA", "consumption": True, "production": False}]
    source = {
        "kind": "enedis-sge",
        "url": "http://127.0.0.1/never-called",
        "login": "name@example.org",
        "contract": "1",
        "inbox": str(inbox),
        "remove_after": "14d",
        "meters": [{"prm": point, "holders": holders} for point in points],
    }
    return Settings.model_validate(
        {"sources": {"sites": source}}, context={"kinds": PROVIDERS.kinds}
    )


def _import_values(database: Database, points: list[str]) -> None:
    """The last hour of each meter, as every poll looks for meters that have fallen silent."""
    now = datetime.now(UTC)
    ends = [to_datetime(floor(to_minute(now), 5) - 5 * back) for back in range(12, 0, -1)]
    rows = "".join(f"{end.isoformat()};1000\n" for end in ends)
    body = "".join(_HEAD.format(point) + rows for point in points).encode()
    contents = FileReader.of(PROVIDERS.readers(), Settings()).read("history.csv", body, now)
    with database.transaction(None) as tx:
        stored = importing.store(tx, IMPORT, body, contents)
    assert stored.tally.new == len(ends) * len(points), contents.detail


def _list(inbox: Path) -> None:
    with os.scandir(inbox) as entries:
        for entry in entries:
            entry.stat()


def _seconds(work: Callable[[], None]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
