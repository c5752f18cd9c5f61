"""Importing two years of one meter, and ten times that, beside a bare COPY of the same rows."""

import gzip
import random
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg

from benchmarks import history
from benchmarks.results import Result
from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.files import importing
from collector.files.reading import FileReader
from collector.model.batch import Batch
from collector.model.originals import IMPORT
from collector.model.time import PARIS, to_datetime
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres

_TARGET = 5.0

_SAMPLE = Path(__file__).parents[2] / "shared/samples/enedis/Enedis_SGE_HDM_A06NW11N.csv.gz"
_PRM = b"30001642617347"
_STEPS = 105_120
_HEAD = (
    "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
    "Grandeur metier;Etape metier;Unite;Pas en minutes\n"
    f"{_PRM.decode()};Courbe de charge;03/02/2020;02/02/2022;Energie active;Consommation;;;\n"
    "Horodate;Valeur\n"
)
# The same columns and key as ours, with no partitions.
_PLAIN = "CREATE TABLE plain (LIKE collector.value_rows INCLUDING ALL)"
_COPY = "COPY plain (series_id, ts, value, quality, receipt_id) FROM STDIN (FORMAT binary)"


def run(sizes: tuple[int, ...] = (1, 10), rounds: int = 3) -> list[Result]:
    """The best of several rounds, each into an empty database."""
    real = _SAMPLE.exists()
    text = gzip.decompress(_SAMPLE.read_bytes()) if real else _generate()
    results = []
    with history.scratch_server() as server:
        for size in sizes:
            meters = (text.replace(_PRM, b"%d" % (int(_PRM) + n)) for n in range(size))
            body = gzip.compress(b"\n".join(meters))
            trials = [_trial(server, f"import_{size}_{n}", body) for n in range(rounds)]
            seconds, copy_seconds = map(min, zip(*trials, strict=True))
            work = f"Importing {size * _STEPS:,} {'real' if real else 'generated'} values"
            results += [
                Result(work, seconds, "s"),
                Result("  beside a bare COPY", seconds / copy_seconds, "times", _TARGET),
            ]
    return results


def _trial(server: PrivatePostgres, name: str, body: bytes) -> tuple[float, float]:
    """From the file's bytes to the commit; and from rows that are ready in memory to the commit."""
    url = history.clone(server, "metering", name)
    with closing(Database(url)) as database:
        with database.transaction() as tx:
            tx.execute(_PLAIN)
        began = time.perf_counter()
        contents = FileReader.of(PROVIDERS.readers(), Settings()).read(
            "history.csv.gz", body, datetime.now(UTC)
        )
        with database.transaction(None) as tx:
            tally = importing.store(tx, IMPORT, body, contents).tally
        seconds = time.perf_counter() - began
    assert tally.new == len(contents.batch.curves) * _STEPS > 0, contents.detail
    return seconds, _bare_copy(url, contents.batch)


def _bare_copy(url: str, batch: Batch) -> float:
    rows = [
        (number, to_datetime(start), value, quality, 1)
        for number, curve in enumerate(batch)
        for start, (value, quality) in curve.readings.items()
    ]
    with psycopg.connect(url) as connection:
        began = time.perf_counter()
        with connection.cursor().copy(_COPY) as copy:
            copy.set_types(["int4", "timestamptz", "float8", "text", "int4"])
            for row in rows:
                copy.write_row(row)
        connection.commit()
        return time.perf_counter() - began


def _generate() -> bytes:
    """The shape of the sample: ten-minute steps, whole kilowatts, and a few empty cells."""
    chance, start = random.Random(0), datetime(2020, 2, 3, tzinfo=PARIS).astimezone(UTC)
    lines = (
        f"{(start + timedelta(minutes=10 * n)).astimezone(PARIS).isoformat()};"
        f"{'' if n % 4300 < 100 else 1000 * chance.randrange(100)}\n"
        for n in range(_STEPS)
    )
    return (_HEAD + "".join(lines)).encode()
