import json
from datetime import UTC, datetime, timedelta

import pytest

from collector.model.calls import CallRecord, Outcome, Purpose
from collector.model.errors import UsageError
from collector.model.time import Window, to_minute
from collector.monitor.explain import explain
from collector.monitor.explain_words import account
from collector.simulator import Fault
from collector.store import calls
from tests.support import autumn, damage, fleet
from tests.support.commands import collector, write_settings
from tests.support.values import POINT, at, curve, store
from tests.system.simulation.rig import soap


@pytest.fixture
def rig(url, sql):
    with autumn.collected(url, sql) as rig:
        yield rig


def ask(rig, time, point="steelworks 1"):
    worker = rig.workers["speed"]
    return explain(rig.store.database, [worker], [worker.status()], point, to_minute(at(time)))


def test_a_step_is_explained_with_its_values_calls_next_attempt_and_expiry(rig):
    corrected = ask(rig, "2026-10-26T06:22:40")
    assert (corrected.state, corrected.next_attempt, corrected.expires_at) == ("stored", None, None)
    assert {value.product: value.value for value in corrected.values} == {
        row.product: row.value
        for row in rig.world.rows(
            at("2026-10-26T06:22"), at("2026-10-26T06:23"), [corrected.point.code]
        )
    }
    assert [revision.quality for revision in corrected.revisions] == ["A05"] * 4
    assert len({call.request_id for call in corrected.calls} - {None}) >= 2

    missing = ask(rig, "2026-10-25T02:30+01:00")
    assert (missing.state, missing.expires_at) == ("missing", at("2026-10-26T13:30"))
    assert missing.calls
    assert all(c.window_start <= at("2026-10-25T01:30") < c.window_end for c in missing.calls)
    assert ask(rig, "2026-10-25T02:30+02:00").state == "stored"
    assert ask(rig, "2026-10-25T02:30+01:00", "Steelworks 2").state == "stored"
    assert ask(rig, "2026-10-25T15:00").state == "incomplete"

    recent, old = ask(rig, "2026-10-26T08:39"), ask(rig, "2026-10-01T00:00")
    assert (recent.state, recent.expires_at) == ("not_due", at("2026-10-27T20:39"))
    assert (old.state, old.next_attempt, old.calls) == ("not_due", None, [])
    assert "published" in recent.reason
    assert "before what is collected" in old.reason

    # The attempt that was announced is really made.
    assert rig.clock.now() - timedelta(minutes=1) < missing.next_attempt < missing.expires_at
    rig.run(seconds=(missing.next_attempt - rig.clock.now()).total_seconds() + 600)
    assert len(ask(rig, "2026-10-25T01:30").calls) > len(missing.calls)


def test_in_an_outage_an_unread_step_names_the_failure(rig):
    rig.simulator.faults.during("soap", Fault.status(503), rig.clock.now())
    rig.run(minutes=50)
    unread = ask(rig, "2026-10-26T08:41")
    assert (unread.state, unread.values) == ("unread", [])
    assert {call.outcome for call in unread.calls} == {"failed"}
    assert "503" in " ".join(unread.problems)
    assert "503" in account(unread).sections[-1].rows[0][3]
    assert ask(rig, "2026-10-25T20:00").problems == []


def test_every_cause_and_expiry_agrees_with_the_gaps_view(database, sql):
    damage.every_cause(sql)
    rows = sql("""
        SELECT DISTINCT ON (cause) cause, point, gap_end - resolution,
               expires_at + (gap_end - resolution - gap_start)
        FROM metering.gaps ORDER BY cause, gap_end DESC
    """)
    assert len(rows) == 5
    for cause, point, ts, expires_at in rows:
        found = explain(database, [], [], point, to_minute(ts))
        assert (found.state, found.expires_at) == (cause, expires_at)


def test_only_the_calls_that_asked_for_this_point_and_step_are_listed(database, sql):
    fleet.follow(sql, 1)
    point, minute = "17Z0000000000001", to_minute(datetime.now(UTC))
    for name, start, end, points in [
        *[("perimeter", 0, 1, ())] * 25,
        ("named", -5, 5, ("other", point)),
        ("other point", -5, 5, ("other",)),
        ("before", -5, 0, ()),
        ("after", 1, 5, ()),
    ]:
        call = CallRecord(
            *("speed", datetime.now(UTC), timedelta(seconds=1)),
            *(Window(minute + start, minute + end), Purpose.LIVE, Outcome.OK),
            request_id=name,
            points=points,
        )
        with database.transaction() as tx:
            calls.record(tx, call)
    found = explain(database, [], [], point, minute)
    assert [call.request_id for call in found.calls] == ["perimeter"] * 25 + ["named"]
    assert "the last 20 of 26" in account(found).sections[-1].note


def test_a_point_known_from_files_is_explained_by_the_step_that_holds_the_time(database, sql):
    store(database, curve("2024-03-01T05:00", [7, None, (3, "A05")], step=10), source="import")
    times = [to_minute(at(f"2024-03-01T05:{minute}")) for minute in ("09", "10", "25", "30")]
    found = [explain(database, [], [], POINT.lower(), time) for time in times]
    assert [step.state for step in found] == ["stored", "missing", "incomplete", "not_due"]
    assert account(found[2]).step == "Fri 01 Mar 2024 06:20 CET, a step of 10 min"

    store(database, curve("2024-03-01T05:00", [7], point="30000000000001"))
    sql("INSERT INTO collector.labels SELECT point, 'Twin' FROM metering.points")
    with pytest.raises(UsageError, match=f"Several points .* {POINT}, 30000000000001"):
        explain(database, [], [], "twin", times[0])
    with pytest.raises(UsageError, match="There is no point"):
        explain(database, [], [], "nul\0", times[0])


def test_the_command_prints_words_or_json_and_refuses_a_time_with_two_meanings(
    database, url, tmp_path
):
    config = write_settings(tmp_path, url, sources={"speed": soap()})
    store(database, curve("2025-10-26T01:30", [(80, "A05")]))
    store(database, curve("2025-10-26T01:30", [1234.5]))
    arguments = ("explain", POINT, "2025-10-26T02:30+01:00")

    text = collector(*arguments, config=config).stdout
    assert text.startswith(f"{POINT}, Sun 26 Oct 2025 02:30 CET, a step of 1 min\nStored.")
    assert "1,234.5 kW  A04 as provided" in text
    assert "80 kW  A05 incomplete" in text

    found = json.loads(collector(*arguments, "--json", config=config).stdout)
    assert (found["state"], found["ts"]) == ("stored", "2025-10-26T01:30:00+00:00")
    assert (found["calls"], found["next_attempt"], found["expires_at"]) == ([], None, None)
    assert [found[key][0]["value"] for key in ("values", "revisions")] == [1234.5, 80]

    refused = collector("explain", POINT, "2025-10-26T02:30", config=config, expect=2)
    assert "add +01:00 or +02:00" in refused.stderr
