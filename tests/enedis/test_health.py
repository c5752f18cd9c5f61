"""A source is as healthy as its values are recent, and a meter's page says what is next."""

from datetime import timedelta

from structlog.testing import capture_logs

from collector.model.time import to_minute
from collector.simulator import Fault
from tests.support.enedis_files import PRM
from tests.support.enedis_source import OTHER_PRM, meter


def test_a_source_whose_requests_succeed_and_bring_no_value_is_down(rig):
    worker = rig.log_in()
    rig.wait(minutes=10)
    rig.collect()
    newest = worker.status().newest_value
    for turn in range(4):
        assert ("No value has arrived since" in rig.problems()) == (turn == 3)
        rig.wait(minutes=31)
        # Enedis keeps sending a file, whose curve ends twelve hours early.
        rig.simulator.enedis.statuses[PRM] = "PARTIEL"
        rig.collect()
    status = worker.status()
    [problem] = status.problems
    assert (status.down_since, status.caught_up_at, problem.points) == (newest, None, (PRM,))
    assert "files arrive, but have brought no new value for over 2 h" in problem.text

    del rig.simulator.enedis.statuses[PRM]
    rig.wait(minutes=31)
    rig.collect()
    assert (worker.status().down_since, rig.problems()) == (None, "")


def test_one_meter_with_no_file_is_named_and_the_source_is_not_down(rig):
    worker = rig.log_in(meters=[meter(), meter(OTHER_PRM, data=["index"])])
    rig.simulator.enedis.statuses[OTHER_PRM] = None
    for _ in range(3):
        assert rig.ask()
        rig.collect()
        rig.wait(minutes=29)
    status = worker.status()
    assert ([p.points for p in status.problems], status.down_since) == ([(OTHER_PRM,)], None)


def test_an_unreadable_inbox_is_the_cause_and_not_the_files_that_it_hides(rig):
    worker = rig.log_in(inbox=str(rig.inbox / "absent"))
    rig.collect()
    began = rig.clock.now()
    rig.wait(minutes=30)
    rig.poll()
    assert worker.status().down_since == began
    rig.wait(minutes=30)
    [problem] = worker.status().problems
    assert "cannot be listed" in problem.text
    assert rig.gauge("enedis_inbox_unreadable") == 1


def test_an_outage_dates_from_its_first_failure_and_not_from_the_last_value(rig):
    worker = rig.log_in()
    rig.collect()
    rig.simulator.faults.queue("enedis", Fault.status(503), times=2)
    rig.wait(minutes=29)
    assert rig.ask()
    began = rig.clock.now()
    assert worker.status().down_since is None
    rig.wait(seconds=10)
    assert rig.ask()
    assert worker.status().down_since == began


def test_gaps_and_expiry_agree_with_the_view_and_a_loss_is_logged_once(rig):
    worker = rig.log_in()
    rig.collect()
    rig.wait(hours=27)
    with capture_logs() as logs:
        rig.poll()
        rig.poll()
    status = worker.status()
    assert [log["values"] for log in logs if log["event"] == "values expired"] == [
        status.expired_values
    ]
    assert status.lost_values >= status.expired_values > 0
    assert {(cause,) for cause, minutes in status.gap_minutes.items() if minutes} == set(
        rig.sql("SELECT cause FROM metering.gaps")
    )
    assert rig.sql("SELECT min(expires_at) FROM metering.gaps WHERE cause <> 'expired'") == [
        (status.next_expiry,)
    ]


def test_a_step_is_next_asked_for_by_the_first_request_that_reaches_it(rig):
    worker = rig.log_in(meters=[meter(), meter(OTHER_PRM, data=["index"])])
    assert rig.ask()
    due, now = rig.clock.now() + timedelta(minutes=31), to_minute(rig.clock.now())
    steps = [now - 24 * 60, now - 23 * 60, now, now + 40]
    assert worker.next_attempts(PRM, steps) == [None, due, due, due + timedelta(minutes=31)]
    assert worker.next_attempts(OTHER_PRM, [now]) == worker.next_attempts("17Z", [now]) == [None]


def test_a_meters_details_tell_its_last_request_and_file_and_its_next_request(rig):
    worker = rig.start()
    assert worker.details("17Z") == {}
    assert "Held up: not logged in" in worker.details(PRM)["Next request"]
    worker = rig.log_in()
    rig.collect()
    rig.simulator.enedis.refusals[PRM] = "ADAM-ERR0012"
    rig.wait(minutes=29)
    assert rig.ask()
    details = worker.details(PRM)
    assert details["Last request"] == "Thu 15 Jan 11:34, failed\nADAM-ERR0012: the point is cut off"
    assert details["Last file"] == f"Thu 15 Jan 11:05, loaded ({next(rig.inbox.iterdir()).name})"
    assert details["Next request"].startswith("Thu 15 Jan 11:36\nEnedis refuses this meter.")
