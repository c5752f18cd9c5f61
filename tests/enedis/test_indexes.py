"""Indexes and tariff parameters in the database."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings, StorageSettings
from collector.files import importing
from collector.files.replay import Replayer
from collector.model.precedence import Tally
from collector.store import archive, documents
from collector.store.compaction.compactor import compact
from collector.store.migrating import MIGRATIONS
from tests.support.analysis import expire, when
from tests.support.enedis_files import IFJ_NAME, MAPPING, PRM, ifj, r64_csv, r64_json, read, zipped

VALUES = "SELECT time_class, value FROM metering.indexes ORDER BY read_at, time_class"
PARAMETERS = "SELECT name, value FROM metering.tariff_parameters"
INDEX = "index[].{time: d, quantity: 'EA', direction: 'CONS', time_class: %s, value: v}"
WITH_READINGS = MAPPING | {"indexes": INDEX % "c", "tariff": "tarif"}
DOCUMENT = ifj(
    1,
    index=[{"d": "2026-01-15", "c": "HPH", "other": "HCH", "v": 5}],
    tarif=[{"time": "2026-01-15", "name": "poste", "value": "HPH"}],
)


def r64(day, *kwh):
    """Made on a day of January, with the reading of the 15th for HCH and then HPH."""
    lines = (f"2026-01-15;D;{c};{n}000;0" for c, n in zip(("HCH", "HPH"), kwh, strict=False))
    return r64_csv(*lines) + b"\n" * day, f"ENEDIS_R64A_202601{day}030000.csv"


def load(database, body, name, source="import", **options):
    with database.transaction() as tx:
        return importing.store(tx, source, body, read(body, name, **options))


def replay_all(database, mapping=None, regression=None):
    settings = Settings.model_validate(
        {"sources": {"sites": {"kind": "enedis", "ifj": mapping}}},
        context={"kinds": PROVIDERS.kinds},
    )
    with database.transaction() as tx:
        ids = archive.find(tx, None, None, None)
    results = [
        Replayer(database, PROVIDERS.readers(), settings).replay(each)
        for each in archive.fetch(database, ids)
    ]
    assert {result.regression for result in results} <= {regression}
    return sum((result.readings or Tally() for result in results), Tally())


def test_a_reading_is_stored_once_and_the_later_file_wins_in_any_order(database, sql):
    for files in permutations([r64(16, 1, 2), r64(17, 1, 3), r64(18, 4)]):
        sql("TRUNCATE collector.indexes")
        for file in files:
            load(database, *file)
        assert sql(VALUES) == [("HCH", 4), ("HPH", 3)]


def test_each_reading_is_counted_and_keeps_the_source_that_first_brought_it(database, sql):
    assert load(database, *r64(17, 1, 2)).readings == Tally(new=2)
    first = sql("SELECT source, received_at FROM metering.indexes WHERE time_class = 'HCH'")
    assert load(database, *r64(17, 1, 2)).readings == Tally(unchanged=2)
    assert load(database, *r64(16, 1, 9)).readings == Tally(unchanged=1, overruled=1)
    assert load(database, *r64(18, 1, 3), "sites").readings == Tally(corrected=1, unchanged=1)
    found = sql("SELECT source, received_at FROM metering.indexes ORDER BY time_class")
    assert (found[0], found[1][0]) == (*first, "sites")
    twice = r64_csv(*(f"2026-01-14;D;HPH;{value};0" for value in (7, 8, 8)))
    assert load(database, twice, "twice").readings == Tally(new=1, unchanged=1, overruled=1)


def test_files_stored_at_once_leave_one_reading(database, sql):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda day: load(database, *r64(day, day)), range(16, 32)))
    assert sql(VALUES) == [("HCH", 31)]


def test_a_replay_takes_back_what_a_wrong_mapping_gave_and_restores_what_it_hid(database, sql):
    load(database, r64(16, 1)[0], "ENEDIS_R64A_20260115010000.csv")
    load(database, DOCUMENT, IFJ_NAME, mapping=MAPPING | {"indexes": INDEX % "other"})
    assert (sql(VALUES), sql(PARAMETERS)) == ([("HCH", 5)], [])
    assert replay_all(database, WITH_READINGS) == Tally(new=2, corrected=1, overruled=1)
    assert (sql(VALUES), sql(PARAMETERS)) == ([("HCH", 1), ("HPH", 5)], [("poste", "HPH")])
    assert replay_all(database, WITH_READINGS) == Tally(unchanged=3)


def test_what_lost_goes_with_the_archive_and_the_rest_with_keep_for(url, sql):
    with when(url, "2026-01-20") as database:
        load(database, *r64(14, 1))
        load(database, *r64(15, 2))
        load(database, r64_csv("2026-01-19;D;HCH;3000;0"), "recent")
        load(database, DOCUMENT, IFJ_NAME, mapping=WITH_READINGS)
    for now, keep_for, rows in [("01-21", None, 4), ("03-01", None, 3), ("03-01", "43d", 1)]:
        with when(url, f"2026-{now}") as database:
            expire(database, keep_for)
        assert sql("SELECT count(*) FROM collector.indexes") == [(rows,)]
    assert (sql(VALUES), sql(PARAMETERS)) == ([("HCH", 3)], [])


def as_the_first_release_left(sql, database, name, body, kept, *, is_ifj, state, archived):
    """It read no index, so the document is listed with its JSON and nothing else."""
    with database.transaction() as tx:
        original = importing.store(tx, "sites", body, read(b"{}", name, delivered=True)).statement
    sql(
        "UPDATE collector.documents SET (is_ifj, state, detail, body) = (%s, %s, NULL, %s::jsonb)",
        *(is_ifj, state, json.dumps(kept)),
    )
    sql((MIGRATIONS / "versions/0003_release_1_2/12_documents.sql").read_text().split(";")[0])
    if not archived:
        sql("UPDATE collector.originals SET body = NULL")
    return original.original


@pytest.mark.parametrize("archived", [True, False], ids=["archived", "only its JSON"])
def test_indexes_that_the_first_release_only_stored_are_loaded(archived, database, sql):
    members = {f"{c}.json": r64_json(f"2026-01-15;D;{c};1000;0") for c in ("HCH", "HPH")}
    kept = {name: json.loads(body) for name, body in members.items()}
    original = as_the_first_release_left(
        sql,
        database,
        "a.zip",
        zipped(members),
        kept,
        is_ifj=False,
        state="stored",
        archived=archived,
    )
    with database.transaction() as tx:
        assert documents.waiting(tx, "sites") == [original]
    assert replay_all(database) == Tally(new=2)
    assert sql("SELECT DISTINCT source FROM metering.indexes") == [("sites",)]
    assert sql("SELECT state, point, body FROM metering.documents") == [("loaded", PRM, kept)]
    with database.transaction() as tx:
        assert documents.waiting(tx, "sites") == []


@pytest.mark.parametrize(("state", "values"), [("stored", 1), ("loaded", 0)])
def test_the_json_kept_of_an_ifj_document_gives_what_it_never_gave(state, values, database, sql):
    original = as_the_first_release_left(
        sql,
        database,
        IFJ_NAME,
        DOCUMENT,
        json.loads(DOCUMENT),
        is_ifj=True,
        state=state,
        archived=False,
    )
    with database.transaction() as tx:
        assert documents.waiting(tx, "sites") == []
        assert (original in documents.waiting(tx, "sites", maps_readings=True)) == bool(values)
    without_its_mapping = "it was loaded, and is now unmapped" if state == "loaded" else None
    assert replay_all(database, regression=without_its_mapping) == Tally()
    assert sql("SELECT state FROM metering.documents") == [(state,)]
    assert replay_all(database, WITH_READINGS) == Tally(new=2)
    assert (sql(VALUES), sql(PARAMETERS)) == ([("HPH", 5)], [("poste", "HPH")])
    assert sql("SELECT count(*) FROM metering.measurements") == [(values,)]
    assert sql("SELECT count(*), count(body) FROM collector.originals") == [(1, 0)]


def test_a_daemon_that_starts_loads_the_indexes_of_which_only_the_json_is_left(rig, sql):
    body = r64_json("2026-01-14;D;HPH;1000;0")
    as_the_first_release_left(
        sql,
        rig.database,
        "a.json",
        body,
        json.loads(body),
        is_ifj=False,
        state="stored",
        archived=False,
    )
    rig.start()
    rig.poll()
    assert sql(VALUES) == [("HPH", 1)]


def test_a_flow_in_xml_keeps_its_name_once_it_has_left_the_archive(database, sql):
    load(database, b"<R15><PRM/></R15>", "a.xml", "sites", delivered=True)
    sql("UPDATE collector.originals SET body = NULL")
    replay_all(database)
    [(detail, body)] = sql("SELECT detail, body FROM metering.documents")
    assert ("flow R15" in detail, body) == (True, {"PRM": [{}]})


def test_requests_go_with_keep_for(rig):
    rig.log_in()
    for _ in range(2):
        rig.collect()
        rig.wait(days=3)
    compact(rig.database, StorageSettings())
    assert rig.states("enedis_requests") == ["delivered"] * 2
    rig.wait(days=40)
    expire(rig.database, "44d")
    assert rig.sql("SELECT requested_at::date::text FROM metering.enedis_requests") == [
        ("2026-01-18",)
    ]
