"""What each release stored opens, whole, in this one. `record.py` makes the fixtures."""

import gzip
import json

import psycopg
import pytest

from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.providers import provider, soap
from tests.system.release.record import FOLDER, answers, migrations

RELEASES = sorted(path.stem for path in FOLDER.glob("*.json"))


def recorded(release):
    return json.loads((FOLDER / f"{release}.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_released_migration_is_never_edited(release):
    released = recorded(release)["migrations"]
    revisions = {name[:4] for name in released}
    assert {
        name: digest for name, digest in migrations().items() if name[:4] in revisions
    } == released


@pytest.mark.parametrize("release", RELEASES)
def test_database_of_a_release_migrates_reads_replays_and_collects(tmp_path, blank_url, release):
    def sql(statement, *arguments):
        with psycopg.connect(blank_url) as connection:
            return connection.execute(statement, arguments or None).fetchall()

    with psycopg.connect(blank_url) as connection:
        connection.execute(gzip.decompress((FOLDER / f"{release}.sql.gz").read_bytes()))
    expected = recorded(release)["answers"]
    assert all(rows for rows, _ in expected.values())
    config = write_settings(tmp_path, blank_url)
    collector("migrate", config=config)
    assert answers(blank_url, expected) == expected
    assert "0 new, 0 corrected" in collector("replay", "--source", "speed", config=config).stdout
    assert answers(blank_url, expected) == expected

    with provider(3) as simulator:
        sources = {"speed": soap(simulator, history="1h", points=simulator.world.points[2:])}
        with daemon(write_settings(tmp_path, blank_url, sources=sources)):
            eventually(
                lambda: sql(
                    "SELECT FROM metering.latest WHERE point = %s", *sources["speed"]["points"]
                )
            )
