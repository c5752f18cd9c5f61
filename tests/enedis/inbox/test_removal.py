"""`remove_after` deletes what is loaded, and nothing else."""

from collector.enedis.inbox.folders import LocalFolder
from tests.support.enedis_files import KEY, encrypted, r4x, zipped


def left(rig):
    return sorted(path.name for path in rig.inbox.rglob("*") if path.is_file())


def test_only_loaded_files_are_removed_and_their_time_starts_when_they_load(rig):
    rig.start(meters=None, keys=[], remove_after="2d", ignore=["kept.*"])
    (rig.inbox / "sub").mkdir()
    files = {
        "sub/curve.xml": r4x(1),
        "kept.xml": r4x(1),
        "sealed.zip": encrypted(zipped({"curve.xml": r4x(2)})),
        "notice.pdf": b"%PDF-1.4\0",
    }
    for name, body in files.items():
        (rig.inbox / name).write_bytes(body)
    rig.poll()
    rig.wait(hours=47)
    rig.poll()
    assert len(left(rig)) == 4
    rig.wait(hours=1)
    rig.poll()
    assert left(rig) == ["kept.xml", "notice.pdf", "sealed.zip"]

    rig.start(meters=None, keys=[KEY], remove_after="2d", ignore=["kept.*"])
    for hours in (0, 0, 47):
        rig.wait(hours=hours)
        rig.poll()
    assert "sealed.zip" in left(rig)
    rig.wait(hours=1)
    rig.poll()
    assert left(rig) == ["kept.xml", "notice.pdf"]
    assert sorted(rig.states("documents")) == ["loaded", "loaded", "unreadable"]


def test_a_file_that_cannot_be_removed_is_a_problem_until_it_is_gone(rig, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    worker = rig.start(meters=None, remove_after="1h")
    (rig.inbox / "curve.xml").write_bytes(r4x(1))
    rig.poll()
    with monkeypatch.context() as patch:
        # Root may delete from any folder.
        patch.setattr(LocalFolder, "remove", refuse)
        rig.wait(hours=1)
        rig.poll()
    rig.poll()
    assert "cannot delete 1 loaded file (curve.xml: Permission denied)" in rig.problems()
    assert (rig.gauge("enedis_inbox_unreadable"), worker.status().down_since) == (0, None)
    rig.wait(hours=1)
    rig.poll()
    assert (left(rig), rig.problems()) == ([], "")
