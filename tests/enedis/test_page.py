from datetime import timedelta

from lxml import html

from collector.export.download import values_of
from collector.files import importing
from collector.model.time import to_minute
from collector.monitor.explain import explain
from collector.monitor.page import StatusPage
from collector.monitor.server import Request
from tests.support.enedis_files import r63_csv, read
from tests.support.enedis_source import PRM


def test_a_meter_is_found_by_its_provider_and_shows_its_requests_and_files(rig):
    worker = rig.log_in()
    rig.collect()
    [(request_id,)] = rig.sql("SELECT request_id FROM metering.enedis_requests")
    [(file_name,)] = rig.sql("SELECT file_name FROM metering.documents")
    state = rig.context.metrics.state
    state.database_up, state.statuses = True, [worker.status()]
    page = StatusPage(
        rig.settings.http, rig.database, state, values_of, 60, workers=lambda: [worker]
    )

    def read(**query):
        return html.fromstring(page(Request(query, {"host": "localhost"})).body.decode())

    assert read(q="Enedis").xpath("//*[@role='rowheader']/a/text()") == [PRM]
    facts = read(point=PRM).xpath("//*[@id='details']//dl/div")
    shown = {label.text: text.text_content().strip() for label, text in facts}
    assert shown == worker.details(PRM)
    assert f"delivered ({request_id})" in shown["Last request"]
    assert file_name in shown["Last file"]

    now = rig.clock.now()
    stored, coming = (
        explain(rig.database, [worker], [], PRM, to_minute(time))
        for time in (now - timedelta(hours=3), now)
    )
    assert (stored.state, [call.outcome for call in stored.calls]) == ("stored", ["ok"])
    assert (coming.state, coming.calls) == ("not_due", [])
    assert now < coming.next_attempt < coming.expires_at


def test_a_corrupt_file_stays_a_problem_of_its_meter_after_a_good_one(rig):
    worker = rig.log_in()
    (rig.inbox / f"ENEDIS_IFJ_M0000009_{PRM}_20260115090000.zip").write_bytes(b"PK\3\4 broken")
    rig.collect()
    rig.wait(minutes=30)
    rig.poll()
    with rig.database.transaction() as tx:
        body = r63_csv("2026-01-14 10:00:00;1000;R;PT5M;0", prm=PRM)
        importing.import_file(tx, body, read(body, "by_hand.csv"), {})
    assert [p.points for p in worker.status().problems if "unreadable" in p.text] == [(PRM,)]
    assert "by_hand.csv" not in worker.details(PRM)["Last file"]
