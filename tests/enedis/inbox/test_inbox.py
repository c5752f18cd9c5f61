import asyncio
import os
from datetime import timedelta

import pytest

from collector.files import reading
from collector.store import documents
from tests.support.enedis_files import KEY, PRM, encrypted, ifj, r4x, r63_json, zipped

SEALED = encrypted(zipped({"curve.xml": r4x(1, 2, 3)}))
VALUES = "SELECT value FROM metering.measurements ORDER BY ts"


@pytest.fixture
def reader(rig):
    """A source with an inbox and a key, and nothing else."""
    bare = dict.fromkeys(
        ["meters", "client_id", "client_secret", "redirect_uri", "contact_channel"]
    )
    return lambda **changes: rig.start(**bare | {"keys": [KEY]} | changes)


def test_a_file_is_loaded_once_whatever_its_name_and_is_left_in_place(rig, reader):
    replicas = [reader(), reader()]
    (rig.inbox / "2026").mkdir()
    for name in ("a.ZIP", "2026/b.zip", os.fsdecode(b"\xe9t\xe9.zip"), ".hidden", "c.zip.part"):
        (rig.inbox / name).write_bytes(SEALED if "zip" in name.lower()[-3:] else b"half")

    async def both():
        await asyncio.gather(*(worker.poll() for worker in replicas))

    asyncio.run(both())
    (rig.inbox / "a.ZIP").touch()
    rig.poll()
    assert rig.states("documents") == ["loaded"]
    assert rig.sql("SELECT count(*) FROM collector.claims") == [(1,)]
    assert rig.sql("SELECT DISTINCT source FROM metering.measurements") == [("sites",)]
    assert len(list(rig.inbox.rglob("*"))) == 6
    assert (rig.problems(), rig.sql("SELECT * FROM metering.gaps")) == ("", [])
    assert [job.name for job in rig.worker.jobs()] == ["inbox"]


def test_a_half_uploaded_file_is_shown_then_replaced_by_the_whole(rig, reader):
    reader()
    for size in (0, 100, 200):
        (rig.inbox / "a.zip").write_bytes(SEALED[:size])
        rig.poll()
    assert rig.states("documents") == ["unreadable"]
    assert "still being uploaded" in rig.problems()
    assert rig.gauge("enedis_unreadable_documents") == 1
    (rig.inbox / "a.zip").write_bytes(SEALED)
    rig.poll()
    assert (rig.states("documents"), rig.problems()) == (["loaded"], "")


def test_bad_files_hold_up_no_other_and_can_be_dismissed(rig, reader, monkeypatch):
    reader()
    (rig.inbox / "notice.pdf").write_bytes(b"%PDF-1.4\0")
    (rig.inbox / "crash.xml").write_bytes(r4x(9))
    (rig.inbox / "link.zip").symlink_to(rig.inbox / "notice.pdf")
    os.mkfifo(rig.inbox / "pipe")
    with (rig.inbox / "huge.zip").open("wb") as huge:
        huge.truncate(2**30)
    (rig.inbox / "energy.json").write_bytes(r63_json(flow="R65"))
    (rig.inbox / "z.zip").write_bytes(SEALED)
    real = reading.FileReader.read
    monkeypatch.setattr(
        reading.FileReader, "read", lambda r, n, *a: 1 / 0 if n == "crash.xml" else real(r, n, *a)
    )
    rig.poll()
    assert rig.sql(VALUES) == [(1,), (2,), (3,)]
    listed = dict(rig.sql("SELECT file_name, coalesce(detail, state) FROM metering.documents"))
    for name, words in {
        "notice.pdf": "none of",
        "crash.xml": "ZeroDivisionError",
        "link.zip": "a link",
        "pipe": "a device",
        "huge.zip": "larger than 384 MiB",
        "energy.json": "R65",
    }.items():
        assert words in listed[name]
    assert "5 files are unreadable" in rig.problems()

    monkeypatch.undo()
    for name in ("link.zip", "pipe", "huge.zip"):
        (rig.inbox / name).unlink()
    rig.wait(hours=25)
    reader(ignore=["*.PDF"])
    rig.poll()
    assert rig.problems() == ""


def test_a_file_that_came_before_its_key_and_mapping_loads_after_a_restart(rig):
    rig.log_in(keys=[KEY], ifj=None)
    rig.collect()
    assert "no key opens it" in rig.problems()
    assert rig.check()["keys"].level == "failed"
    assert rig.sql("SELECT point, state FROM metering.documents") == [(PRM, "unreadable")]

    rig.start(ifj=None)
    assert {s: f.level for s, f in rig.check().items() if f.level != "ok"} == {"mapping": "warning"}
    next(rig.inbox.iterdir()).unlink()
    rig.poll()
    assert "collector inspect" in rig.problems()
    assert rig.gauge("enedis_unmapped_documents") == 1
    assert rig.sql("SELECT state, body ? 'index' FROM metering.documents") == [("unmapped", True)]
    assert len(rig.sql("SELECT id FROM collector.originals_kept")) == 1

    rig.start()
    rig.poll()
    assert (rig.states("documents"), rig.problems()) == (["loaded"], "")
    assert len(rig.sql(VALUES)) == 3 * 288
    assert rig.sql("SELECT state, detail FROM metering.enedis_requests") == [("delivered", None)]
    assert rig.sql("SELECT id FROM collector.originals_kept") == []


def test_an_old_file_that_opens_late_does_not_undo_a_correction(rig, reader):
    rig.wait(days=5)
    reader(keys=[])
    (rig.inbox / "corrected.xml").write_bytes(r4x(7, made="2026-01-17T03:00:00+01:00"))
    (rig.inbox / "old.zip").write_bytes(SEALED)
    rig.poll()
    reader()
    rig.poll()
    assert rig.sql(VALUES) == [(7,), (2,), (3,)]


def test_a_request_is_matched_by_its_id_anywhere_in_the_name(rig):
    rig.log_in(keys=[KEY])
    rig.simulator.enedis.statuses[PRM] = None
    assert rig.ask()
    [(request_id,)] = rig.sql("SELECT request_id FROM metering.enedis_requests")
    (rig.inbox / f"copy{request_id.lower()}x.json").write_bytes(ifj(1))
    rig.poll()
    assert rig.states("enedis_requests") == ["delivered"]
    assert rig.sql("SELECT request_id FROM metering.documents") == [(request_id,)]


def test_a_file_whose_loading_the_database_has_lost_is_loaded_again(rig, reader):
    reader()
    (rig.inbox / "a.zip").write_bytes(SEALED)
    rig.poll()
    rig.poll()
    # As after a failover to a standby that was behind.
    rig.sql("TRUNCATE collector.originals CASCADE")
    rig.poll()
    assert rig.states("documents") == ["loaded"]


def test_an_inbox_out_of_reach_is_a_problem_until_it_is_back(rig, reader):
    reader()
    rig.inbox.rmdir()
    rig.poll()
    assert "cannot be listed: No such file" in rig.problems()
    assert rig.check()["inbox"].level == "failed"
    rig.inbox.mkdir()
    rig.poll()
    assert rig.problems() == ""


def test_thinning_keeps_each_days_last_document_and_reloads_none(rig):
    rig.log_in()
    for status, hours in [("REALISEE", 1), ("ECHEC", 1), ("REALISEE", 24), ("REALISEE", 1)]:
        rig.simulator.enedis.statuses[PRM] = status
        rig.collect()
        rig.wait(hours=hours)
    rig.collect()
    names = rig.sql("SELECT file_name FROM metering.documents ORDER BY received_at")
    with rig.database.transaction() as tx:
        assert documents.thin(tx, rig.clock.now() - timedelta(hours=12)) == 1
    for path in rig.inbox.iterdir():
        path.touch()
    rig.start()
    rig.poll()
    assert rig.sql("SELECT file_name FROM metering.documents ORDER BY received_at") == names[1:]
    assert rig.states("enedis_requests").count("delivered") == 4
