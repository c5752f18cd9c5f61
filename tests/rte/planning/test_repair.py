from collector.simulator import Fault
from tests.system.simulation.story import HOUR, MINUTE


def test_a_60_hour_outage_ends_with_no_gap_and_no_value_stored_twice(story, url, sql):
    run = story(url).both()
    run.run(minutes=20)
    run.outage(hours=60)
    run.run(hours=1.6)
    assert not run.lacks(run.began - HOUR)
    assert [run.gaps(point) for point in run.points] == [[], []]
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    assert sql("SELECT DISTINCT source FROM metering.measurements ORDER BY 1") == [
        ("rest",),
        ("soap",),
    ]
    assert run.situation().coverage.expired_values == 0
    assert run.simulator.quota_breaches == 0


def test_a_repairing_source_checks_the_direction_and_then_stays_quiet(story):
    run = story().both()
    run.run(hours=3)
    assert [call.purpose for call in run.made(source="rest")] == ["probe"]
    assert run.situation("rest").coverage.memory.direction == "agreed"


def test_it_reads_the_history_that_soap_cannot_reach(story):
    run = story().both(history="5d", resolution="PT10M")
    run.run(hours=1.6)
    assert not run.lacks(run.began - 119 * HOUR)
    assert len(run.made(source="rest")) <= 4


def test_it_reads_live_while_soap_fails_and_stops_when_soap_is_back(story):
    run = story().both(resolution="PT5M")
    run.run(minutes=20)
    run.faults.during("soap", Fault.status(503), run.now, run.now + 2 * HOUR)
    run.run(hours=2)
    assert not run.lacks(run.began, run.now - 33 * MINUTE)
    run.run(minutes=10)
    run.log.clear()
    run.run(hours=1)
    assert not run.made(source="rest")


def test_with_in_means_the_wrong_way_round_it_writes_nothing(story):
    run = story().both("withdrawn", history="3d", resolution="PT10M")
    run.run(hours=2)
    assert run.situation("rest").coverage.memory.direction == "reversed"
    assert {call.purpose for call in run.made(source="rest")} == {"probe"}
    assert len(run.made(source="rest")) <= 5
    assert not run.lacks(run.began - 35 * HOUR)
    assert len(run.lacks(run.began - 60 * HOUR, run.began - 50 * HOUR)) >= 59 * 8


def test_a_point_that_rest_does_not_know_does_not_block_the_check_of_direction(story):
    run = story(points=3).both(history="3d", resolution="PT10M")
    service = run.simulator._routes["/rest/speed/*"]
    known = {code: run.world.meters[code] for code in run.points[1:]}
    service.world = type("World", (), {"meters": known})
    run.run(hours=1.6)
    assert not run.lacks(run.began - 70 * HOUR, points=run.points[1:])
    assert len(run.made(source="rest")) <= 12


def test_a_point_that_leaves_the_perimeter_in_an_outage_is_repaired_to_its_last_step(story):
    run = story().both(points=[], resolution="PT10M", call_interval="241s")
    leaver, leaves = run.points[1], run.began + 8 * HOUR
    run.world.set_mandate(leaver, None, leaves)
    run.world.kill_meter(leaver, leaves - 3 * HOUR, leaves - 2 * HOUR, recovers=False)
    run.run(hours=1)
    run.outage(hours=50)
    run.run(hours=10)
    assert run.state(leaver) == "left"
    assert not run.lacks(run.began, leaves - 20 * MINUTE)
    assert [cause for *_, cause in run.gaps(leaver)] == ["expired"]
    run.log.clear()
    run.run(hours=2)
    assert not run.made(source="rest")


def test_a_point_that_has_left_is_repaired_without_waiting_for_soap_to_forget(story):
    run = story().both(points=[], resolution="PT10M", call_interval="241s")
    leaver, leaves = run.points[1], run.began + 20 * HOUR
    run.world.set_mandate(leaver, None, leaves)
    run.run(hours=1)
    run.outage(hours=26)
    # SOAP is back first, so that REST stands by.
    run.faults.during("rest", Fault.status(503), run.now, run.now + HOUR)
    run.run(hours=28.5)
    assert run.state(leaver) == "left"
    assert not run.lacks(run.began, leaves - 20 * MINUTE)


def test_a_refused_review_does_not_write_off_the_doubtful_steps_in_its_window(story):
    run = story().both(history="30h", resolution="PT10M", call_interval="121s")
    point, died = run.points[1], run.began - 18 * HOUR
    run.world.set_mandate(point, run.began - 24 * HOUR)
    run.world.kill_meter(point, died, run.began + 7 * HOUR, recovers=True)
    run.run(hours=5)
    run.faults.during("soap", Fault.status(503), run.now, run.now + 5 * HOUR)
    run.run(hours=4)
    assert not run.lacks(died, points=[point])
