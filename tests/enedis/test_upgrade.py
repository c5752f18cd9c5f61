"""`replay` corrects the Enedis files that release 1.0.0 misread, or only stored.

The fixture is what 1.0.0 made of FILES. To record it again, with that release's command:
`python -m tests.enedis.test_upgrade PATH/TO/collector`.
"""

import gzip
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg

from collector.store.private.server import PrivatePostgres
from tests.support.commands import collector, write_settings
from tests.support.enedis_files import PRM, history_csv, r63_json, r64_json

DUMP = Path(__file__).with_name("misread_by_1.0.0.sql.gz")
LINKY = "09000000000001"
FILES = {
    "linky.csv": history_csv(
        "2026-01-15T00:00:00+01:00;1000",
        "2026-01-15T00:30:00+01:00;2000",
        "2026-01-15T01:00:00+01:00;3000",
    ).replace(PRM.encode(), LINKY.encode()),
    "ENEDIS_R63A_Q_20260116020000.json": r63_json(
        "2026-01-15 10:00:00;60000;R;PT5M;0", "2026-01-15 10:05:00;0;R;PT5M;0", flow="R63A"
    ),
    "ENEDIS_R63A_H_20260119020000.json": r63_json(
        "2026-01-15 10:00:00;60000;R;PT5M;0",
        "2026-01-15 10:05:00;58000;E;PT5M;0",
        flow="R63A",
        stage="BEST",
    ),
    "ENEDIS_R64A_Q_20260116020000.json": r64_json("2026-01-15 00:03:00;D;HPH;7000;0"),
}
VALUES = """
SELECT to_char(ts AT TIME ZONE 'UTC', 'HH24:MI'), value FROM metering.{}
WHERE point = %s ORDER BY ts
"""


def test_replay_corrects_what_the_first_release_stored(blank_url, tmp_path):
    def sql(statement, *arguments):
        with psycopg.connect(blank_url) as connection:
            return connection.execute(statement, arguments).fetchall()

    def curves():
        return [sql(VALUES.format("measurements"), point) for point in (LINKY, PRM)]

    with psycopg.connect(blank_url) as connection:
        connection.execute(gzip.decompress(DUMP.read_bytes()))
    assert curves() == [[("23:00", 1), ("23:30", 2), ("00:00", 3)], [("09:00", 60), ("09:05", 0)]]

    config = write_settings(tmp_path, blank_url)
    assert "Replayed 4 (4 loaded)" in collector("replay", config=config).stdout
    assert curves() == [[("22:30", 1), ("23:00", 2), ("23:30", 3)], [("09:00", 60), ("09:05", 58)]]
    assert ("09:05", 0) in sql(VALUES.format("all_measurements"), PRM)
    assert sql("SELECT time_class, value FROM metering.indexes") == [("HPH", 7)]

    corrected, revisions = curves(), sql("SELECT count(*) FROM metering.revisions")
    collector("replay", config=config)
    assert (curves(), sql("SELECT count(*) FROM metering.revisions")) == (corrected, revisions)


def record(command):
    with tempfile.TemporaryDirectory() as name, PrivatePostgres(Path(name)) as server:
        for file, body in FILES.items():
            Path(name, file).write_bytes(body)
        config = write_settings(Path(name), server.url())
        subprocess.run([command, "import", *FILES, "--config", config], cwd=name, check=True)
        dump = subprocess.check_output(
            ["pg_dump", "--inserts", "--no-owner", "--no-acl", "--no-comments", server.url()]
        )
    DUMP.write_bytes(gzip.compress(re.sub(rb"(?m)^\\(un)?restrict .*", b"", dump), mtime=0))


if __name__ == "__main__":
    record(sys.argv[1])
