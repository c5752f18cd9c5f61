"""`import`, `inspect` and `replay`, as a user runs them."""

import json
import os
from datetime import UTC, datetime, timedelta

import pytest

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.files.replay import Replayer
from collector.model.originals import Original
from collector.model.time import to_minute
from collector.store import archive
from tests.support.commands import collector, write_settings
from tests.support.enedis_files import (
    IFJ_NAME,
    KEY,
    MAPPING,
    encrypted,
    history_csv,
    ifj,
    ifj_xml,
    r4x,
    r64_csv,
    zipped,
)
from tests.support.enedis_source import meter, source_table
from tests.support.values import POINT, at, curve, store

VALUES = "SELECT product, value FROM metering.measurements ORDER BY ts, product"
START = at("2026-01-15T09:00")


def rest_reply(*quantities):
    values = [
        {"date": f"2026-01-15T09:0{n}:00Z", "quantity": quantity, "status": "A04"}
        for n, quantity in enumerate(quantities)
    ]
    series = {"market_evaluation_point_id": POINT, "product": "active_power_in", "values": values}
    return json.dumps({"speed": [series]}).encode()


def rest_source(in_means):
    login = {"client_id": "id", "client_secret": "secret"}
    return {"view": {"kind": "rte-rest", "points": [POINT], "in_means": in_means} | login}


@pytest.fixture
def save(tmp_path):
    def write(name, body):
        (tmp_path / name).write_bytes(body)
        return tmp_path / name

    return write


def test_import_carries_on_past_what_it_refuses_and_exits_1(save, tmp_path, url, sql):
    paths = [
        tmp_path / "absent.csv",
        tmp_path,
        save("notes\x1b[2J.txt", b"password = hunter2hunter2"),
        save("reply.json", rest_reply("1", "2")),
        save("new.xml", r4x(7, "x", made="2026-01-17T03:00:00+01:00")),
        save("old.xml", r4x(1, 2)),
    ]
    result = collector("import", *paths, config=write_settings(tmp_path, url), expect=1)
    for cause in ("No such file", "is a folder", "none of", "--in-means", "'x' is not a number"):
        assert cause in result.stderr
    assert "\x1b" not in result.stdout + result.stderr
    # The file made later stands, though it was imported first.
    assert [value for _, value in sql(VALUES)] == [7, 2]
    assert sql("SELECT file_name FROM collector.originals ORDER BY 1") == [
        ("new.xml",),
        ("old.xml",),
    ]


def test_importing_again_with_another_option_takes_back_the_mistake(save, tmp_path, url, sql):
    config = write_settings(tmp_path, url, sources=rest_source("injected"))
    late = history_csv("2026-01-15T00:10:00+01:00;5000", "2026-01-15T00:20:00+01:00;6000")
    paths = [save("late.csv", late), save("reply.json", rest_reply("1", "2"))]
    collector("import", *paths, "--stamp", "start", config=config)
    assert sql(VALUES)[-1] == ("active_injected", 2)

    mended = ("import", *paths, "--stamp", "end", "--in-means", "withdrawn")
    assert "run `collector undo 2` first" in collector(*mended, config=config, expect=1).stderr
    collector("undo", 2, "--reason", "wrong direction", config=config)
    collector(*mended, config=config)
    assert "0 corrected" in collector("replay", config=config).stdout
    assert sql(VALUES) == [("active_withdrawn", value) for value in (5, 6, 1, 2)]
    assert sql("SELECT min(ts) FROM metering.measurements") == [(at("2026-01-14T23:00"),)]


def test_inspect_helps_to_write_the_mapping_that_replay_then_uses(save, tmp_path, url, sql):
    path = save(
        IFJ_NAME, encrypted(zipped({"a.json": ifj(4, 5, note="\0\ud800", odd=float("nan"))}))
    )
    source = {"kind": "enedis", "keys": [KEY]}
    config = write_settings(tmp_path, url, sources={"sites": source})
    outline = collector("inspect", path, config=config).stdout
    assert "points[].v 2 × 4, 5" in " ".join(outline.split())
    assert sql("SELECT count(*) FROM collector.originals") == [(0,)]
    assert "no mapping" in collector("import", path, config=config, expect=1).stderr
    assert sql("SELECT state, body ->> 'note', body -> 'odd' FROM metering.documents") == [
        ("unmapped", "\ufffd\ufffd", None)
    ]

    config = write_settings(tmp_path, url, sources={"sites": source | {"ifj": MAPPING}})
    assert "2026-01-15T09:05Z  5 kW" in collector("inspect", path, config=config).stdout
    assert "2 new" in collector("replay", "--source", "import", config=config).stdout

    # With the key gone, what was loaded stays.
    lost = collector("replay", config=write_settings(tmp_path, url), expect=1)
    assert "it was loaded, and is now unreadable" in lost.stderr
    # So it does when the meter's curve is no longer asked for, and its mapping is gone.
    indexes = source_table("https://enedis.invalid", tmp_path) | source
    indexes |= {"ifj": None, "client_id": "not-the-simulators"}
    sources = {"sites": indexes | {"meters": [meter(data=["index"])]}}
    collector("replay", config=write_settings(tmp_path, url, sources=sources), expect=1)
    assert sql("SELECT state FROM metering.documents") == [("loaded",)]
    assert [value for _, value in sql(VALUES)] == [4, 5]


def test_import_needs_no_settings(save, tmp_path):
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path), "COLLECTOR_CONFIG": ""}
    result = collector("import", save("curve", r4x(1, 2)), cwd=tmp_path, env=environment)
    assert "Enedis R4x: 2 new" in result.stdout


def archive_reply(database, body, **hints):
    window = [to_minute(START), to_minute(START) + 30]
    hints = {"kind": "rte-rest", "resolution": 1, "in_means": "injected", "window": window} | hints
    with database.transaction() as tx:
        return archive.keep(tx, Original("view", body, START + timedelta(hours=1), hints=hints))


def test_replay_follows_in_means_and_skips_what_must_not_be_stored(database, tmp_path, url, sql):
    statement = archive_reply(database, rest_reply("1", "2"))
    store(database, curve(START, [1, 2], product="active_injected"), again=statement)
    archive_reply(database, rest_reply("8", "9"), replay=False)
    archive_reply(database, b"<html>Maintenance</html>", kind="rte-soap")
    config = write_settings(tmp_path, url, sources=rest_source("withdrawn"))

    result = collector("replay", "--source", "view", "--to", "2026-01-16", config=config)
    assert "Replayed 2 (1 loaded, 1 unreadable)" in result.stdout
    assert "HTML page" in result.stderr
    assert sql(VALUES) == [("active_withdrawn", 1), ("active_withdrawn", 2)]
    assert "import, view" in collector("replay", "--source", "vue", config=config, expect=2).stderr


def test_a_reply_that_is_unreadable_on_replay_takes_nothing_back(database, sql):
    statement = archive_reply(database, rest_reply("1", "2")[:-9])
    store(database, curve(START, [1]), again=statement)
    [archived] = archive.fetch(database, [statement.original])
    assert Replayer(database, PROVIDERS.readers(), Settings()).replay(archived).regression
    assert sql(VALUES) == [("active_withdrawn", 1)]


def test_a_range_selects_by_the_time_of_receipt_or_of_the_values(database):
    original = archive_reply(database, rest_reply("1")).original
    now, hour = datetime.now(UTC), timedelta(hours=1)
    with database.transaction() as tx:
        assert archive.find(tx, None, START - hour, START + hour) == [original]
        assert archive.find(tx, None, now - hour, None) == [original]
        assert archive.find(tx, None, None, START) == []
        assert archive.find(tx, None, START + hour, now - hour) == []
        assert archive.find(tx, "speed", None, None) == []


def test_inspect_drafts_a_mapping_for_xml_and_lists_indexes(save, tmp_path):
    measures = "".join(f'<Mesure Date="2026-01-15T10:{m}0:00">7</Mesure>' for m in range(3))
    members = {"a.xml": ifj_xml(measures), "b.csv": r64_csv("2026-01-15;D;HPH;1500;0")}
    config = write_settings(tmp_path, "postgresql:///unused")
    shown = collector("inspect", save("both.zip", zipped(members)), config=config).stdout
    assert "ResultatOperation[].Mesure[].text 3 × '7'" in " ".join(shown.split())
    assert '#? active_withdrawn = "ResultatOperation[].Mesure[].{time: Date, value: text}"' in shown
    assert "active_energy withdrawn distributor HPH  1.5 kWh  A04" in shown


@pytest.mark.parametrize(("flow", "said"), [("R99", "no load curve"), ("R65", "daily energies")])
def test_import_keeps_other_enedis_json_and_exits_1(save, tmp_path, url, sql, flow, said):
    path = save("ENEDIS.json", b'{"header": {"codeFlux": "%s"}, "mesures": []}' % flow.encode())
    result = collector("import", path, config=write_settings(tmp_path, url), expect=1)
    assert said in result.stderr
    assert sql("SELECT state FROM metering.documents") == [("stored",)]
