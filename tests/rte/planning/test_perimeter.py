"""What replies for the whole perimeter do not show is found all the same."""

from dataclasses import replace

from collector.model.time import Window
from collector.rte.planning import perimeter
from collector.rte.planning.answers import after_answer
from collector.rte.planning.ceiling import Ceiling
from collector.rte.planning.needs import Need, Reason, call_for
from collector.rte.planning.packing import pack
from collector.simulator import SoapRules
from tests.system.simulation.story import HOUR, MINUTE


def test_a_point_that_the_perimeter_leaves_out_is_named_though_it_has_no_value_in_reach(story):
    run = story().soap(points=[], resolution="PT10M")
    run.run(hours=1)
    run.simulator.soap.unlisted[run.points[1]] = run.now + HOUR
    run.outage(hours=40)
    back = run.now
    run.run(hours=6)
    assert not run.lacks(back - 24 * HOUR)


def test_a_point_that_is_left_out_is_named_before_its_steps_expire(story):
    run = story().soap(points=[], resolution="PT10M")
    run.run(hours=1)
    stopped = run.simulator.soap.unlisted[run.points[1]] = run.now
    run.outage(hours=35, minutes=10)
    run.run(hours=1)
    assert not run.lacks(stopped - 30 * MINUTE, stopped + 2 * HOUR)


def test_the_values_of_a_point_that_is_left_out_do_not_show_an_empty_reply_as_false(story):
    run = story()
    run.world.publish_late(4 * HOUR, point=run.points[0])
    run.soap(points=[], resolution="PT10M", history="36h").run(hours=1)
    s = run.situation().remembering(omitted=frozenset(run.points[1:]))
    call = call_for(Reason.STALLED, Window(s.present - 70, s.present - 40), ())
    assert s.coverage.points[run.points[1]].complete.overlaps(*call.window)
    assert after_answer(s, call, {}).memory.trouble is None


def test_live_calls_do_not_put_off_the_survey(story):
    run = story()
    run.world.publish_late(2 * HOUR)
    run.soap(points=[], resolution="PT5M", history="0h").run(hours=1)
    s = run.situation()
    s = s.remembering(whole_called_at=s.instant - 61)
    call = call_for(Reason.LIVE, Window(s.present - 30, s.present), ())
    assert perimeter.survey(replace(s, coverage=after_answer(s, call, {})))


def test_a_stalled_meter_is_named_where_the_perimeter_is_read_a_step_at_a_time(story):
    run = story(points=6, soap=SoapRules(max_values=2 * 4 * 3))
    run.soap(points=[], group=2, resolution="PT10M").run(hours=2)
    s = run.situation().remembering(volume=Ceiling((120, 120), proven=60, trial_after=256))
    assert (s.is_whole, s.block) == (True, 10)
    stalled = Need(s.present - 60, s.present - 40, (run.points[1],), Reason.STALLED)
    call = pack(s, stalled, (), iter(()))
    assert (call.points, call.window.minutes) == (stalled.points, 30)
